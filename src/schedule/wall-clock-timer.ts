/**
 * `setTimeout` overflows after 24.8 days, pauses while the machine sleeps, and ignores changes to the clock. So a long
 * wait is split into sleeps of at most this many milliseconds, and the clock is checked after each.
 */
const MAX_SLEEP = 60_000;

/** A timer that fires at a time of the system clock, rather than after a delay. */
export class WallClockTimer {
  /** Epoch milliseconds, while it is set. */
  due: number | undefined;
  private timer: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly onDue: (due: number) => void) {}

  /**
   * Sets the timer. If the clock is later set back, the due time is moved so that it is never more than `maxWait` away.
   */
  set(due: number | undefined, maxWait = Infinity): void {
    clearTimeout(this.timer);
    this.due = due;
    if (due === undefined) return;
    const wake = (): void => {
      const now = Date.now();
      if (now < due) return this.set(Math.min(due, now + maxWait), maxWait);
      this.due = undefined;
      this.onDue(due);
    };
    this.timer = setTimeout(wake, Math.max(0, Math.min(Math.ceil(due - Date.now()), MAX_SLEEP)));
  }

  clear(): void {
    this.set(undefined);
  }
}
