/**
 * The entries of the memory log, numbered from 1. Runs of small ones are packed into one string each: as objects of
 * their own, they would cost the garbage collector more than it takes to send them.
 */
import type { LogEntry, StoredEntry } from '../../../internal/socket-log.js';

/** The size of a run. A packed run is freed as a whole, so the buffer may hold this much more than it counts. */
const RUN_WEIGHT = 32 * 1024;

/** A run of fewer entries is not worth packing. */
const MIN_PACKED_ENTRIES = 8;

class PackedRun {
  /** Each entry's id, then its data. */
  private readonly text: string;
  private readonly bounds = [0];
  private readonly labels: (string | undefined)[] = [];

  constructor(
    private readonly first: number,
    entries: StoredEntry[],
  ) {
    const parts: string[] = [];
    let length = 0;
    for (const { id, event, data, origin, audience } of entries) {
      parts.push(id, data);
      this.bounds.push((length += id.length), (length += data.length));
      this.labels.push(event, origin, audience);
    }
    this.text = parts.join('');
  }

  entry(number: number): StoredEntry {
    const { text, bounds, labels } = this;
    const index = number - this.first;
    return {
      id: text.slice(bounds[2 * index], bounds[2 * index + 1]),
      event: labels[3 * index]!,
      data: text.slice(bounds[2 * index + 1], bounds[2 * index + 2]),
      origin: labels[3 * index + 1],
      audience: labels[3 * index + 2],
      offset: `${number}`,
    };
  }
}

export class LogBuffer {
  /** The numbers of the last entry that was dropped, and of the last that was added. */
  dropped = 0;
  added = 0;
  weight = 0;
  /**
   * How many slots have been removed from the arrays. They are removed in bulk, since each removal moves all the rest.
   */
  private cut = 0;
  private slots: (StoredEntry | PackedRun | undefined)[] = [];
  private weights: number[] = [];
  private times: number[] = [];
  /** The number of the last entry that is not part of the open run. */
  private packed = 0;
  private runWeight = 0;

  /** When the oldest entry was added; Infinity if there is none. */
  get since(): number {
    return this.times[this.dropped - this.cut] ?? Infinity;
  }

  add({ id, event, data, origin, audience }: LogEntry, weight: number, time: number): StoredEntry {
    if (this.runWeight + weight > RUN_WEIGHT) this.endRun();
    const entry = { id, event, data, origin, audience, offset: `${++this.added}` };
    this.slots.push(entry);
    this.weights.push(weight);
    this.times.push(time);
    this.weight += weight;
    this.runWeight += weight;
    return entry;
  }

  dropOldest(): void {
    const index = this.dropped++ - this.cut;
    this.weight -= this.weights[index]!;
    this.slots[index] = undefined;
    if (2 * index < this.slots.length) return;
    this.slots = this.slots.slice(index + 1);
    this.weights = this.weights.slice(index + 1);
    this.times = this.times.slice(index + 1);
    this.cut = this.dropped;
  }

  /** Up to `limit` of the entries after `number`, which is from `dropped` to `added`. */
  after(number: number, limit: number): StoredEntry[] {
    const start = number - this.cut;
    return this.slots
      .slice(start, start + limit)
      .map((slot, index) => (slot instanceof PackedRun ? slot.entry(number + 1 + index) : slot!));
  }

  private endRun(): void {
    const before = Math.max(this.packed, this.dropped);
    const count = this.added - before;
    if (count >= MIN_PACKED_ENTRIES)
      this.slots.fill(new PackedRun(before + 1, this.after(before, count)), before - this.cut);
    this.packed = this.added;
    this.runWeight = 0;
  }
}
