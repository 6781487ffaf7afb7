import type { EventHandler } from '../index.js';
import { checkKeys, checkNumber, MAX_DELAY } from '../util/option-checks.js';
import { LatestEvent } from './latest.js';
import { checkListener, wrap, type Timer, type Wrapped } from './wrapper.js';

export interface DebounceOptions {
  /** The longest that a continuous burst can delay the listener, in milliseconds. Default: no limit. */
  maxWait?: number;
}

/**
 * Calls `listener` with the last event of a burst, once no event has arrived for `wait` milliseconds.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { debounce } from 'rail-bus/flow';
 *
 * const rail = new Rail();
 * rail.on('search.typed', debounce((text) => console.log(`Searching for ${text}`), 200));
 * ```
 */
export function debounce<T = any>(listener: EventHandler<T>, wait: number, options: DebounceOptions = {}): Wrapped<T> {
  checkListener(listener);
  checkNumber(wait, 'wait', 0, MAX_DELAY);
  checkKeys(options, ['maxWait']);
  const { maxWait } = options;
  if (maxWait !== undefined) checkNumber(maxWait, 'maxWait', wait, MAX_DELAY);

  const latest = new LatestEvent(listener);
  let quiet: Timer;
  let deadline: Timer;

  function stopTimers(): void {
    clearTimeout(quiet);
    clearTimeout(deadline);
    deadline = undefined;
  }

  function deliver(): void {
    stopTimers();
    latest.deliver();
  }

  return wrap<T>(
    listener,
    (data, meta) => {
      clearTimeout(quiet);
      quiet = setTimeout(deliver, wait);
      if (maxWait !== undefined) deadline ??= setTimeout(deliver, maxWait);
      return latest.replace(data, meta);
    },
    {
      flush() {
        deliver();
        return latest.progress.finished();
      },
      drop(pick) {
        const dropped = latest.drop(pick);
        if (!latest.waiting) stopTimers();
        return dropped;
      },
    },
  );
}
