/** The latest events, within a count and a weight. */
import type { Snapshot } from '../copy/copier.js';
import type { Stamp } from '../copy/stamp.js';
import { Scale } from '../copy/scale.js';
import type { Kind } from './table.js';
import type { EventContext, EventHistoryEntry } from './types.js';

/** A link in the chain of entries. */
export interface Stored extends EventHistoryEntry<unknown> {
  /** Copies `data`, if the bus made a copy in the first place. */
  stamp: Stamp | undefined;
  bytes: number;
  older: Stored | undefined;
  newer: Stored | undefined;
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
  newest: Stored | undefined = undefined;
  /** Kept until the next outermost emit or microtask. */
  reactions: Reaction[] | undefined = undefined;
  private oldest: Stored | undefined = undefined;
  private count = 0;
  private bytes = 0;
  private scale = new Scale();

  constructor(
    readonly capacity: number,
    private readonly maxBytes: number,
  ) {}

  /** Keeps `data` itself, which then no listener may have. */
  add(event: string, data: unknown, snapshot: Snapshot | undefined): void {
    const bytes = this.maxBytes === Infinity ? 0 : ENTRY_BYTES + event.length + this.weigh(data, snapshot);
    this.bytes += bytes;
    this.count++;
    while (this.oldest !== undefined && (this.count > this.capacity || this.bytes > this.maxBytes)) this.dropOldest();

    const older = this.newest;
    const entry = { event, data, timestamp: Date.now(), stamp: snapshot?.stamp, bytes, older, newer: undefined };
    if (older === undefined) this.oldest = entry;
    else older.newer = entry;
    this.newest = entry;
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
    this.oldest = this.newest = this.reactions = undefined;
    this.scale = new Scale();
    this.count = this.bytes = 0;
  }

  private weigh(data: unknown, snapshot: Snapshot | undefined): number {
    let bytes = snapshot?.bytes ?? this.scale.weigh(data);
    if (snapshot?.foreign !== undefined) for (const handle of snapshot.foreign) bytes += this.scale.weighHandle(handle);
    return bytes;
  }

  private dropOldest(): void {
    const dropped = this.oldest!;
    this.count--;
    this.bytes -= dropped.bytes;
    this.oldest = dropped.newer;
    if (dropped.newer === undefined) this.newest = undefined;
    else dropped.newer.older = undefined;
    // A dropped entry that the engine has taken for long-lived would keep all later ones alive with it.
    dropped.newer = dropped.data = undefined;
  }
}
