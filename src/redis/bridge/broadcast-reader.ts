/** Reads for a process that gets every event. */
import type { Rail } from '../../index.js';
import { emitWith } from '../../internal/emit-with-context.js';
import { UNREADABLE } from '../../delivery/gap.js';
import { DeliverySource } from '../../delivery/source.js';
import { announceToClients } from '../../delivery/registry.js';
import { compareOffsets, entryOf, isSame, type Entry, type Position } from '../stream/format.js';
import { incomingOf, passOn, type Incoming, type IncomingGap } from './incoming.js';
import type { BridgeSettings } from '../options.js';
import type { Stream } from '../stream/stream.js';
import { Tail } from '../stream/tail.js';

/** How far it looks for an event that it would have brought, before it takes it that there is one. */
const SEARCH_PAGES = 100;
const PAGE_ENTRIES = 1000;

function isBrought(entry: Entry, settings: BridgeSettings): boolean {
  try {
    return !!incomingOf(entry, settings);
  } catch {
    return !!entry.after;
  }
}

async function hasBetween(stream: Stream, settings: BridgeSettings, from: Position, to: Position): Promise<boolean> {
  if (from.epoch !== to.epoch) return true;
  let cursor = from.offset;
  for (let pages = 0; compareOffsets(from.offset, to.offset) < 0; pages++) {
    const { entries } = await stream.range(cursor, PAGE_ENTRIES);
    if (!entries.length || pages === SEARCH_PAGES) return true;
    for (const entry of entries.map(entryOf)) {
      if (isSame(from, to)) break;
      if ((entry.after && !isSame(entry.after, from)) || isBrought(entry, settings)) return true;
      if (entry.after) from = { epoch: from.epoch, offset: entry.offset };
      cursor = entry.offset;
    }
  }
  return false;
}

export function createListener(rail: Rail, stream: Stream, settings: BridgeSettings) {
  const { name, receive } = settings;

  function emit(entry: Entry): void {
    // A listener may detach the bridge in the middle of a page.
    if (tail.stopped || entry.writer === stream.writer) return;
    let incoming: Incoming | IncomingGap | undefined;
    try {
      incoming = incomingOf(entry, settings);
    } catch (cause) {
      if (entry.after) void announceToClients(rail, UNREADABLE, entry.offset);
      return rail.reportError(name, 'read', cause);
    }
    if (!incoming) return;
    if ('gap' in incoming) return void passOn(rail, incoming, settings);
    try {
      emitWith(rail, incoming.event, incoming.data, incoming.context);
    } catch (cause) {
      rail.reportError(name, incoming.event, cause);
    }
  }

  const intake = new DeliverySource<Position>(rail, {
    name,
    patterns: receive,
    hasBetween: (from, to) => hasBetween(stream, settings, from, to),
    relay: { catchUp: () => tail.catchUp() },
  });
  const tail: Tail = new Tail(stream, {
    entries: (entries) => entries.forEach(emit),
    gap: (_, reason) => emitWith(rail, 'rail.redis.gap', { reason, stream: stream.key, group: null }, { origin: name }),
    error: (cause) => rail.reportError(name, 'read', cause),
    beforePage: (position) => intake.beforePage(position),
    // It stores no position of its own, so it need not wait for the marks.
    afterPage: (position, hadEntries) => void intake.afterPage(position, hadEntries),
  });
  const key = `redis ${JSON.stringify([name, stream.key, ...[...receive].sort()])}`;

  return {
    start: () => tail.start((position) => intake.begin({ key }, position)),
    stop(): void {
      tail.stop();
      intake.close();
    },
  };
}
