import type { Meta } from '../index.js';
import { checkKeys, checkNumber, checkWhole, MAX_DELAY } from '../shared/options.js';
import { abandon, abandonLoudly, attempt, checkListener, hold, isAwaited, Progress, wrap } from './wrapper.js';
import type { Held, Timer, Wrapped } from './wrapper.js';

export interface BatchOptions {
  /** A batch is handed over as soon as it has this many events. Default 100. */
  size?: number;
  /** Or this many milliseconds after its first event. Default 100. */
  wait?: number;
}

/** Every emitter that waits is told. If none does, one event carries the failure, so that it is reported once. */
function fail(events: Held<unknown>[], cause: unknown): void {
  const awaited = events.filter(isAwaited);
  for (const held of awaited.length ? awaited : events.slice(0, 1)) held.reject(cause);
  for (const held of events) held.resolve();
}

/** Gathers events, and calls `listener` with a list of their data and a list of their `meta`. */
export function batch<T = any>(
  listener: (items: T[], metas: Meta[]) => unknown,
  options: BatchOptions = {},
): Wrapped<T> {
  checkListener(listener);
  checkKeys(options, ['size', 'wait']);
  const { size = 100, wait = 100 } = options;
  checkWhole(size, 'size', 1);
  checkNumber(wait, 'wait', 0, MAX_DELAY);

  const progress = new Progress();
  const gathered: Held<T>[] = [];
  let timer: Timer;

  function take(): Held<T>[] {
    clearTimeout(timer);
    return gathered.splice(0);
  }

  function deliver(): void {
    const events = take();
    if (!events.length) return;
    const items = events.map(({ data }) => data);
    const metas = events.map(({ meta }) => meta);
    progress.add(
      attempt(() => listener(items, metas)).then(
        (result) => events.forEach((held) => held.resolve(result)),
        (cause) => fail(events, cause),
      ),
    );
  }

  return wrap<T>(
    listener,
    (data, meta) => {
      const held = hold(data, meta);
      if (gathered.push(held) >= size) deliver();
      else if (gathered.length === 1) timer = setTimeout(deliver, wait);
      return held.promise;
    },
    {
      flush() {
        deliver();
        return progress.finished();
      },
      cancel: () => abandon(take()),
      dispose: () => abandonLoudly(take()),
    },
  );
}
