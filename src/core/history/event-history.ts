/** Stores the latest events, bounded by their number and their estimated size. */
import type { PayloadSnapshot } from '../../copy/copier.js';
import type { CloneFunction } from '../../copy/specialize/fast-clone.js';
import { SizeEstimator } from '../../copy/size/size-estimate.js';
import type { EmitKind } from '../routing/route-table.js';
import type { EventContext, EventHistoryEntry } from '../types.js';

export interface HistoryRecord extends EventHistoryEntry<unknown> {
  /** Makes a further copy of `data`. It is unset if the bus stored the data without copying it. */
  clone: CloneFunction | undefined;
}

/** An event that a listener emitted in this synchronous run, which a `waitFor` that starts later may still match. */
export interface NestedEmit {
  event: string;
  data: unknown;
  clone: CloneFunction | undefined;
  depth: number;
  kind: EmitKind;
  context: EventContext | undefined;
  taken?: boolean;
}

const ENTRY_BYTES = 96;

export class EventHistory {
  /** The events that listeners emitted. They are kept until the next top-level emit or microtask. */
  nestedEmits: NestedEmit[] | undefined = undefined;
  /**
   * A ring buffer whose length is a power of two. Sizes are in a parallel array, so that dropping an old entry does
   * not load it into the processor's cache.
   */
  private entries: (HistoryRecord | undefined)[] = [undefined, undefined, undefined, undefined];
  private weights: number[] = [0, 0, 0, 0];
  private oldest = 0;
  private count = 0;
  private bytes = 0;
  private estimator = new SizeEstimator();

  constructor(
    readonly capacity: number,
    private readonly maxBytes: number,
  ) {}

  /** Stores `data` without copying it, so the caller must not also give it to a listener. */
  add(event: string, data: unknown, snapshot: PayloadSnapshot | undefined): void {
    const bytes = this.maxBytes === Infinity ? 0 : ENTRY_BYTES + event.length + this.weigh(data, snapshot);
    this.bytes += bytes;
    while (this.count > 0 && (this.count === this.capacity || this.bytes > this.maxBytes)) this.dropOldest();
    if (this.count === this.entries.length) this.grow();
    const place = this.placeOf(this.count++);
    this.entries[place] = { event, data, timestamp: Date.now(), clone: snapshot?.clone };
    this.weights[place] = bytes;
  }

  /** Returns an entry by its distance from the newest one, which is 0. */
  recent(newer: number): HistoryRecord | undefined {
    return newer < this.count ? this.entries[this.placeOf(this.count - 1 - newer)] : undefined;
  }

  /** Records that a listener emitted the newest entry. The record is dropped when its entry is. */
  addNestedEmit(nestedEmit: NestedEmit): void {
    if (!this.nestedEmits) {
      this.nestedEmits = [];
      void Promise.resolve().then(() => (this.nestedEmits = undefined));
    }
    const excess = this.nestedEmits.push(nestedEmit) - this.count;
    if (excess > 0) this.nestedEmits.splice(0, excess);
  }

  clear(): void {
    this.nestedEmits = undefined;
    this.entries = [undefined];
    this.weights = [0];
    this.estimator = new SizeEstimator();
    this.oldest = this.count = this.bytes = 0;
  }

  private placeOf(older: number): number {
    return (this.oldest + older) & (this.entries.length - 1);
  }

  /** Doubles the buffer. Concatenating a full ring with itself puts its entries in order from `oldest` on. */
  private grow(): void {
    const { oldest, count } = this;
    this.entries = this.entries
      .concat(this.entries)
      .fill(undefined, 0, oldest)
      .fill(undefined, oldest + count);
    this.weights = this.weights.concat(this.weights);
  }

  private weigh(data: unknown, snapshot: PayloadSnapshot | undefined): number {
    let bytes = snapshot?.bytes ?? this.estimator.weigh(data);
    if (snapshot?.shared !== undefined) {
      for (const handle of snapshot.shared.keys()) bytes += this.estimator.weighHandle(handle);
    }
    return bytes;
  }

  private dropOldest(): void {
    this.bytes -= this.weights[this.oldest]!;
    this.entries[this.oldest] = undefined;
    this.oldest = this.placeOf(1);
    this.count--;
  }
}
