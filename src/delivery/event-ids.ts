/**
 * Gives ids to events that have none. When a Redis bridge and a socket server both send the same event, they must use
 * the same id, or a shared log would store the event twice.
 */
import type { Meta, Rail } from '../index.js';
import { EVENT_IDS } from '../internal/symbols.js';

const MAX_NAMES = 1024;

interface EventIdState {
  prefix: string;
  count: number;
  senders: number;
  /** For each event name, the latest id and the subscription rank of the last sender that used it. */
  latest: Map<string, { id: string; rank: number }>;
}

/**
 * Returns a function that gives one sender the id of the event that it is handling. Call this when the sender
 * subscribes. The bus calls senders in that order, so if a later sender asks about the same name, it is handling the
 * same emit.
 */
export function eventIds(rail: Rail, prefix: string): (meta: Meta) => string {
  const ids = ((rail as { [EVENT_IDS]?: EventIdState })[EVENT_IDS] ??= {
    prefix,
    count: 0,
    senders: 0,
    latest: new Map(),
  });
  const rank = ++ids.senders;
  const { latest } = ids;
  latest.clear();

  return ({ id: given, event }) => {
    if (given !== undefined) return `${given}`;
    const earlier = latest.get(event);
    const id = earlier && earlier.rank < rank ? earlier.id : `${ids.prefix}:${++ids.count}`;
    if (!earlier && latest.size >= MAX_NAMES) latest.clear();
    if (ids.senders > 1) latest.set(event, { id, rank });
    return id;
  };
}
