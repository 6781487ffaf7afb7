/**
 * What the listener wrappers share. A wrapper does not know its bus: it returns a promise for an event that it holds,
 * and the bus reports that promise's rejection as it would any listener's.
 */
import { RailError, type Meta } from '../index.js';
import { captureContext, type Context } from './context.js';
import { ON_UNSUBSCRIBE } from '../internal/symbols.js';

export type Timer = ReturnType<typeof setTimeout> | undefined;

/** A listener that holds events back. */
export interface Wrapped<T = any, Outcome = unknown> {
  (data: T, meta: Meta): Outcome;
  /** Hands over what is held, and resolves when the listener has finished. Failures go to `rail.error`. */
  flush(): Promise<void>;
  /** Drops what is held, and returns its data. The wrapper stays usable. */
  cancel(): T[];
}

/** An event that a wrapper holds, with the promise that the bus got for it. */
export interface Held<T> {
  data: T;
  meta: Meta;
  /** The emitter's async context, in which the listener is to run. */
  context: Context;
  promise: Promise<unknown>;
  resolve(result?: unknown): void;
  reject(cause: unknown): void;
}

export function hold<T>(data: T, meta: Meta): Held<T> {
  const held = { data, meta, context: captureContext() } as Held<T>;
  held.promise = new Promise((resolve, reject) => Object.assign(held, { resolve, reject }));
  return held;
}

/** Whether the emitter waits for the outcome. `meta` is missing when something other than a bus calls the wrapper. */
export const isAwaited = ({ meta }: Held<unknown>): boolean => meta?.kind === 'emitAsync' || meta?.kind === 'request';

/** Picks held events. */
export type Choice<T> = (held: Held<T>) => boolean;

export const all = (): boolean => true;

/** Removes the picked events from `list`, and returns them. */
export function takeFrom<Item>(list: Item[], pick: (item: Item) => boolean): Item[] {
  const taken: Item[] = [];
  for (const item of list.splice(0)) (pick(item) ? taken : list).push(item);
  return taken;
}

/** Work in progress, for `flush` to wait on. */
export class Progress {
  private readonly open = new Set<Promise<unknown>>();

  add(work: unknown): void {
    const forget = (): unknown => this.open.delete(settled);
    const settled: Promise<unknown> = Promise.resolve(work).then(forget, forget);
    this.open.add(settled);
  }

  /** Waits for the work so far, not for what is added later. */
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

/** Ends events that were accepted and will not be handled. An emitter that waits must not take that for success. */
export function abandon<T>(events: Held<T>[]): T[] {
  const error = cancellation(events.length);
  for (const held of events) {
    if (isAwaited(held)) held.reject(error);
    else held.resolve();
  }
  return events.map(({ data }) => data);
}

/** For a wrapper that promises to handle every event: being unsubscribed with some left is a failure, thrown once. */
export function abandonLoudly(events: Held<unknown>[]): void {
  abandon(events);
  if (events.length && !events.some(isAwaited)) throw cancellation(events.length);
}

export function checkListener(listener: unknown): void {
  if (typeof listener !== 'function') throw new RailError('INVALID_LISTENER', 'The listener must be a function');
}

type HasEnded = (event: string) => boolean;

/** A wrapper inside `batch` holds a list of `meta`; one that something other than a bus called holds none. */
const cameBy = ({ meta }: Held<unknown>, hasEnded: HasEnded): boolean =>
  [meta].flat().every((each) => typeof each?.event !== 'string' || hasEnded(each.event));

interface Controls<T> {
  flush(): Promise<void>;
  /** Drops the picked events, and returns their data. */
  drop(pick: Choice<T>): T[];
  /** The same, for events whose subscription has ended. */
  dispose?(pick: Choice<T>): unknown;
}

/** Adds the controls to `receive`. `listener` may be a wrapper too, so it is flushed and disposed of in turn. */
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
        dispose((held) => cameBy(held, hasEnded));
      } finally {
        inner[ON_UNSUBSCRIBE]?.(closing, hasEnded);
      }
    },
  });
}
