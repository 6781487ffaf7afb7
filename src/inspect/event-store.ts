/** What the inspector remembers. */
import type { Activity, Meta } from '../index.js';
import type { Line } from './value-preview.js';
import { Tally } from './metrics.js';

const MAX_FAILED = 100;

export interface Call {
  module: string;
  /** Milliseconds; unset until it has returned and its promise has settled. */
  time?: number;
  error?: string;
}

export interface Entry {
  id: number;
  event: string;
  kind: Meta['kind'];
  /** Epoch milliseconds. */
  timestamp: number;
  emitter: string;
  /** The event whose listener emitted this one. */
  cause: Entry | undefined;
  /** How many causes lie behind it. */
  depth: number;
  data: Line[];
  context: Line[];
  /** What its data passed by reference. */
  shared: NonNullable<Activity['shared']>;
  /** The first calls, of `callCount`. */
  calls: Call[];
  callCount: number;
  /** Milliseconds, of the calls that have ended. */
  time: number;
  /** The message of its first failure. */
  error?: string;
  unheard?: boolean;
}

export const isOwnEvent = (event: string): boolean => event.startsWith('rail.');

export class Memory {
  tally = new Tally();
  /** Apart from the timeline, so that a flood of events does not wash them away. */
  failed: Entry[] = [];
  /** The latest of each name in the tally. */
  unheard = new Map<string, Entry>();
  /** Events ever seen. */
  total = 0;
  readonly watchers = new Set<() => void>();
  private ring: Entry[] = [];
  private cursor = 0;

  constructor(readonly limit: number) {}

  add(entry: Entry): void {
    if (!this.limit) return;
    this.ring[this.cursor] = entry;
    this.cursor = (this.cursor + 1) % this.limit;
  }

  fail(entry: Entry, error: string): void {
    if (entry.error !== undefined) return;
    entry.error = error;
    if (this.failed.push(entry) > MAX_FAILED) this.failed.shift();
  }

  /** Oldest first. */
  timeline(): Entry[] {
    return this.ring.slice(this.cursor).concat(this.ring.slice(0, this.cursor));
  }

  clear(): void {
    this.tally = new Tally();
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
