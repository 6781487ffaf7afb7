/** The latest events, within a count and a weight. */
import type { Snapshot } from '../../copy/copier.js';
import type { Stamp } from '../../copy/specialize/fast-clone.js';
import { SizeEstimator } from '../../copy/size/size-estimate.js';
import type { Kind } from '../routing/route-table.js';
import type { EventContext, EventHistoryEntry } from '../types.js';

export interface Stored extends EventHistoryEntry<unknown> {
  /** Copies `data`, if the bus made a copy in the first place. */
  stamp: Stamp | undefined;
}

/** An event that a listener emitted in this synchronous run, which `waitFor` may still take. */
export interface Reaction {
  event: string;
  data: unknown;
  stamp: Stamp | undefined;
  depth: number;
  kind: Kind;
  context: EventContext | undefined;
  taken?: boolean;
}

const ENTRY_BYTES = 96;

export class History {
  /** Kept until the next outermost emit or microtask. */
  reactions: Reaction[] | undefined = undefined;
  /** A ring, whose length is a power of two. The weights lie beside it, so that dropping an entry need not fetch it from cold memory. */
  private entries: (Stored | undefined)[] = [undefined];
  private weights: number[] = [0];
  private oldest = 0;
  private count = 0;
  private bytes = 0;
  private scale = new SizeEstimator();

  constructor(
    readonly capacity: number,
    private readonly maxBytes: number,
  ) {}

  /** Keeps `data` itself, which then no listener may have. */
  add(event: string, data: unknown, snapshot: Snapshot | undefined): void {
    const bytes = this.maxBytes === Infinity ? 0 : ENTRY_BYTES + event.length + this.weigh(data, snapshot);
    this.bytes += bytes;
    while (this.count > 0 && (this.count === this.capacity || this.bytes > this.maxBytes)) this.dropOldest();
    if (this.count === this.entries.length) this.grow();
    const place = this.placeOf(this.count++);
    this.entries[place] = { event, data, timestamp: Date.now(), stamp: snapshot?.stamp };
    this.weights[place] = bytes;
  }

  /** The entry that has `newer` entries after it. */
  recent(newer: number): Stored | undefined {
    return newer < this.count ? this.entries[this.placeOf(this.count - 1 - newer)] : undefined;
  }

  /** Notes that a listener emitted the newest entry. Reactions go when their entries do. */
  addReaction(reaction: Reaction): void {
    if (!this.reactions) {
      this.reactions = [];
      void Promise.resolve().then(() => (this.reactions = undefined));
    }
    const excess = this.reactions.push(reaction) - this.count;
    if (excess > 0) this.reactions.splice(0, excess);
  }

  clear(): void {
    this.reactions = undefined;
    this.entries = [undefined];
    this.weights = [0];
    this.scale = new SizeEstimator();
    this.oldest = this.count = this.bytes = 0;
  }

  private placeOf(older: number): number {
    return (this.oldest + older) & (this.entries.length - 1);
  }

  /** Laid twice end to end, a full ring holds its entries in order from `oldest` on. */
  private grow(): void {
    const { oldest, count } = this;
    this.entries = this.entries
      .concat(this.entries)
      .fill(undefined, 0, oldest)
      .fill(undefined, oldest + count);
    this.weights = this.weights.concat(this.weights);
  }

  private weigh(data: unknown, snapshot: Snapshot | undefined): number {
    let bytes = snapshot?.bytes ?? this.scale.weigh(data);
    if (snapshot?.foreign !== undefined) for (const handle of snapshot.foreign) bytes += this.scale.weighHandle(handle);
    return bytes;
  }

  private dropOldest(): void {
    this.bytes -= this.weights[this.oldest]!;
    this.entries[this.oldest] = undefined;
    this.oldest = this.placeOf(1);
    this.count--;
  }
}
