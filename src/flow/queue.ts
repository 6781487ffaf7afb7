import { SizeEstimator } from '../copy/size/size-estimate.js';
import { RailError, type EventHandler, type Meta } from '../index.js';
import { backoff } from '../delivery/retry/backoff.js';
import { checkKeys, checkNumber, checkOption, checkWhole, MAX_DELAY } from '../util/option-checks.js';
import { attempt } from './context.js';
import { abandon, abandonLoudly, checkListener, hold, Progress, wrap } from './wrapper.js';
import type { Choice, Held, Timer, Wrapped } from './wrapper.js';
import { Deque } from '../util/deque.js';

/** An event that the queue gave up on. */
export interface QueueFailure<T = any> {
  data: T;
  meta: Meta;
  /** What the last attempt threw, or `OVERFLOW`. */
  error: unknown;
  /** 0 if the queue was full. */
  attempts: number;
}

export interface QueueOptions<T = any> {
  /** How many events are handled at once. Default 1, which keeps their order. */
  concurrency?: number;
  /** Further attempts after a failure. Default 0. */
  retries?: number;
  /** Whether a failure is worth another attempt. Default: all are. */
  retryIf?: (error: any) => boolean;
  /** Milliseconds. The back-off starts at `minDelay` (default 100) and doubles up to `maxDelay` (default 30,000). */
  minDelay?: number;
  maxDelay?: number;
  /** How many events may wait. One more fails with `OVERFLOW`. Default 10,000, or fewer that weigh 128 MiB. */
  limit?: number;
  /** Gets each event that finally failed, before `rail.error` reports it. */
  onFailure?: (failure: QueueFailure<T>) => unknown;
}

export interface Queued<T = any, R = unknown> extends Wrapped<T, Promise<R>> {
  /** Events that have not started. */
  readonly waiting: number;
  /** Events that are being handled, or are between two attempts. */
  readonly running: number;
}

interface Job<T> extends Held<T> {
  attempts: number;
  /** What it weighs while it waits. */
  bytes: number;
  /** Set between two attempts. */
  timer?: Timer;
  /** Cancelled during an attempt, which is therefore its last. */
  cancelled?: boolean;
}

/** What the waiting events may weigh, unless `limit` is given. */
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

/** Hands events to `listener` in order, a few at a time, and retries those that fail. */
export function queue<T = any, R = unknown>(
  listener: EventHandler<T, R | PromiseLike<R>>,
  options: QueueOptions<T> = {},
): Queued<T, R> {
  checkListener(listener);
  const { concurrency, retries, retryIf, minDelay, maxDelay, limit, onFailure } = settingsOf(options);

  const progress = new Progress();
  const running = new Set<Job<T>>();
  const waiting = new Deque<Job<T>>();
  const scale = options.limit === undefined ? new SizeEstimator() : undefined;
  let waitingBytes = 0;

  /** `arriving` is a job that has only just come, so that this is still its emitter's context. */
  function advance(arriving?: Job<T>): void {
    while (running.size < concurrency && waiting.length) {
      const job = waiting.shift()!;
      waitingBytes -= job.bytes;
      running.add(job);
      void (job === arriving ? run(job) : job.context(() => run(job)));
    }
  }

  function giveUp({ data, meta, attempts, reject }: Job<T>, error: unknown): void {
    attempt(() => onFailure({ data, meta, error, attempts })).then(() => reject(error), reject);
  }

  async function run(job: Job<T>): Promise<void> {
    job.timer = undefined;
    job.attempts++;
    try {
      job.resolve(await attempt(() => listener(job.data, job.meta)));
    } catch (error) {
      try {
        if (job.attempts > retries || !retryIf(error) || job.cancelled) throw error;
        // The job keeps its place meanwhile, so that later events do not overtake it.
        job.timer = setTimeout(run, backoff(job.attempts - 1, minDelay, maxDelay), job);
        return;
      } catch (final) {
        giveUp(job, final);
      }
    }
    running.delete(job);
    advance();
  }

  /** Takes out the picked events, but not those in the middle of an attempt. */
  function take(pick: Choice<T>): Job<T>[] {
    const started = [...running].filter(pick);
    const resting = started.filter(({ timer }) => timer !== undefined);
    for (const job of started) job.cancelled = true;
    for (const job of resting) {
      clearTimeout(job.timer);
      running.delete(job);
    }
    const removed = waiting.remove(pick);
    for (const { bytes } of removed) waitingBytes -= bytes;
    advance();
    return [...resting, ...removed];
  }

  function receive(data: T, meta: Meta): Promise<unknown> {
    const job: Job<T> = Object.assign(hold(data, meta), { attempts: 0, bytes: 0 });
    progress.add(job.promise);
    const mustWait = running.size >= concurrency;
    if (mustWait && (waiting.length >= limit || waitingBytes > MAX_BYTES)) {
      const held = waiting.length >= limit ? `${limit} events` : `${MAX_BYTES >> 20} MiB of events`;
      giveUp(job, new RailError('OVERFLOW', `The queue is full: ${held} wait. Raise 'limit' or 'concurrency'`));
    } else {
      if (mustWait && scale) waitingBytes += job.bytes = scale.weigh(data) + scale.weigh(meta?.event);
      waiting.push(job);
      advance(job);
    }
    return job.promise;
  }

  const wrapped = wrap<T>(listener, receive, {
    flush: () => progress.finished(),
    drop: (pick) => abandon(take(pick)),
    dispose: (pick) => abandonLoudly(take(pick)),
  });
  return Object.defineProperties(wrapped, {
    waiting: { get: () => waiting.length },
    running: { get: () => running.size },
  }) as Queued<T, R>;
}
