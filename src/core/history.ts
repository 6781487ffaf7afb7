import type { Packer } from '../copy/snapshot.js';
import type { Bus } from './bus.js';
import { checkOptions } from './checks.js';
import { copyOf } from './isolation.js';
import { compile } from './patterns.js';
import type { Kind } from './table.js';
import type { EventContext, EventHistoryEntry } from './types.js';

export interface Stored extends EventHistoryEntry<unknown> {
  /** If set, `data` is packed. */
  packer: Packer | undefined;
}

/** An event that a listener emitted in this synchronous run, which `waitFor` may still take. */
export interface Reaction {
  event: string;
  data: unknown;
  depth: number;
  kind: Kind;
  context: EventContext | undefined;
  taken?: boolean;
}

/** Keeps as many reactions as history keeps events, until the next outermost emit or microtask. */
function rememberReaction(bus: Bus, reaction: Reaction): void {
  if (!bus.reactions) {
    bus.reactions = [];
    void Promise.resolve().then(() => (bus.reactions = undefined));
  }
  if (bus.reactions.push(reaction) > bus.capacity) bus.reactions.shift();
}

/** Returns whether it kept `data` itself, which then no listener may have. */
export function remember(
  bus: Bus,
  kind: Kind,
  event: string,
  data: unknown,
  packer?: Packer,
  context?: EventContext,
): boolean {
  const { depth } = bus;
  // Entries are reused, and so is the list of a packed one.
  const entry = (bus.ring[bus.cursor] ??= { event, data, timestamp: Date.now(), packer: undefined });
  if (!packer) entry.data = data;
  else packer.pack(data, (entry.packer ? entry.data : (entry.data = [])) as unknown[]);
  entry.packer = packer;
  entry.event = event;
  entry.timestamp = Date.now();
  if (++bus.cursor === bus.capacity) bus.cursor = 0;
  if (depth > 1) rememberReaction(bus, { event, data, depth, kind, context });
  return depth > 1 || !packer;
}

export function readHistory(bus: Bus, limit: number, pattern?: string): EventHistoryEntry[] {
  checkOptions({ limit });
  const match = pattern === undefined ? undefined : compile(pattern);
  const { ring, cursor } = bus;
  const found: EventHistoryEntry[] = [];
  for (let age = ring.length; age-- && found.length < limit;) {
    const { event, data, timestamp, packer } = ring[(cursor + age) % ring.length]!;
    if (!match || match(event)) {
      found.push({ event, data: packer ? packer.unpack(data as unknown[]) : copyOf(bus, event, data), timestamp });
    }
  }
  return found.reverse();
}

export function clearHistory(bus: Bus): void {
  bus.ring = [];
  bus.cursor = bus.emitted = 0;
  bus.reactions = undefined;
}
