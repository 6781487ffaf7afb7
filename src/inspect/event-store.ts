/** Stores the recent events, failures and metrics that the inspector shows. */
import type { Activity, Meta } from '../index.js';
import type { PreviewLine } from './value-preview.js';
import { MetricsCounter } from './metrics.js';

const MAX_FAILED = 100;

export interface RecordedCall {
  module: string;
  /** The call's duration in milliseconds. It is unset until the call has returned and its promise has settled. */
  time?: number;
  error?: string;
}

export interface RecordedEvent {
  id: number;
  event: string;
  kind: Meta['kind'];
  /** Epoch milliseconds. */
  timestamp: number;
  emitter: string;
  /** The event whose listener emitted this one. */
  cause: RecordedEvent | undefined;
  /** The length of the chain of events that caused this one. */
  depth: number;
  data: PreviewLine[];
  context: PreviewLine[];
  /** The values in its data that were passed by reference. */
  shared: NonNullable<Activity['shared']>;
  /** The first listener calls. `callCount` counts all of them. */
  calls: RecordedCall[];
  callCount: number;
  /** The total duration of the finished calls, in milliseconds. */
  time: number;
  /** The message of its first failure. */
  error?: string;
  unheard?: boolean;
}

export const isOwnEvent = (event: string): boolean => event.startsWith('rail.');

export class InspectorStore {
  counter = new MetricsCounter();
  /** Failed events are kept apart from the timeline, so that later events do not evict them. */
  failed: RecordedEvent[] = [];
  /** For each event name, the latest event that had no listener. */
  unheard = new Map<string, RecordedEvent>();
  /** The number of events seen so far. */
  total = 0;
  readonly watchers = new Set<() => void>();
  private ring: RecordedEvent[] = [];
  private cursor = 0;

  constructor(readonly limit: number) {}

  add(entry: RecordedEvent): void {
    if (!this.limit) return;
    this.ring[this.cursor] = entry;
    this.cursor = (this.cursor + 1) % this.limit;
  }

  fail(entry: RecordedEvent, error: string): void {
    if (entry.error !== undefined) return;
    entry.error = error;
    if (this.failed.push(entry) > MAX_FAILED) this.failed.shift();
  }

  /** Oldest first. */
  timeline(): RecordedEvent[] {
    return this.ring.slice(this.cursor).concat(this.ring.slice(0, this.cursor));
  }

  clear(): void {
    this.counter = new MetricsCounter();
    this.failed = [];
    this.unheard = new Map();
    this.ring = [];
    this.cursor = 0;
    this.changed();
  }

  changed(): void {
    for (const watcher of this.watchers) watcher();
  }
}
