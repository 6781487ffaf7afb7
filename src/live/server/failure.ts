import { backoff } from '../../delivery/retry/backoff.js';
import { LOAD_FAILED } from '../protocol.js';

/** What a client is told. */
export interface Failure {
  readonly code: string;
  readonly message: string;
}

/** A client hears of an outage only if it outlasts this many attempts, so that a restart shows no error. */
const QUIET_ATTEMPTS = 3;

/** The failures in a row of something that is tried until it works. */
export class Attempts {
  private count = 0;
  private reported: string | undefined;

  /** Counts a failure, and returns the milliseconds to wait. */
  delay(): number {
    return backoff(this.count++, 200, 10_000);
  }

  /** Whether this is not the same failure as the last. */
  isNews(cause: unknown): boolean {
    const earlier = this.reported;
    this.reported = (cause as Error | undefined)?.message ?? '';
    return this.reported !== earlier;
  }

  /** What to tell a client of an error that is not for its eyes. */
  outage(list: string): Failure | undefined {
    if (this.count < QUIET_ATTEMPTS) return;
    return { code: LOAD_FAILED, message: `List '${list}' could not be loaded. The server's log has the cause` };
  }

  succeed(): void {
    this.count = 0;
    this.reported = undefined;
  }
}
