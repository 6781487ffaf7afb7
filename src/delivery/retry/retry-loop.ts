import { backoff } from './backoff.js';
import { InterruptibleSleep } from '../../util/time.js';

const MIN_DELAY = 50;

/** Runs a reader's step until it is stopped. After a failure it backs off, and it reports each kind once an outage. */
export class RetryLoop {
  stopped = false;
  /** Rings only to stop, so that nothing else cuts a back-off short. */
  private readonly pause = new InterruptibleSleep();

  constructor(
    private readonly report: (cause: unknown) => void,
    private readonly maxDelay = 2000,
  ) {}

  /** Tries `action` until it has succeeded once. */
  once(action: () => Promise<void>): Promise<void> {
    return this.repeat(action, true);
  }

  async repeat(step: () => Promise<void>, isOnce = false): Promise<void> {
    let failures = 0;
    let reported: unknown;
    while (!this.stopped) {
      try {
        await step();
        if (isOnce) return;
        failures = 0;
      } catch (cause: any) {
        if (this.stopped) return;
        if (!failures || cause?.message !== reported) this.report(cause);
        reported = cause?.message;
        await this.backOff(failures++);
      }
    }
  }

  /** Waits before retry number `attempt`, or until it is stopped. */
  async backOff(attempt: number): Promise<void> {
    if (!this.stopped) await this.pause.sleep(backoff(attempt, MIN_DELAY, this.maxDelay));
  }

  stop(): void {
    this.stopped = true;
    this.pause.interrupt();
  }
}
