/** Writes to the log: in order, a batch at a time, again and again until it has them. */
import { RailError } from '../../index.js';
import { backoff } from '../../shared/backoff.js';
import type { LogEntry, LogPosition, SocketLog } from './log.js';
import { weightOf } from './memory-log.js';

const BATCH_ENTRIES = 4096;
const BATCH_BYTES = 2 ** 20;

interface Batch {
  entries: LogEntry[];
  bytes: number;
  /** Once the log has seen it, it must not change. */
  sealed: boolean;
  stored: Promise<void>;
  settle(outcome?: Promise<void>): void;
}

export class Journal {
  /** Where the log was after the latest append. */
  written: LogPosition | undefined;
  private readonly batches: Batch[] = [];
  private bytes = 0;
  private state: 'new' | 'idle' | 'writing' | 'closed' = 'new';
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly log: SocketLog,
    private readonly maxBytes: number,
    private readonly report: (event: string, cause: unknown) => void,
  ) {}

  /** Settles when the log has all that was added so far; `undefined` if it has already. */
  get pending(): Promise<void> | undefined {
    return this.batches[this.batches.length - 1]?.stored;
  }

  /** Call it once the log is open. */
  start(): void {
    if (this.state === 'new') void this.write();
  }

  /** Resolves when the log has the entry. Throws `OVERFLOW` if too much waits already. */
  add(entry: LogEntry): Promise<void> {
    const weight = weightOf(entry);
    if (this.state === 'closed') throw new RailError('CLOSED', `'${entry.event}' was not sent: the server is closed`);
    if (this.bytes + weight > this.maxBytes) {
      throw new RailError('OVERFLOW', `'${entry.event}' was not sent: over ${this.maxBytes} bytes wait for the log`);
    }
    let batch = this.batches[this.batches.length - 1];
    if (!batch || batch.sealed || batch.entries.length >= BATCH_ENTRIES || batch.bytes >= BATCH_BYTES) {
      let settle!: Batch['settle'];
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

  private async write(failures = 0): Promise<void> {
    for (let batch; (batch = this.batches[0]); failures = 0) {
      this.state = 'writing';
      batch.sealed = true;
      try {
        this.written = await this.log.append(batch.entries);
      } catch (cause) {
        if (this.batches[0] !== batch) return;
        this.timer = setTimeout(() => void this.write(failures + 1), backoff(failures, 50, 2000));
        // Once for each outage: a listener that publishes the error would otherwise feed the queue.
        if (!failures) this.report('log', cause);
        return;
      }
      if (this.batches[0] !== batch) return;
      this.batches.shift();
      this.bytes -= batch.bytes;
      batch.settle();
    }
    if (this.state !== 'closed') this.state = 'idle';
  }

  /** Gives up on what the log does not have yet. */
  close(): void {
    this.state = 'closed';
    clearTimeout(this.timer);
    const lost = this.batches.splice(0);
    if (!lost.length) return;
    const count = lost.reduce((sum, { entries }) => sum + entries.length, 0);
    const error = new RailError('CLOSED', `The server closed before its log confirmed ${count} event(s)`);
    for (const { settle } of lost) settle(Promise.reject(error));
    this.report('log', error);
  }
}
