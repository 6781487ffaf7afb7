import type { Rail, RailModule } from '../index.js';
import { dialerOf } from './clients.js';
import type { Entry } from './format.js';
import { incomingOf, type Incoming } from './incoming.js';
import { bridgeSettings, type BridgeSettings } from './options.js';
import { createSender } from './sender.js';
import { Stream } from './stream.js';
import { Tail } from './tail.js';
import type { RedisBridgeOptions, RedisClient } from './types.js';
import { Worker } from './worker.js';

interface Reader {
  start(): Promise<unknown>;
  /** Returns a promise, which never rejects, if listeners may still be at work. */
  stop(): Promise<void> | void;
}

/** Reads for a process that gets every event. */
function createListener(rail: Rail, stream: Stream, settings: BridgeSettings): Reader {
  const { name } = settings;
  function emit(entry: Entry): void {
    // A listener may detach the bridge in the middle of a page.
    if (tail.stopped || entry.writer === stream.writer) return;
    let incoming: Incoming | undefined;
    try {
      incoming = incomingOf(entry, settings);
      if (incoming) rail.emit(incoming.event, incoming.data, incoming.context);
    } catch (cause) {
      rail.reportError(name, incoming?.event ?? 'read', cause);
    }
  }
  const tail: Tail = new Tail(stream, {
    entries: (entries) => entries.forEach(emit),
    gap: (_, reason) => rail.emit('rail.redis.gap', { reason, stream: stream.key, group: null }, { origin: name }),
    error: (cause) => rail.reportError(name, 'read', cause),
  });
  return tail;
}

function createReader(rail: Rail, stream: Stream, settings: BridgeSettings): Reader {
  if (settings.group) return new Worker(rail, stream, settings, settings.group);
  if (settings.receive.length) return createListener(rail, stream, settings);
  return { start: () => stream.state(), stop() {} };
}

/**
 * A module that joins this bus to others through a Redis stream. Every other process gets each event once and in
 * order; with `group`, one worker does. `rail.ready()` waits until it reads. It never closes `redis`.
 */
export function redisBridge(redis: RedisClient, options: RedisBridgeOptions): RailModule {
  const dialer = dialerOf(redis);
  const settings = bridgeSettings(options);
  const stops = new WeakMap<object, () => Promise<void>>();

  return {
    name: settings.name,
    requires: settings.requires,
    async connect(rail, { signal }) {
      const stream = new Stream(dialer, settings.stream, settings);
      const { journal, sendDuring } = createSender(rail, stream, settings);
      const reader = createReader(rail, stream, settings);
      const release = (): void => {
        journal.close();
        stream.close();
      };
      stops.set(rail, async () => {
        // It may be detached before it has connected, with events waiting.
        journal.start();
        await sendDuring(reader.stop());
        await journal.drain(settings.timeout);
        release();
      });
      try {
        await reader.start();
        journal.start();
      } catch (cause) {
        if (signal.aborted) return;
        // The bus calls no `disconnect` after a failed `connect`.
        release();
        throw cause;
      }
    },
    disconnect: (rail) => stops.get(rail)?.(),
  };
}
