/** Buffers the events of an open transaction until it commits or rolls back. It does no I/O. */
import { sameValue } from '../../records/diff.js';

/** Call each method after the database has done the same. Calls after the commit or rollback have no effect. */
export interface RecordTransaction {
  /** A savepoint was set. As in SQL, a name may repeat and then means the latest. */
  savepoint(name: unknown): void;
  /** A savepoint was released. Its events now belong to the enclosing savepoint or transaction. */
  release(name: unknown): void;
  /** Drops the events since a savepoint, which stays set. An unknown name drops every event. */
  rollbackTo(name: unknown): void;
  /** The outermost transaction has committed: emits the events, in order. */
  commit(): void;
  rollback(): void;
}

export interface OutgoingEvent {
  event: string;
  /** A `bulk` has no `id`. */
  data: { model: string; id?: unknown };
  /** The database's clock while it held the row's lock, if the adapter asked for it. */
  writtenAt?: number | undefined;
}

export interface BufferedEvent {
  outgoing: OutgoingEvent;
  /** The `bulk` event that replaces it when the exact rows cannot be reported. */
  summary: OutgoingEvent;
}

export class TransactionBuffer implements RecordTransaction {
  private state: 'open' | 'committed' | 'rolled back' = 'open';
  private isUncertain = false;
  private buffered: BufferedEvent[] = [];
  private readonly savepoints: { name: unknown; length: number }[] = [];

  constructor(
    private readonly emit: (outgoing: OutgoingEvent) => void,
    private readonly limit: number,
  ) {}

  get entries(): readonly BufferedEvent[] {
    return this.buffered;
  }

  /** Buffers an event. Once the buffer is full, `summary` is stored in its place. */
  add(outgoing: OutgoingEvent, summary: OutgoingEvent): void {
    // A write may report after its transaction has ended, if the caller did not await it.
    if (this.state === 'committed') return this.emit(outgoing);
    if (this.state !== 'open') return;
    if (this.buffered.length < this.limit) this.buffered.push({ outgoing, summary });
    // One summary of each kind is enough, because a rollback cannot drop an earlier entry and keep a later one.
    else if (!this.buffered.slice(this.limit).some((other) => sameValue(other.summary, summary))) {
      this.buffered.push({ outgoing: summary, summary });
    }
  }

  /**
   * Call this when some writes may be stored however the transaction ends. It emits `bulk` for them immediately, and
   * replaces their buffered row events with `bulk`.
   */
  markUncertain(): void {
    this.buffered = this.buffered.map(({ summary }) => ({ outgoing: summary, summary }));
    this.isUncertain = true;
    this.emitSummaries(this.buffered);
  }

  /** Emits one `bulk` for each model and operation among `entries`. */
  emitSummaries(entries: readonly BufferedEvent[]): void {
    if (!entries.length) return;
    const distinct = new Map(entries.map(({ summary }) => [JSON.stringify(summary), summary]));
    for (const summary of distinct.values()) this.emit(summary);
  }

  savepoint(name: unknown): void {
    this.savepoints.push({ name, length: this.buffered.length });
  }

  release(name: unknown): void {
    this.savepoints.length = Math.max(this.find(name), 0);
  }

  rollbackTo(name: unknown): void {
    const index = this.find(name);
    this.buffered.splice(this.savepoints[index]?.length ?? 0);
    this.savepoints.length = index + 1;
  }

  commit(): void {
    let last: OutgoingEvent | undefined;
    for (const { outgoing, summary } of this.end('committed')) {
      const repeats = this.isUncertain && outgoing === summary && sameValue(summary, last);
      if (!repeats) this.emit((last = outgoing));
    }
  }

  rollback(): void {
    this.end('rolled back');
  }

  private find(name: unknown): number {
    let index = this.savepoints.length - 1;
    while (index >= 0 && this.savepoints[index]!.name !== name) index--;
    return index;
  }

  private end(outcome: 'committed' | 'rolled back'): BufferedEvent[] {
    const { buffered: held } = this;
    if (this.state === 'open') this.state = outcome;
    this.buffered = [];
    return held;
  }
}
