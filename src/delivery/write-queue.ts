/** Writes to a store: in order, a batch at a time, again and again until it has them. */
import { RailError } from '../index.js';
import { RetryState } from './retry/retry-state.js';
import { withTimeout } from '../util/time.js';

const BATCH_ENTRIES = 4096;
const BATCH_BYTES = 2 ** 20;

export interface WriteTarget<Entry, Position> {
  /** What errors call it. */
  name: string;
  /** After a failure it gets the same array again. */
  append(entries: readonly Entry[]): Promise<Position>;
  weightOf(entry: Entry): number;
}

interface Batch<Entry> {
  entries: Entry[];
  bytes: number;
  /** Once the store has seen it, it must not change. */
  sealed: boolean;
  stored: Promise<void>;
  settle(outcome?: Promise<void>): void;
}

export class WriteQueue<Entry extends { event: string }, Position> {
  /** Where the store was after the latest append. */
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

  /** Settles when the store has all that was added so far; `undefined` if it has already. */
  get pending(): Promise<void> | undefined {
    return this.batches[this.batches.length - 1]?.stored;
  }

  /** Call it once the store is open. */
  start(): void {
    if (this.state === 'new') void this.write();
  }

  /** Whether the entries for which `add` returned this promise have yet to be offered to the store. */
  isUnsent(stored: Promise<void>): boolean {
    return this.batches.some((batch) => batch.stored === stored && !batch.sealed);
  }

  /** Resolves when the store has all that was added so far. Rejects once it is closed. */
  async flush(): Promise<void> {
    if (this.state === 'closed') throw new RailError('CLOSED', `The queue for ${this.store.name} is closed`);
    await this.pending;
  }

  /** Resolves when the store has the entry. Throws `OVERFLOW` if too much waits, unless the caller `isBounded` itself. */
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
      // `close` reports the loss, whether or not anyone waits for it.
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
        // Once for each outage: a listener that publishes the error would otherwise feed the queue.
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

  /** Waits up to `delay` ms for the store to take what is pending. */
  async drain(delay: number): Promise<void> {
    const { pending } = this;
    if (pending) await withTimeout(pending, delay, () => {});
  }

  /** Gives up on what the store does not have yet. */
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
