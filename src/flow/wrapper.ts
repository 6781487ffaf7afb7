/**
 * The code that `batch`, `debounce`, `queue` and `throttle` share. A wrapper has no reference to a bus. It returns a
 * promise for each event that it delays, and the bus reports a rejection of that promise like any listener's failure.
 */
import { RailError, type Meta } from '../index.js';
import { captureContext, type ContextRunner } from './context.js';
import { ON_UNSUBSCRIBE } from '../internal/symbols.js';

export type Timer = ReturnType<typeof setTimeout> | undefined;

/** A listener that delays events before it passes them to the listener that it wraps. */
export interface Wrapped<T = any, Result = unknown> {
  (data: T, meta: Meta): Result;
  /** Delivers the pending events, and resolves when the listener has finished. Failures go to `rail.error`. */
  flush(): Promise<void>;
  /** Drops the pending events, and returns their data. The wrapper stays usable. */
  cancel(): T[];
}

/** An event that a wrapper has delayed, and the promise that it returned to the bus for that event. */
export interface PendingEvent<T> {
  data: T;
  meta: Meta;
  /** The emitter's async context, in which the listener is to run. */
  context: ContextRunner;
  promise: Promise<unknown>;
  resolve(result?: unknown): void;
  reject(cause: unknown): void;
}

export function createPendingEvent<T>(data: T, meta: Meta): PendingEvent<T> {
  const pending = { data, meta, context: captureContext() } as PendingEvent<T>;
  pending.promise = new Promise((resolve, reject) => Object.assign(pending, { resolve, reject }));
  return pending;
}

/** Whether the emitter waits for the outcome. `meta` is missing when something other than a bus calls the wrapper. */
export const isAwaited = ({ meta }: PendingEvent<unknown>): boolean =>
  meta?.kind === 'emitAsync' || meta?.kind === 'request';

/** Selects some of the pending events. */
export type EventSelector<T> = (event: PendingEvent<T>) => boolean;

export const all = (): boolean => true;

/** Removes the selected items from `list`, and returns them. */
export function takeFrom<Item>(list: Item[], pick: (item: Item) => boolean): Item[] {
  const taken: Item[] = [];
  for (const item of list.splice(0)) (pick(item) ? taken : list).push(item);
  return taken;
}

/** Tracks the listener calls that have not finished, so that `flush` can wait for them. */
export class RunningCalls {
  private readonly open = new Set<Promise<unknown>>();

  add(work: unknown): void {
    const forget = (): unknown => this.open.delete(settled);
    const settled: Promise<unknown> = Promise.resolve(work).then(forget, forget);
    this.open.add(settled);
  }

  /** Waits for the work that has been added so far. Work that is added later is not awaited. */
  async finished(): Promise<void> {
    await Promise.all(this.open);
  }
}

export const cancellation = (count: number): RailError =>
  new RailError(
    'CANCELLED',
    `Dropped ${count} waiting event${count === 1 ? '' : 's'}. Await flush() first to keep them`,
    {
      count,
    },
  );

/** Settles events that will never be handled. An emitter that awaits one gets `CANCELLED` rather than a success. */
export function cancelEvents<T>(events: PendingEvent<T>[]): T[] {
  const error = cancellation(events.length);
  for (const event of events) {
    if (isAwaited(event)) event.reject(error);
    else event.resolve();
  }
  return events.map(({ data }) => data);
}

/**
 * Cancels events for `batch` and `queue`, which promise to handle every event. If no emitter awaits one of the events,
 * this throws one `CANCELLED` error, which the bus reports.
 */
export function cancelAndReport(events: PendingEvent<unknown>[]): void {
  cancelEvents(events);
  if (events.length && !events.some(isAwaited)) throw cancellation(events.length);
}

export function checkListener(listener: unknown): void {
  if (typeof listener !== 'function') throw new RailError('INVALID_LISTENER', 'The listener must be a function');
}

type HasEnded = (event: string) => boolean;

/**
 * Whether the event arrived through a subscription that has ended. A wrapper inside `batch` has an array of `meta`, and
 * a wrapper that was called directly has no `meta`.
 */
const isUnsubscribed = ({ meta }: PendingEvent<unknown>, hasEnded: HasEnded): boolean =>
  [meta].flat().every((each) => typeof each?.event !== 'string' || hasEnded(each.event));

interface Controls<T> {
  flush(): Promise<void>;
  /** Drops the selected events, and returns their data. */
  drop(pick: EventSelector<T>): T[];
  /** Replaces `drop` for events whose subscription has ended. */
  dispose?(pick: EventSelector<T>): unknown;
}

/** Adds the controls to `receive`. If `listener` is a wrapper too, flushing and unsubscribing are passed on to it. */
export function wrap<T>(
  listener: object,
  receive: (data: T, meta: Meta) => unknown,
  { flush, drop, dispose = drop }: Controls<T>,
): Wrapped<T> {
  const inner = listener as Partial<Wrapped> & {
    [ON_UNSUBSCRIBE]?: (closing?: boolean, hasEnded?: HasEnded) => unknown;
  };
  return Object.assign(receive, {
    async flush() {
      await Promise.all([flush(), inner[ON_UNSUBSCRIBE] && inner.flush?.()]);
    },
    cancel: () => drop(all),
    [ON_UNSUBSCRIBE](closing?: boolean, hasEnded: HasEnded = all) {
      try {
        dispose((event) => isUnsubscribed(event, hasEnded));
      } finally {
        inner[ON_UNSUBSCRIBE]?.(closing, hasEnded);
      }
    },
  });
}
