/** Allows `rate` actions a second on average, and a burst of one second's worth. It starts full. */
export class TokenBucket {
  private tokens: number;
  private refilledAt = 0;

  constructor(private readonly rate: number) {
    this.tokens = rate;
  }

  get isEmpty(): boolean {
    return this.tokens < 1;
  }

  /** Adds the tokens that have accrued by `now`, in milliseconds. A clock that was set back adds none. */
  refill(now: number): void {
    this.tokens = Math.min(this.rate, this.tokens + (Math.max(0, now - this.refilledAt) * this.rate) / 1000);
    this.refilledAt = now;
  }

  take(): void {
    this.tokens--;
  }
}
