/** A clock, and waits that leave no timer behind. */

/** Milliseconds on a clock that is never set back, where there is one: Node 14 has no global `performance`. */
export const now = (): number => (globalThis.performance ?? Date).now();

/** Settles as `work` does, or after `delay` ms as `late` does. */
export function withTimeout<T>(work: PromiseLike<T>, delay: number, late: () => T): Promise<T> {
  let timer: ReturnType<typeof setTimeout>;
  const expiry = new Promise((resolve) => (timer = setTimeout(resolve, delay))).then(late);
  return Promise.race([work, expiry]).finally(() => clearTimeout(timer));
}

/** Lets the event loop run its I/O. */
export const nextTurn = (): Promise<unknown> =>
  new Promise((resolve) => (typeof setImmediate === 'function' ? setImmediate(resolve) : setTimeout(resolve)));

/** A sleep that `ring` cuts short. A ring while nobody sleeps cuts the next one short, so none is missed. */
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
