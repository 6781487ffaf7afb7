import { InterruptibleSleep } from '../../util/time.js';
import { backoff } from './backoff.js';
import { RetryState } from './retry-state.js';

const MIN_DELAY = 50;

/** Repeats a step until it is stopped. After a failure it backs off, and it reports each distinct failure once. */
export class RetryLoop {
  stopped = false;
  /** Only `stop` interrupts it, so that nothing else shortens a back-off. */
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
    const retries = new RetryState(MIN_DELAY, this.maxDelay);
    while (!this.stopped) {
      try {
        await step();
        if (isOnce) return;
        retries.reset();
      } catch (cause) {
        if (this.stopped) return;
        if (retries.isNewFailure(cause)) this.report(cause);
        if (!this.stopped) await this.pause.sleep(retries.nextDelay());
      }
    }
  }

  /** Waits before retry number `attempt`, or until the loop is stopped. */
  async backOff(attempt: number): Promise<void> {
    if (!this.stopped) await this.pause.sleep(backoff(attempt, MIN_DELAY, this.maxDelay));
  }

  stop(): void {
    this.stopped = true;
    this.pause.interrupt();
  }
}
