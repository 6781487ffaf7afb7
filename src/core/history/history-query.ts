/** Hands out what history holds. */
import type { Bus } from '../state.js';
import { checkOptions } from '../validation.js';
import type { Reaction, Stored } from './event-history.js';
import { copyOf } from '../dispatch/isolation.js';
import { compile } from '../routing/patterns.js';
import type { EventHistoryEntry } from '../types.js';

export const recall = (bus: Bus, { event, data, stamp }: Stored | Reaction): unknown =>
  stamp ? stamp(data) : copyOf(bus, event, data);

export function readHistory(bus: Bus, limit: number, pattern?: string): EventHistoryEntry[] {
  checkOptions({ limit });
  const match = pattern === undefined ? undefined : compile(pattern);
  const found: EventHistoryEntry[] = [];
  for (let newer = 0, entry; found.length < limit && (entry = bus.history.recent(newer)); newer++) {
    const { event, timestamp } = entry;
    if (!match || match(event)) found.push({ event, data: recall(bus, entry), timestamp });
  }
  return found.reverse();
}
