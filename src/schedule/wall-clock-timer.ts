/**
 * A timer overflows after 24.8 days, stands still while the machine sleeps, and knows nothing of changes to the clock.
 * So a long wait is made of short ones, with a look at the clock after each.
 */
const MAX_NAP = 60_000;

export class WallClockTimer {
  /** Epoch milliseconds, while it is set. */
  due: number | undefined;
  private timer: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly ring: (due: number) => void) {}

  /** If the clock is set back, the alarm is moved so that it is never more than `maxWait` away. */
  set(due: number | undefined, maxWait = Infinity): void {
    clearTimeout(this.timer);
    this.due = due;
    if (due === undefined) return;
    const wake = (): void => {
      const now = Date.now();
      if (now < due) return this.set(Math.min(due, now + maxWait), maxWait);
      this.due = undefined;
      this.ring(due);
    };
    this.timer = setTimeout(wake, Math.max(0, Math.min(Math.ceil(due - Date.now()), MAX_NAP)));
  }

  clear(): void {
    this.set(undefined);
  }
}
