import { Deque } from '../../util/deque.js';

/** A semaphore: at most `size` tasks run at once, and the others start in the order of their arrival. */
export class Semaphore {
  private running = 0;
  private readonly waiting = new Deque<() => void>();

  constructor(readonly size: number) {}

  /** If `signal` is aborted before the task starts, the task never runs and this rejects with the signal's reason. */
  async run<T>(task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    if (signal?.aborted) throw signal.reason;
    if (this.running < this.size) this.running++;
    else await this.acquire(signal);
    try {
      return await task();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.running--;
    }
  }

  private acquire(signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      const start = (): void => {
        signal?.removeEventListener('abort', leave);
        resolve();
      };
      const leave = (): void => {
        this.waiting.remove((waiter) => waiter === start);
        reject(signal!.reason);
      };
      signal?.addEventListener('abort', leave, { once: true });
      this.waiting.push(start);
    });
  }
}
