import { SizeEstimator } from '../copy/size/size-estimate.js';
import { RailError, type EventHandler, type Meta } from '../index.js';
import { backoff } from '../delivery/retry/backoff.js';
import { checkKeys, checkNumber, checkOption, checkWhole, MAX_DELAY } from '../util/option-checks.js';
import { callAsync } from './context.js';
import { cancelEvents, cancelAndReport, checkListener, createPendingEvent, RunningCalls, wrap } from './wrapper.js';
import type { EventSelector, PendingEvent, Timer, Wrapped } from './wrapper.js';
import { onAbandon } from '../internal/core-hooks.js';
import { Deque } from '../util/deque.js';

/** An event that ran out of attempts, or that the full queue refused. */
export interface QueueFailure<T = any> {
  data: T;
  meta: Meta;
  /** What the last attempt threw, or `OVERFLOW`. */
  error: unknown;
  /** How many times the listener was called. This is 0 if the queue was full. */
  attempts: number;
}

export interface QueueOptions<T = any> {
  /** How many events are handled at once. Default 1, which keeps their order. */
  concurrency?: number;
  /** How many times a failed event is tried again. Default 0. */
  retries?: number;
  /** Decides whether a failure is retried. By default, every failure is. */
  retryIf?: (error: any) => boolean;
  /** The delay before the first retry, in milliseconds. It doubles after each failure. Default 100. */
  minDelay?: number;
  /** The longest delay between two attempts, in milliseconds. Default 30,000. */
  maxDelay?: number;
  /** How many events may wait. Further events fail with `OVERFLOW`. Default: 10,000 events or 128 MiB. */
  limit?: number;
  /** Called for each event that failed for good, before `rail.error` reports it. */
  onFailure?: (failure: QueueFailure<T>) => unknown;
}

export interface Queued<T = any, R = unknown> extends Wrapped<T, Promise<R>> {
  /** The number of events that have not started. */
  readonly waiting: number;
  /** The number of events that are being handled or are waiting for a retry. */
  readonly running: number;
}

interface Job<T> extends PendingEvent<T> {
  attempts: number;
  /** The estimated size of the event, which counts against `MAX_BYTES` while it waits. */
  bytes: number;
  /** Set while the job waits for a retry. */
  timer?: Timer;
  /** The job was cancelled during an attempt, so it is not retried. */
  cancelled?: boolean;
}

/** The limit on the estimated size of the waiting events. It applies only if `limit` is not given. */
const MAX_BYTES = 128 * 2 ** 20;

function settingsOf<T>(options: QueueOptions<T>): Required<QueueOptions<T>> {
  checkKeys(options, ['concurrency', 'retries', 'retryIf', 'minDelay', 'maxDelay', 'limit', 'onFailure']);
  const { concurrency = 1, retries = 0, limit = 10_000, retryIf = () => true, onFailure = () => {} } = options;
  const { minDelay = Math.min(100, options.maxDelay ?? 100), maxDelay = Math.max(30_000, minDelay) } = options;
  checkWhole(concurrency, 'concurrency', 1);
  checkWhole(retries, 'retries', 0);
  checkWhole(limit, 'limit', 0);
  checkNumber(minDelay, 'minDelay', 0, MAX_DELAY);
  checkNumber(maxDelay, 'maxDelay', minDelay, MAX_DELAY);
  checkOption(typeof retryIf === 'function', 'retryIf', 'a function');
  checkOption(typeof onFailure === 'function', 'onFailure', 'a function');
  return { concurrency, retries, retryIf, minDelay, maxDelay, limit, onFailure };
}

/**
 * Passes events to `listener` in order, at most `concurrency` at a time, and retries those that fail.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { queue } from 'rail-bus/flow';
 *
 * declare function sendMail(address: string): Promise<void>;
 *
 * const rail = new Rail();
 * rail.on('mail.send', queue(sendMail, { concurrency: 4, retries: 3 }));
 * ```
 */
export function queue<T = any, R = unknown>(
  listener: EventHandler<T, R | PromiseLike<R>>,
  options: QueueOptions<T> = {},
): Queued<T, R> {
  checkListener(listener);
  const { concurrency, retries, retryIf, minDelay, maxDelay, limit, onFailure } = settingsOf(options);

  const progress = new RunningCalls();
  const running = new Set<Job<T>>();
  const waiting = new Deque<Job<T>>();
  const estimator = options.limit === undefined ? new SizeEstimator() : undefined;
  let waitingBytes = 0;

  /** Starts waiting jobs. The emit of `arriving` is still on the stack, so its async context need not be restored. */
  function advance(arriving?: Job<T>): void {
    while (running.size < concurrency && waiting.length) {
      const job = waiting.shift()!;
      waitingBytes -= job.bytes;
      running.add(job);
      void (job === arriving ? run(job) : job.context(() => run(job)));
    }
  }

  function giveUp({ data, meta, attempts, reject }: Job<T>, error: unknown): void {
    callAsync(() => onFailure({ data, meta, error, attempts })).then(() => reject(error), reject);
  }

  async function run(job: Job<T>): Promise<void> {
    job.timer = undefined;
    job.attempts++;
    try {
      job.resolve(await callAsync(() => listener(job.data, job.meta)));
    } catch (error) {
      try {
        if (job.attempts > retries || !retryIf(error) || job.cancelled) throw error;
        // The job stays in `running` while it waits, so that later events do not overtake it.
        job.timer = setTimeout(run, backoff(job.attempts - 1, minDelay, maxDelay), job);
        return;
      } catch (final) {
        giveUp(job, final);
      }
    }
    running.delete(job);
    advance();
  }

  /** Removes and returns the selected jobs. A job that is in the middle of an attempt finishes that attempt instead. */
  function take(pick: EventSelector<T>): Job<T>[] {
    const started = [...running].filter(pick);
    const awaitingRetry = started.filter(({ timer }) => timer !== undefined);
    for (const job of started) job.cancelled = true;
    for (const job of awaitingRetry) {
      clearTimeout(job.timer);
      running.delete(job);
    }
    const removed = waiting.remove(pick);
    for (const { bytes } of removed) waitingBytes -= bytes;
    advance();
    return [...awaitingRetry, ...removed];
  }

  /** Drops a request whose caller has stopped waiting, unless an attempt is running. That attempt is its last. */
  function dropRequest(job: Job<T>): void {
    // Requests usually time out in order, and taking the first one avoids a search of the whole queue.
    if (job !== waiting.first) return void cancelEvents(take((each) => each === job));
    waitingBytes -= waiting.shift()!.bytes;
    cancelEvents([job]);
  }

  function receive(data: T, meta: Meta): Promise<unknown> {
    const job: Job<T> = Object.assign(createPendingEvent(data, meta), { attempts: 0, bytes: 0 });
    progress.add(job.promise);
    const mustWait = running.size >= concurrency;
    if (mustWait && (waiting.length >= limit || waitingBytes > MAX_BYTES)) {
      const amount = waiting.length >= limit ? `${limit} events` : `${MAX_BYTES >> 20} MiB of events`;
      giveUp(
        job,
        new RailError('OVERFLOW', `The queue is full: ${amount} are waiting. Raise 'limit' or 'concurrency'`),
      );
    } else {
      if (mustWait && estimator) waitingBytes += job.bytes = estimator.weigh(data) + estimator.weigh(meta?.event);
      waiting.push(job);
      advance(job);
    }
    return meta?.kind === 'request' ? onAbandon(job.promise, () => dropRequest(job)) : job.promise;
  }

  const wrapped = wrap<T>(listener, receive, {
    flush: () => progress.finished(),
    drop: (pick) => cancelEvents(take(pick)),
    dispose: (pick) => cancelAndReport(take(pick)),
  });
  return Object.defineProperties(wrapped, {
    waiting: { get: () => waiting.length },
    running: { get: () => running.size },
  }) as Queued<T, R>;
}
