import { matcher, type Activity, type Observer, type Rail } from '../index.js';
import { checkKeys, checkOption, checkWhole } from '../util/option-checks.js';
import { CallTracker, Workload } from './activity.js';
import { Tape } from './tape.js';
import type { TapeEntry } from './types.js';
import { ON_UNSUBSCRIBE } from '../internal/symbols.js';

export interface RecordOptions {
  /** The names or patterns to record. Default: every event of the program, and `rail.error`. */
  only?: string | readonly string[];
  /** How many events the tape holds. After one more, reading it throws `OVERFLOW`. Default 100,000. */
  limit?: number;
}

/** Records a bus's events on a tape. It is no listener, so counts and `getEvents()` stay as they are. */
export function record<Events extends object = any>(rail: Rail<Events>, options: RecordOptions = {}): Tape<Events> {
  checkOption(typeof rail?.observe === 'function', 'rail', 'a Rail');
  checkKeys(options, ['only', 'limit']);
  const { only = ['*', 'rail.error'], limit = 100_000 } = options;
  checkWhole(limit, 'limit', 1);
  const wanted = matcher(only);

  const calls = new CallTracker();
  const workload = new Workload();

  function entryOf({ meta, module, data }: Activity): TapeEntry {
    const { event, kind, params: _, ...context } = meta;
    return {
      event,
      data,
      kind,
      timestamp: Date.now(),
      ...(module === undefined ? calls.current : { module }),
      ...(workload.busy && { busy: true }),
      ...(Object.keys(context).length > 0 && { context }),
    };
  }

  const observer: Observer = (activity) => {
    const { type, meta, module } = activity;
    if (type === 'event') return void (wanted(meta.event) && tape.append(entryOf(activity)));
    const leave = calls.enter({ module, cause: meta.event });
    return (outcome) => {
      leave();
      workload.watch(outcome);
    };
  };

  const tape = new Tape<Events>([], limit, () => {
    calls.stop();
    unobserve();
  });
  const unobserve = rail.observe(Object.assign(observer, { [ON_UNSUBSCRIBE]: () => tape.stop() }));
  return tape;
}
