/** Reads events from history. Every reader gets its own copy of the data. */
import type { BusState } from '../state.js';
import { checkOptions } from '../validation.js';
import type { NestedEmit, HistoryRecord } from './event-history.js';
import { copyOf } from '../dispatch/isolation.js';
import { compile } from '../routing/patterns.js';
import type { EventHistoryEntry } from '../types.js';

export const copyFromHistory = (bus: BusState, { event, data, clone }: HistoryRecord | NestedEmit): unknown =>
  clone ? clone(data) : copyOf(bus, event, data, true);

export function readHistory(bus: BusState, limit: number, pattern?: string): EventHistoryEntry[] {
  checkOptions({ limit });
  const match = pattern === undefined ? undefined : compile(pattern);
  const found: EventHistoryEntry[] = [];
  for (let newer = 0, entry; found.length < limit && (entry = bus.history.recent(newer)); newer++) {
    const { event, timestamp } = entry;
    if (!match || match(event)) found.push({ event, data: copyFromHistory(bus, entry), timestamp });
  }
  return found.reverse();
}
