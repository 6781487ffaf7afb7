import type { Meta } from '../index.js';
import { checkKeys, checkNumber, checkWhole, MAX_DELAY } from '../util/option-checks.js';
import { homeContext } from './context.js';
import { abandon, abandonLoudly, all, checkListener, hold, isAwaited, Progress, takeFrom, wrap } from './wrapper.js';
import type { Choice, Held, Timer, Wrapped } from './wrapper.js';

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
  // A batch mixes the events of many emitters, so it runs in the context of none: in that in which it was made.
  const home = homeContext();

  function take(pick: Choice<T>): Held<T>[] {
    const taken = takeFrom(gathered, pick);
    if (!gathered.length) clearTimeout(timer);
    return taken;
  }

  function deliver(): void {
    const events = take(all);
    if (!events.length) return;
    const items = events.map(({ data }) => data);
    const metas = events.map(({ meta }) => meta);
    progress.add(
      home(() => listener(items, metas)).then(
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
      drop: (pick) => abandon(take(pick)),
      dispose: (pick) => abandonLoudly(take(pick)),
    },
  );
}
