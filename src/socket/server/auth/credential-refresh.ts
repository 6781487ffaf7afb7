/** Tracks when a connection's credentials expire, and asks the client for new ones. One request is open at a time. */
import { MAX_DELAY } from '../../../util/option-checks.js';

/** New credentials are requested this many milliseconds before expiry, or halfway to the expiry if that is later. */
const REFRESH_LEAD_TIME = 30_000;

/** Milliseconds to wait after a renewal that did not extend the expiry. */
const RETRY_DELAY = 1000;

export interface RefreshOwner {
  /** Asks the client for new credentials. */
  requestCredentials(): void;
  /** Verifies new credentials. Resolves with their expiry, or with `undefined` to try again. It never rejects. */
  verifyRenewal(credentials: unknown): Promise<number | undefined>;
  /** The new expiry is in force. */
  renewed(): void;
  /** The client did not supply new credentials in time. */
  renewalOverdue(): void;
}

export class CredentialRefresh {
  private state: 'idle' | 'asked' | 'checking' | 'ended' = 'idle';
  private requestAt = Infinity;
  /** When the answer to a `refresh` is overdue. */
  private refreshBy = Infinity;
  /** Whether `refresh` was called after the open request was sent. The answer to that request may then be stale. */
  private needsAnotherRequest = false;
  private timer: NodeJS.Timeout | undefined;

  /**
   * `graceTime` is how long a client with expired credentials stays connected, in milliseconds. It is 0 for a client
   * that is too old to renew them.
   */
  constructor(
    private readonly owner: RefreshOwner,
    public expiry: number,
    private readonly graceTime: number,
  ) {
    this.plan(0);
  }

  /** Whether `refresh` has withdrawn the credentials, and no new ones are in force yet. */
  get isWithdrawn(): boolean {
    return this.refreshBy !== Infinity;
  }

  /** Expiry is read from the clock, because a timer may fire late. */
  get isExpired(): boolean {
    return this.isWithdrawn || (this.expiry !== Infinity && Date.now() >= this.expiry);
  }

  refresh(): void {
    this.refreshBy = Math.min(this.refreshBy, Date.now() + this.graceTime);
    this.needsAnotherRequest = this.state !== 'idle';
    this.requestAt = 0;
    this.tick();
  }

  /** Takes the client's answer, which is `undefined` if its `auth` failed. Returns whether an answer was expected. */
  answer(credentials: unknown): boolean {
    if (this.state !== 'asked') return false;
    this.state = 'checking';
    if (credentials === undefined) this.settle(undefined);
    else void this.owner.verifyRenewal(credentials).then((expiry) => this.settle(expiry));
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
    if (expiry !== undefined && !this.needsAnotherRequest) this.refreshBy = Infinity;
    this.plan(isLater ? 0 : RETRY_DELAY);
    if (expiry !== undefined) this.owner.renewed();
  }

  /** Schedules the next request for credentials. It waits at least `minDelay` ms, unless they expire sooner. */
  private plan(minDelay: number): void {
    const left = this.expiry - Date.now();
    let wait = left > 0 ? Math.min(left, Math.max(minDelay, left / 2, left - REFRESH_LEAD_TIME)) : minDelay;
    if (this.refreshBy < Infinity) wait = this.needsAnotherRequest ? 0 : Math.min(wait, RETRY_DELAY);
    this.needsAnotherRequest = false;
    this.requestAt = this.graceTime ? Date.now() + wait : Infinity;
    this.setTimer();
  }

  private get overdueAt(): number {
    return Math.min(this.refreshBy, this.expiry + this.graceTime);
  }

  private setTimer(): void {
    clearTimeout(this.timer);
    const next = Math.min(this.overdueAt, this.state === 'idle' ? this.requestAt : Infinity);
    if (next < Infinity)
      this.timer = setTimeout(() => this.tick(), Math.max(0, Math.min(next - Date.now(), MAX_DELAY)));
  }

  private tick(): void {
    if (this.state === 'ended') return;
    if (Date.now() >= this.overdueAt) return this.owner.renewalOverdue();
    const isDue = this.state === 'idle' && Date.now() >= this.requestAt;
    if (isDue) this.state = 'asked';
    this.setTimer();
    if (isDue) this.owner.requestCredentials();
  }
}
