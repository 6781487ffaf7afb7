/**
 * Notices a connection that has frozen without closing. The socket client gives such a connection up only after its
 * heartbeat has failed, by default 25 seconds later, and a list must not claim to be live for that long.
 */
import type { ClientExtensionPort } from '../../internal/socket-extension.js';

/** Milliseconds between checks. */
const TICK = 500;

/** The server is probed after this many ticks without any data from it. */
const TICKS_UNTIL_PROBE = 4;

/** A list is stale once it has waited this many ticks for a probe's answer, or for the rest of an update. */
export const TICKS_UNTIL_STALE = 2;

/**
 * Calls `onTick` regularly with whether the connection is frozen, and returns a function that stops the monitor.
 *
 * It counts ticks instead of reading a clock. After this process has been busy or suspended, a clock would blame the
 * server for data that has arrived but has not been read yet.
 */
export function monitorConnection(port: ClientExtensionPort, onTick: (isFrozen: boolean) => void): () => void {
  let lastReceivedAt = port.lastReceivedAt();
  let silentTicks = 0;
  const timer = setInterval(() => {
    silentTicks = lastReceivedAt === port.lastReceivedAt() ? silentTicks + 1 : 0;
    lastReceivedAt = port.lastReceivedAt();
    if (silentTicks === TICKS_UNTIL_PROBE) port.probe();
    onTick(silentTicks >= TICKS_UNTIL_PROBE + TICKS_UNTIL_STALE);
  }, TICK);
  return () => clearInterval(timer);
}
