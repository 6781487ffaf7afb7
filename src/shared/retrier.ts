import { backoff } from './backoff.js';
import { Alarm } from './time.js';

/** Runs a reader's step until it is stopped. After a failure it backs off, and it reports each kind once an outage. */
export class Retrier {
  stopped = false;
  private readonly pause = new Alarm();

  constructor(private readonly report: (cause: unknown) => void) {}

  async repeat(step: () => Promise<void>): Promise<void> {
    let failures = 0;
    let reported: unknown;
    while (!this.stopped) {
      try {
        await step();
        failures = 0;
      } catch (cause: any) {
        if (this.stopped) return;
        if (!failures || cause?.message !== reported) this.report(cause);
        reported = cause?.message;
        await this.pause.sleep(backoff(failures++, 50, 2000));
      }
    }
  }

  stop(): void {
    this.stopped = true;
    this.pause.ring();
  }
}
