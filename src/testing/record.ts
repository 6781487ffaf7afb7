import { matcher, type Activity, type Observer, type Rail } from '../index.js';
import { checkKeys, checkOption, checkWhole } from '../util/option-checks.js';
import { CallTracker, PendingPromises } from './activity.js';
import { Tape } from './tape.js';
import type { TapeEntry } from './types.js';
import { ON_UNSUBSCRIBE } from '../internal/symbols.js';

export interface RecordOptions {
  /** The names or patterns to record. Default: every event of the program, and `rail.error`. */
  only?: string | readonly string[];
  /** How many events the tape holds. If more are emitted, reading the tape throws `OVERFLOW`. Default 100,000. */
  limit?: number;
}

/**
 * Records a bus's events, and returns a tape on which a test can make assertions. The recorder is not a listener, so it
 * changes neither the result of `emit` nor `getEvents()`.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { record } from 'rail-bus/testing';
 *
 * const rail = new Rail();
 * const tape = record(rail);
 * rail.emit('order.placed', { id: 7, total: 450 });
 * tape.expect('order.placed', { id: 7 });
 * ```
 */
export function record<Events extends object = any>(rail: Rail<Events>, options: RecordOptions = {}): Tape<Events> {
  checkOption(typeof rail?.observe === 'function', 'rail', 'a Rail');
  checkKeys(options, ['only', 'limit']);
  const { only = ['*', 'rail.error'], limit = 100_000 } = options;
  checkWhole(limit, 'limit', 1);
  const wanted = matcher(only);

  const calls = new CallTracker();
  const pending = new PendingPromises();

  function entryOf({ meta, module, data }: Activity): TapeEntry {
    const { event, kind, params: _, ...context } = meta;
    return {
      event,
      data,
      kind,
      timestamp: Date.now(),
      ...(module === undefined ? calls.current : { module }),
      ...(pending.busy && { busy: true }),
      ...(Object.keys(context).length > 0 && { context }),
    };
  }

  const observer: Observer = (activity) => {
    const { type, meta, module } = activity;
    if (type === 'event') return void (wanted(meta.event) && tape.append(entryOf(activity)));
    const leave = calls.enter({ module, cause: meta.event });
    return (outcome) => {
      leave();
      pending.watch(outcome);
    };
  };

  const tape = new Tape<Events>([], limit, () => {
    calls.stop();
    unobserve();
  });
  const unobserve = rail.observe(Object.assign(observer, { [ON_UNSUBSCRIBE]: () => tape.stop() }));
  return tape;
}
