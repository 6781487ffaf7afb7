import { SizeEstimator } from '../../copy/size/size-estimate.js';
import type { BusState } from '../state.js';
import { checkOptions } from '../validation.js';
import { RailError } from '../errors.js';
import { register } from '../routing/listeners.js';
import { ON_UNSUBSCRIBE } from '../../internal/symbols.js';
import type { SubscriptionCallback } from '../routing/subscriptions.js';
import type { EventsOptions, Meta } from '../types.js';

interface Item {
  event: string;
  data: unknown;
}

/** The largest estimated size of the unread events, unless the caller sets `limit`. */
const MAX_BYTES = 128 * 2 ** 20;

/**
 * Implements `rail.events()`. An async generator would subscribe only at the first `next()`, and would queue
 * `return()` behind a pending `next()`.
 */
export function iterate(bus: BusState, pattern: string, options: EventsOptions): AsyncIterableIterator<Item> {
  const { limit = 10_000, module, signal } = checkOptions(options);
  const maxBytes = options.limit === undefined ? MAX_BYTES : Infinity;
  const backlog: [item: Item, bytes: number][] = [];
  const estimator = new SizeEstimator();
  let held = 0;
  const readers: ((item?: Item) => void)[] = [];
  let ended = false;
  let overflow: RailError | undefined;

  const listener: SubscriptionCallback = (data: unknown, { event }: Meta) => {
    if (readers.length) readers.shift()!({ event, data });
    else if (backlog.length < limit && held <= maxBytes) {
      const bytes = maxBytes < Infinity ? event.length + estimator.weigh(data) : 0;
      backlog.push([{ event, data }, bytes]);
      held += bytes;
    } else {
      const bound = backlog.length < limit ? `${MAX_BYTES >> 20} MiB` : `${limit} events`;
      overflow = new RailError('OVERFLOW', `The reader of '${pattern}' fell over ${bound} behind. Raise 'limit'`);
      stop();
    }
  };
  listener[ON_UNSUBSCRIBE] = () => {
    ended = true;
    for (const reader of readers.splice(0)) reader();
  };
  const stop = register(bus, bus.listeners, pattern, listener, { module, signal });

  return {
    async next() {
      const [waiting, bytes = 0] = backlog.shift() ?? [];
      held -= bytes;
      const value = waiting ?? (ended ? undefined : await new Promise<Item | undefined>((read) => readers.push(read)));
      if (!value && overflow) throw overflow;
      return { value, done: !value } as IteratorResult<Item>;
    },
    return() {
      stop();
      backlog.length = 0;
      overflow = undefined;
      return this.next();
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
