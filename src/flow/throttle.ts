import type { EventHandler } from '../index.js';
import { checkKeys, checkNumber, checkOption, MAX_DELAY } from '../util/option-checks.js';
import { LatestEvent } from './latest.js';
import { checkListener, wrap, type Timer, type Wrapped } from './wrapper.js';

export interface ThrottleOptions {
  /** Whether the last event that arrived during a pause is delivered when the pause ends. Default `true`. */
  trailing?: boolean;
}

/**
 * Calls `listener` at once, and then at most every `wait` milliseconds with the newest event.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { throttle } from 'rail-bus/flow';
 *
 * const rail = new Rail();
 * rail.on('upload.progress', throttle((percent) => console.log(`${percent}%`), 100));
 * ```
 */
export function throttle<T = any>(listener: EventHandler<T>, wait: number, options: ThrottleOptions = {}): Wrapped<T> {
  checkListener(listener);
  checkNumber(wait, 'wait', 0, MAX_DELAY);
  checkKeys(options, ['trailing']);
  const { trailing = true } = options;
  checkOption(typeof trailing === 'boolean', 'trailing', 'a boolean');

  const latest = new LatestEvent(listener);
  let pause: Timer;

  function endPause(): void {
    clearTimeout(pause);
    pause = undefined;
  }

  function deliver(isArriving?: boolean): void {
    endPause();
    // The pause starts before the call, because the listener may emit the same event.
    if (latest.waiting) pause = setTimeout(() => deliver(), wait);
    latest.deliver(isArriving);
  }

  return wrap<T>(
    listener,
    (data, meta) => {
      if (pause !== undefined && !trailing) return;
      const outcome = latest.replace(data, meta);
      if (pause === undefined) deliver(true);
      return outcome;
    },
    {
      flush() {
        if (latest.waiting) deliver();
        return latest.progress.finished();
      },
      drop(pick) {
        const dropped = latest.drop(pick);
        if (!latest.waiting) endPause();
        return dropped;
      },
    },
  );
}
