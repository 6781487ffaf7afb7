import { backoff } from './backoff.js';

/** Tracks the consecutive failures of an operation that is retried until it succeeds. */
export class RetryState {
  failures = 0;
  private lastMessage: string | undefined;

  constructor(
    private readonly minDelay: number,
    private readonly maxDelay: number,
  ) {}

  /** Counts a failure, and returns how many milliseconds to wait before the next attempt. */
  nextDelay(): number {
    return backoff(this.failures++, this.minDelay, this.maxDelay);
  }

  /** Returns false if `cause` repeats the previous failure, so that an outage is reported once. */
  isNewFailure(cause: unknown): boolean {
    const previous = this.lastMessage;
    this.lastMessage = (cause as Error | undefined)?.message ?? '';
    return this.lastMessage !== previous;
  }

  /** Call this after a success. */
  reset(): void {
    this.failures = 0;
    this.lastMessage = undefined;
  }
}
