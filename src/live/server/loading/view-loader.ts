/**
 * Decides when a view loads. It waits for a free slot, pauses between loads, applies the time limit, and retries after
 * a failure.
 */
import { TABLE_BUSY } from '../../../internal/change-stream.js';
import { now } from '../../../util/time.js';
import { isRefusal, isSourceUnavailable, ListRetries, type ListFailure, type ListRefusal } from '../failure.js';
import type { ListResources } from './list-resources.js';

export interface LoadAttempt {
  /** The time limit, in milliseconds. */
  readonly timeout: number;
  /** Aborted once the rows are no longer wanted. */
  readonly signal: AbortSignal;
  /** Keeps the load's slot until `work` has settled too. */
  keepSlot(work: Promise<unknown>): void;
}

export interface LoadTarget<Result> {
  /** The user under whom the load is queued. */
  user(): string;
  read(attempt: LoadAttempt): Promise<Result>;
  /** Runs between `read` and `show`, without a slot. */
  prepare(result: Result): Promise<void> | void;
  /** May throw a `ListRefusal`. */
  show(result: Result): void;
  /** Called when the list is denied, misconfigured or over a limit. */
  refuse(failure: ListFailure): void;
  /** The load will be tried again. `failure` is what clients should be told, once the outage has lasted. */
  interrupt(failure: ListFailure | undefined): void;
}

/**
 * All retries are queued under this one user name, so that loads which keep failing cannot crowd out those that work.
 */
const RETRIES = '\0retries';

/** The bounds of the delay before retrying a locked table, in milliseconds. */
const MIN_BUSY_DELAY = 25;
const MAX_BUSY_DELAY = 1000;

/** After a load that exceeded a limit, the next one waits at least this many times as long as that load took. */
const REFUSAL_DELAY_FACTOR = 4;

export class ViewLoader<Result> {
  /** Whether the view needs a load that has not started yet. */
  isDirty = false;
  private attempt: AbortController | undefined;
  private attempts = 0;
  private readonly retries = new ListRetries();
  private busySince: number | undefined;
  private duration = 0;
  /**
   * No load starts before this time. A view pauses for as long as its last load took, so it loads half the time at
   * most.
   */
  private notBefore = 0;
  private unschedule: (() => void) | undefined;
  private isClosed = false;
  /** For each waiter, how many loads had started when it began to wait. */
  private readonly waiters = new Map<object, { attempts: number; resolve(): void }>();

  constructor(
    private readonly list: string,
    private readonly resources: ListResources,
    private readonly report: (cause: unknown) => void,
    private readonly target: LoadTarget<Result>,
  ) {}

  /** Whether no load is needed or running. */
  get isIdle(): boolean {
    return !this.isDirty && !this.attempt;
  }

  /** Asks for a load that starts after this call. */
  request(): void {
    if (this.isDirty) return;
    this.isDirty = true;
    if (!this.attempt) this.schedule();
  }

  /** Like `request`, but discards the load that is running. */
  restart(): void {
    this.abort();
    this.isDirty = true;
    this.schedule();
  }

  /**
   * Resolves once the view has finished every load that was requested before this call. It replaces `waiter`'s earlier
   * wait.
   */
  caughtUp(waiter: object): Promise<void> | undefined {
    if (this.isIdle) return;
    return new Promise((resolve) => this.waiters.set(waiter, { attempts: this.attempts, resolve }));
  }

  forget(waiter: object): void {
    this.waiters.delete(waiter);
  }

  /** Handles the failure of a load, or a limit that the view has exceeded between loads. */
  fail(cause: unknown): void {
    this.abort();
    if (this.isClosed) return;
    if (isRefusal(cause)) this.refuse(cause);
    else if (!this.retryIfLocked(cause)) this.retryAfterOutage(cause);
    this.schedule();
  }

  close(): void {
    this.isClosed = true;
    this.abort();
    this.unschedule?.();
  }

  private abort(): void {
    this.attempt?.abort();
    this.attempt = undefined;
  }

  private schedule(): void {
    this.unschedule?.();
    if (this.isClosed || !this.isDirty) return;
    const delay = this.notBefore - now();
    if (delay < 1) return this.enqueue();
    const timer = setTimeout(() => this.enqueue(), Math.ceil(delay));
    this.unschedule = () => clearTimeout(timer);
  }

  private enqueue(): void {
    const isRetry = this.retries.failures > 0 || this.busySince !== undefined;
    const job = { run: () => this.run(), rerunOf: this.attempts > 0 && !isRetry ? this.list : undefined };
    this.unschedule = this.resources.loads.enqueue(isRetry ? RETRIES : this.target.user(), job);
  }

  /** Resolves when the load has really ended, which may be long after it has timed out. */
  private async run(): Promise<void> {
    const started = now();
    const attempt = (this.attempt = new AbortController());
    const kept: Promise<unknown>[] = [];
    this.isDirty = false;
    this.attempts++;
    this.resources.loadCount++;
    const reading = this.target.read({
      timeout: this.resources.limits.loadTime,
      signal: attempt.signal,
      keepSlot: (work) => void kept.push(work),
    });
    void this.complete(attempt.signal, reading, started);
    await Promise.allSettled([reading]);
    await Promise.allSettled(kept);
  }

  private async complete(signal: AbortSignal, reading: Promise<Result>, started: number): Promise<void> {
    try {
      const result = await this.resources.inTime(reading, `Loading list '${this.list}'`).finally(() => {
        this.duration = now() - started;
        this.notBefore = now() + this.duration;
      });
      if (!signal.aborted) await this.target.prepare(result);
      if (signal.aborted) return;
      this.attempt = undefined;
      this.target.show(result);
    } catch (cause) {
      if (!signal.aborted) this.fail(cause);
      return;
    }
    this.retries.reset();
    this.busySince = undefined;
    this.schedule();
    this.releaseWaiters();
  }

  private refuse({ failure, problem }: ListRefusal): void {
    this.busySince = undefined;
    if (problem) {
      if (this.retries.isNewFailure(problem)) this.report(problem);
      this.notBefore = now() + Math.max(this.retries.nextDelay(), REFUSAL_DELAY_FACTOR * this.duration);
    } else {
      this.retries.reset();
    }
    // Other lists may free memory at any time. Every other refusal stands until the list's tables change.
    if (failure.code === 'OVERFLOW') this.isDirty = true;
    this.target.refuse(failure);
    this.releaseWaiters();
  }

  /**
   * Schedules a retry if `cause` is a locked table, and returns whether it did. After `loadTime`, a lock counts as a
   * failure.
   */
  private retryIfLocked(cause: unknown): boolean {
    if ((cause as { code?: unknown } | undefined)?.code !== TABLE_BUSY) return false;
    const waited = now() - (this.busySince ??= now());
    if (waited > this.resources.limits.loadTime) return false;
    this.notBefore = now() + Math.min(MIN_BUSY_DELAY + waited, MAX_BUSY_DELAY);
    this.isDirty = true;
    this.target.interrupt(undefined);
    return true;
  }

  private retryAfterOutage(cause: unknown): void {
    if (!isSourceUnavailable(cause) && this.retries.isNewFailure(cause)) this.report(cause);
    this.isDirty = true;
    this.target.interrupt(this.retries.outage(this.list));
    this.notBefore = now() + this.retries.nextDelay();
  }

  private releaseWaiters(): void {
    for (const [waiter, { attempts, resolve }] of this.waiters) {
      // This waiter began to wait during the load, and another load is due, so it waits for that one.
      if (this.isDirty && attempts === this.attempts) continue;
      this.waiters.delete(waiter);
      resolve();
    }
  }
}
