/**
 * Queues entries for a store, and writes them in order, one batch at a time. A failed batch is retried until it
 * succeeds.
 */
import { RailError } from '../index.js';
import { RetryState } from './retry/retry-state.js';
import { withTimeout } from '../util/time.js';

const BATCH_ENTRIES = 4096;
const BATCH_BYTES = 2 ** 20;

export interface WriteTarget<Entry, Position> {
  /** The store's name in error messages. */
  name: string;
  /** Stores a batch. A retry passes the same array object, so that the store can recognise it. */
  append(entries: readonly Entry[]): Promise<Position>;
  /** Estimates the bytes that the entry occupies while it waits. */
  weightOf(entry: Entry): number;
}

interface Batch<Entry> {
  entries: Entry[];
  bytes: number;
  /** The batch has been passed to the store, so no more entries may be added to it. */
  sealed: boolean;
  stored: Promise<void>;
  settle(outcome?: Promise<void>): void;
}

export class WriteQueue<Entry extends { event: string }, Position> {
  /** The store's position after the latest successful write. */
  written: Position | undefined;
  private readonly batches: Batch<Entry>[] = [];
  private bytes = 0;
  private readonly retries = new RetryState(50, 2000);
  private state: 'new' | 'idle' | 'writing' | 'closed' = 'new';
  private timer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly store: WriteTarget<Entry, Position>,
    private readonly maxBytes: number,
    private readonly report: (cause: unknown) => void,
  ) {}

  /** Settles when every entry added so far is stored. It is `undefined` if nothing is waiting. */
  get pending(): Promise<void> | undefined {
    return this.batches[this.batches.length - 1]?.stored;
  }

  /** Starts writing. Call this when the store is open. */
  start(): void {
    if (this.state === 'new') void this.write();
  }

  /** Whether the batch for which `add` returned this promise has not been passed to the store yet. */
  isUnsent(stored: Promise<void>): boolean {
    return this.batches.some((batch) => batch.stored === stored && !batch.sealed);
  }

  /** Resolves when every entry added so far is stored. Rejects if the queue is closed. */
  async flush(): Promise<void> {
    if (this.state === 'closed') throw new RailError('CLOSED', `The queue for ${this.store.name} is closed`);
    await this.pending;
  }

  /**
   * Resolves when the entry is stored. Throws `OVERFLOW` if the queue is full. A caller that limits its own entries
   * passes `isBounded`, and is never refused.
   */
  add(entry: Entry, isBounded = false): Promise<void> {
    const weight = this.store.weightOf(entry);
    if (this.state === 'closed')
      throw new RailError('CLOSED', `'${entry.event}' was not sent: ${this.store.name} is closed`);
    if (!isBounded && this.bytes + weight > this.maxBytes) {
      throw new RailError(
        'OVERFLOW',
        `'${entry.event}' was not sent: over ${this.maxBytes} bytes wait for ${this.store.name}`,
      );
    }
    let batch = this.batches[this.batches.length - 1];
    if (!batch || batch.sealed || batch.entries.length >= BATCH_ENTRIES || batch.bytes >= BATCH_BYTES) {
      let settle!: Batch<Entry>['settle'];
      const stored = new Promise<void>((resolve) => (settle = resolve));
      // This is not an unhandled rejection, because `close` reports the loss.
      stored.catch(() => {});
      this.batches.push((batch = { entries: [], bytes: 0, sealed: false, stored, settle }));
    }
    batch.entries.push(entry);
    batch.bytes += weight;
    this.bytes += weight;
    if (this.state === 'idle') {
      this.state = 'writing';
      queueMicrotask(() => void this.write());
    }
    return batch.stored;
  }

  private async write(): Promise<void> {
    for (let batch; (batch = this.batches[0]); this.retries.reset()) {
      this.state = 'writing';
      batch.sealed = true;
      try {
        this.written = await this.store.append(batch.entries);
      } catch (cause) {
        if (this.batches[0] !== batch) return;
        this.timer = setTimeout(() => void this.write(), this.retries.nextDelay());
        // Only the first failure of an outage is reported, because a listener may publish each error into this queue.
        if (this.retries.failures === 1) this.report(cause);
        return;
      }
      if (this.batches[0] !== batch) return;
      this.batches.shift();
      this.bytes -= batch.bytes;
      batch.settle();
    }
    if (this.state !== 'closed') this.state = 'idle';
  }

  /** Waits up to `delay` milliseconds for the pending entries to be stored. */
  async drain(delay: number): Promise<void> {
    const { pending } = this;
    if (pending) await withTimeout(pending, delay, () => {});
  }

  /** Discards the entries that are not stored yet, and reports how many there were. */
  close(): void {
    this.state = 'closed';
    clearTimeout(this.timer);
    const lost = this.batches.splice(0);
    if (!lost.length) return;
    const count = lost.reduce((sum, { entries }) => sum + entries.length, 0);
    const error = new RailError('CLOSED', `Closed before ${this.store.name} confirmed ${count} event(s)`);
    for (const { settle } of lost) settle(Promise.reject(error));
    this.report(error);
  }
}
