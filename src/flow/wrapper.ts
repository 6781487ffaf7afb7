/**
 * What the listener wrappers share. A wrapper does not know its bus: it returns a promise for an event that it holds,
 * and the bus reports that promise's rejection as it would any listener's.
 */
import { RailError, type Meta } from '../index.js';

const DISPOSE = Symbol.for('rail.dispose');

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
  promise: Promise<unknown>;
  resolve(result?: unknown): void;
  reject(cause: unknown): void;
}

export function hold<T>(data: T, meta: Meta): Held<T> {
  const held = { data, meta } as Held<T>;
  held.promise = new Promise((resolve, reject) => Object.assign(held, { resolve, reject }));
  return held;
}

/** Whether the emitter waits for the outcome. `meta` is missing when something other than a bus calls the wrapper. */
export const isAwaited = ({ meta }: Held<unknown>): boolean => meta?.kind === 'emitAsync' || meta?.kind === 'request';

/** Calls `action` now, and gives its outcome as a promise even if it throws. */
export const attempt = async (action: () => unknown): Promise<unknown> => action();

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

/** Adds the controls to `receive`. `listener` may be a wrapper too, so it is flushed and disposed of in turn. */
export function wrap<T>(
  listener: object,
  receive: (data: T, meta: Meta) => unknown,
  { flush, cancel, dispose = cancel }: Pick<Wrapped<T>, 'flush' | 'cancel'> & { dispose?: () => unknown },
): Wrapped<T> {
  const inner = listener as Partial<Wrapped> & { [DISPOSE]?: (closing?: boolean) => unknown };
  return Object.assign(receive, {
    async flush() {
      await Promise.all([flush(), inner[DISPOSE] && inner.flush?.()]);
    },
    cancel,
    [DISPOSE](closing?: boolean) {
      try {
        dispose();
      } finally {
        inner[DISPOSE]?.(closing);
      }
    },
  });
}
