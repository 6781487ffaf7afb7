/** The reading side of a bridge without `group`. It emits every matching entry of the stream on this process's bus. */
import type { Rail } from '../../index.js';
import { emitWith } from '../../internal/emit-with-context.js';
import { UNREADABLE } from '../../delivery/gap.js';
import { DeliverySource } from '../../delivery/source.js';
import { announceToClients } from '../../delivery/registry.js';
import { compareOffsets, parseEntry, isSamePosition, type StreamEntry, type StreamPosition } from '../stream/format.js';
import { incomingOf, announceIncomingGap, type IncomingEvent, type IncomingGap } from './incoming.js';
import type { BridgeSettings } from '../options.js';
import type { RedisStream } from '../stream/stream.js';
import { StreamTail } from '../stream/tail.js';

/** How many pages `hasBetween` searches for a matching event before it assumes that there is one. */
const SEARCH_PAGES = 100;
const PAGE_ENTRIES = 1000;

/**
 * Whether the bridge would emit something for this entry. An unreadable entry that Rail wrote counts, because it causes
 * a gap.
 */
function isReceived(entry: StreamEntry, settings: BridgeSettings): boolean {
  try {
    return !!incomingOf(entry, settings);
  } catch {
    return !!entry.after;
  }
}

async function hasBetween(
  stream: RedisStream,
  settings: BridgeSettings,
  from: StreamPosition,
  to: StreamPosition,
): Promise<boolean> {
  if (from.epoch !== to.epoch) return true;
  let cursor = from.offset;
  for (let pages = 0; compareOffsets(from.offset, to.offset) < 0; pages++) {
    const { entries } = await stream.range(cursor, PAGE_ENTRIES);
    if (!entries.length || pages === SEARCH_PAGES) return true;
    for (const entry of entries.map(parseEntry)) {
      if (isSamePosition(from, to)) break;
      if ((entry.after && !isSamePosition(entry.after, from)) || isReceived(entry, settings)) return true;
      if (entry.after) from = { epoch: from.epoch, offset: entry.offset };
      cursor = entry.offset;
    }
  }
  return false;
}

export function createBroadcastReader(rail: Rail, stream: RedisStream, settings: BridgeSettings) {
  const { name, receive } = settings;

  function emit(entry: StreamEntry): void {
    // A listener may detach the bridge in the middle of a page.
    if (tail.stopped || entry.writer === stream.writer) return;
    let incoming: IncomingEvent | IncomingGap | undefined;
    try {
      incoming = incomingOf(entry, settings);
    } catch (cause) {
      if (entry.after) void announceToClients(rail, UNREADABLE, entry.offset);
      return rail.reportError(name, 'read', cause);
    }
    if (!incoming) return;
    if ('gap' in incoming) return void announceIncomingGap(rail, incoming, settings);
    try {
      emitWith(rail, incoming.event, incoming.data, incoming.context);
    } catch (cause) {
      rail.reportError(name, incoming.event, cause);
    }
  }

  const source = new DeliverySource<StreamPosition>(rail, {
    name,
    patterns: receive,
    hasBetween: (from, to) => hasBetween(stream, settings, from, to),
    relay: { catchUp: () => tail.catchUp() },
  });
  const tail: StreamTail = new StreamTail(stream, {
    entries: (entries) => entries.forEach(emit),
    gap: (_, reason) => emitWith(rail, 'rail.redis.gap', { reason, stream: stream.key, group: null }, { origin: name }),
    error: (cause) => rail.reportError(name, 'read', cause),
    beforePage: (position) => source.beforePage(position),
    // This reader stores no position of its own, so it need not wait for the checkpoints.
    afterPage: (position, hadEntries) => void source.afterPage(position, hadEntries),
  });
  const key = `redis ${JSON.stringify([name, stream.key, ...[...receive].sort()])}`;

  return {
    start: () => tail.start((position) => source.begin({ key }, position)),
    stop(): void {
      tail.stop();
      source.close();
    },
  };
}
