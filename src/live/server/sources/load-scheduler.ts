/** What all the lists of a module share: turns at the database, and memory. */
import { RailError } from '../../../index.js';
import { withTimeout } from '../../../util/time.js';
import type { LiveLimits } from '../types.js';

export class LoadScheduler {
  bytes = 0;
  loads = 0;
  /** How to drop each list that has no client, oldest first. */
  private readonly idle = new Set<() => void>();
  private readonly waiting = new Set<() => Promise<void>>();
  private running = 0;

  constructor(readonly limits: LiveLimits) {}

  /** Runs `job`, which must not reject, in its turn. Returns a function that takes it out of the queue. */
  enqueue(job: () => Promise<void>): () => void {
    this.waiting.add(job);
    // Later, so that one load answers all the changes of a commit.
    setImmediate(() => this.next());
    return () => this.waiting.delete(job);
  }

  /** Settles as `work` does, unless that takes longer than `loadTime`. */
  inTime<T>(work: T | PromiseLike<T>, subject: string): Promise<T> {
    const { loadTime } = this.limits;
    if (typeof (work as PromiseLike<T> | undefined)?.then !== 'function') return Promise.resolve(work);
    return withTimeout(work as PromiseLike<T>, loadTime, () => {
      throw new RailError('TIMEOUT', `${subject} took more than ${loadTime} ms`);
    });
  }

  /** Whether `bytes` more fit, once idle lists have made room. */
  admits(bytes: number): boolean {
    const fits = (): boolean => bytes <= 0 || this.bytes + bytes <= this.limits.totalBytes;
    for (const drop of this.idle) {
      if (fits()) break;
      drop();
    }
    return fits();
  }

  /** Calls `drop` after `idleTime`, or sooner to make room. Returns a function that prevents it. */
  keepIdle(drop: () => void): () => void {
    const cancel = (): void => {
      clearTimeout(timer);
      this.idle.delete(end);
    };
    const end = (): void => {
      cancel();
      drop();
    };
    const timer = setTimeout(end, this.limits.idleTime);
    if (this.idle.add(end).size > this.limits.idleLists) this.idle.values().next().value!();
    return cancel;
  }

  private next(): void {
    for (const job of this.waiting) {
      if (this.running >= this.limits.loads) return;
      this.waiting.delete(job);
      this.running++;
      void job().then(() => {
        this.running--;
        this.next();
      });
    }
  }
}
