import type { Meta } from '../index.js';
import { checkKeys, checkNumber, checkWhole, MAX_DELAY } from '../util/option-checks.js';
import { captureReusableContext } from './context.js';
import {
  cancelEvents,
  cancelAndReport,
  all,
  checkListener,
  createPendingEvent,
  isAwaited,
  RunningCalls,
  takeFrom,
  wrap,
} from './wrapper.js';
import type { EventSelector, PendingEvent, Timer, Wrapped } from './wrapper.js';

export interface BatchOptions {
  /** The listener is called as soon as this many events have arrived. Default 100. */
  size?: number;
  /** The longest that the first event of a batch waits, in milliseconds. Default 100. */
  wait?: number;
}

/**
 * Rejects the events whose emitters await a result. If there are none, only the first event is rejected, so that the
 * bus reports the failure once.
 */
function fail(events: PendingEvent<unknown>[], cause: unknown): void {
  const awaited = events.filter(isAwaited);
  for (const pending of awaited.length ? awaited : events.slice(0, 1)) pending.reject(cause);
  for (const pending of events) pending.resolve();
}

/**
 * Collects events, and calls `listener` with an array of their data and an array of their `meta`.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { batch } from 'rail-bus/flow';
 *
 * const rail = new Rail();
 * rail.on('row.added', batch((rows) => console.log(`Saving ${rows.length} rows`), { size: 50 }));
 * ```
 */
export function batch<T = any>(
  listener: (items: T[], metas: Meta[]) => unknown,
  options: BatchOptions = {},
): Wrapped<T> {
  checkListener(listener);
  checkKeys(options, ['size', 'wait']);
  const { size = 100, wait = 100 } = options;
  checkWhole(size, 'size', 1);
  checkNumber(wait, 'wait', 0, MAX_DELAY);

  const progress = new RunningCalls();
  const gathered: PendingEvent<T>[] = [];
  let timer: Timer;
  // A batch mixes the events of many emitters, so it runs in the async context in which the wrapper was created.
  const runInCreationContext = captureReusableContext();

  function take(pick: EventSelector<T>): PendingEvent<T>[] {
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
      runInCreationContext(() => listener(items, metas)).then(
        (result) => events.forEach((pending) => pending.resolve(result)),
        (cause) => fail(events, cause),
      ),
    );
  }

  return wrap<T>(
    listener,
    (data, meta) => {
      const pending = createPendingEvent(data, meta);
      if (gathered.push(pending) >= size) deliver();
      else if (gathered.length === 1) timer = setTimeout(deliver, wait);
      return pending.promise;
    },
    {
      flush() {
        deliver();
        return progress.finished();
      },
      drop: (pick) => cancelEvents(take(pick)),
      dispose: (pick) => cancelAndReport(take(pick)),
    },
  );
}
