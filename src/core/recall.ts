/** Hands out what history holds. */
import type { Bus } from './bus.js';
import { checkOptions } from './checks.js';
import type { Reaction, Stored } from './history.js';
import { copyOf } from './isolation.js';
import { compile } from './patterns.js';
import type { EventHistoryEntry } from './types.js';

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
