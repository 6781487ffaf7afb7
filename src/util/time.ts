/** A clock, and waits that leave no timer behind. */

/** Returns milliseconds on a monotonic clock. Node 14 has no global `performance`, so it falls back to `Date`. */
export const now = (): number => (globalThis.performance ?? Date).now();

/** Settles like `work`. If that takes more than `delay` milliseconds, it settles with the result of calling `late`. */
export function withTimeout<T>(work: PromiseLike<T>, delay: number, late: () => T): Promise<T> {
  let timer: ReturnType<typeof setTimeout>;
  const expiry = new Promise((resolve) => (timer = setTimeout(resolve, delay))).then(late);
  return Promise.race([work, expiry]).finally(() => clearTimeout(timer));
}

/** Lets the event loop run its I/O. */
export const nextTurn = (): Promise<unknown> =>
  new Promise((resolve) => (typeof setImmediate === 'function' ? setImmediate(resolve) : setTimeout(resolve)));

/** A sleep that `interrupt` ends early. An interrupt between two sleeps ends the next one, so none is missed. */
export class InterruptibleSleep {
  private isInterrupted = false;
  private wake: (() => void) | undefined;

  readonly interrupt = (): void => {
    this.isInterrupted = true;
    this.wake?.();
  };

  async sleep(delay: number): Promise<void> {
    if (!this.isInterrupted) {
      let timer: ReturnType<typeof setTimeout> | undefined;
      await new Promise<void>((resolve) => (timer = setTimeout((this.wake = resolve), delay)));
      clearTimeout(timer);
    }
    this.isInterrupted = false;
    this.wake = undefined;
  }
}
