/** How long a connection's credentials hold, and the asking for fresh ones. One question is open at a time. */
import { MAX_DELAY } from '../../../util/option-checks.js';

/** Fresh credentials are asked for this many milliseconds before expiry, or half-way there if that is later. */
const LEAD = 30_000;

/** Milliseconds between questions that bring no later expiry. */
const RETRY = 1000;

export interface LeaseOwner {
  /** Asks the client. */
  ask(): void;
  /** Resolves with the new expiry, or with nothing if it is to be tried again. It never rejects. */
  adopt(credentials: unknown): Promise<number | undefined>;
  /** The new expiry is in force. */
  renewed(): void;
  /** The client has not brought fresh credentials in time. */
  lapse(): void;
}

export class Lease {
  private state: 'idle' | 'asked' | 'checking' | 'ended' = 'idle';
  private askAt = Infinity;
  /** When the answer to a `refresh` is overdue. */
  private refreshBy = Infinity;
  /** Whether a `refresh` came after the open question, whose answer may therefore be stale. */
  private askAgain = false;
  private timer: NodeJS.Timeout | undefined;

  /** `patience` is how long an overdue client stays connected, in milliseconds; 0 for one that cannot be asked. */
  constructor(
    private readonly owner: LeaseOwner,
    private expiry: number,
    private readonly patience: number,
  ) {
    this.plan(0);
  }

  /** A `refresh` ends the credentials at once. Their expiry goes by the clock, since a timer may be late. */
  get isExpired(): boolean {
    return this.refreshBy !== Infinity || (this.expiry !== Infinity && Date.now() >= this.expiry);
  }

  refresh(): void {
    this.refreshBy = Math.min(this.refreshBy, Date.now() + this.patience);
    this.askAgain = this.state !== 'idle';
    this.askAt = 0;
    this.tick();
  }

  /** Takes the client's answer, which is nothing if its `auth` failed. Returns whether it was asked for. */
  answer(credentials: unknown): boolean {
    if (this.state !== 'asked') return false;
    this.state = 'checking';
    if (credentials === undefined) this.settle(undefined);
    else void this.owner.adopt(credentials).then((expiry) => this.settle(expiry));
    return true;
  }

  end(): void {
    this.state = 'ended';
    clearTimeout(this.timer);
  }

  private settle(expiry: number | undefined): void {
    if (this.state === 'ended') return;
    const isLater = expiry !== undefined && expiry > this.expiry;
    this.state = 'idle';
    this.expiry = expiry ?? this.expiry;
    if (expiry !== undefined && !this.askAgain) this.refreshBy = Infinity;
    this.plan(isLater ? 0 : RETRY);
    if (expiry !== undefined) this.owner.renewed();
  }

  /** Sets the time of the next question: no sooner than `least` ms from now, unless the expiry is. */
  private plan(least: number): void {
    const left = this.expiry - Date.now();
    let wait = left > 0 ? Math.min(left, Math.max(least, left / 2, left - LEAD)) : least;
    if (this.refreshBy < Infinity) wait = this.askAgain ? 0 : Math.min(wait, RETRY);
    this.askAgain = false;
    this.askAt = this.patience ? Date.now() + wait : Infinity;
    this.arm();
  }

  private get lapseAt(): number {
    return Math.min(this.refreshBy, this.expiry + this.patience);
  }

  private arm(): void {
    clearTimeout(this.timer);
    const next = Math.min(this.lapseAt, this.state === 'idle' ? this.askAt : Infinity);
    if (next < Infinity)
      this.timer = setTimeout(() => this.tick(), Math.max(0, Math.min(next - Date.now(), MAX_DELAY)));
  }

  private tick(): void {
    if (this.state === 'ended') return;
    if (Date.now() >= this.lapseAt) return this.owner.lapse();
    const isDue = this.state === 'idle' && Date.now() >= this.askAt;
    if (isDue) this.state = 'asked';
    this.arm();
    if (isDue) this.owner.ask();
  }
}
