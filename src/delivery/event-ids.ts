/**
 * Ids for events that have none. When a Redis bridge and a socket server both send an event on, it must have the same
 * id on both ways, or a shared log could not tell that the two are one.
 */
import type { Meta, Rail } from '../index.js';
import { EVENT_IDS } from '../internal/symbols.js';

const MAX_NAMES = 1024;

interface Ids {
  prefix: string;
  count: number;
  senders: number;
  /** For each name, the latest id, and the last sender that took it. */
  latest: Map<string, { id: string; rank: number }>;
}

/**
 * Returns the function that gives one sender the id of the event that it is hearing. Call this when the sender
 * subscribes: senders hear an emit in that order, so a later sender that asks about the same name means the same emit.
 */
export function eventIds(rail: Rail, prefix: string): (meta: Meta) => string {
  const ids = ((rail as { [EVENT_IDS]?: Ids })[EVENT_IDS] ??= { prefix, count: 0, senders: 0, latest: new Map() });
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
