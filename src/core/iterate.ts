import type { Bus } from './bus.js';
import { checkOptions } from './checks.js';
import { RailError } from './errors.js';
import { register } from './listeners.js';
import { DISPOSE, type Disposable } from './subscriptions.js';
import type { EventsOptions, Meta } from './types.js';

interface Item {
  event: string;
  data: unknown;
}

/** Not a generator: that would subscribe only at the first `next()`, and hold `return()` behind a pending one. */
export function iterate(bus: Bus, pattern: string, options: EventsOptions): AsyncIterableIterator<Item> {
  const { limit = 10_000, module, signal } = checkOptions(options);
  const backlog: Item[] = [];
  const readers: ((item?: Item) => void)[] = [];
  let ended = false;
  let overflow: RailError | undefined;

  const listener: Disposable = (data: unknown, { event }: Meta) => {
    if (readers.length) readers.shift()!({ event, data });
    else if (backlog.length < limit) backlog.push({ event, data });
    else {
      overflow = new RailError('OVERFLOW', `The reader of '${pattern}' fell over ${limit} events behind`);
      stop();
    }
  };
  listener[DISPOSE] = () => {
    ended = true;
    for (const reader of readers.splice(0)) reader();
  };
  const stop = register(bus, bus.listeners, pattern, listener, { module, signal });

  return {
    async next() {
      const value =
        backlog.shift() ?? (ended ? undefined : await new Promise<Item | undefined>((read) => readers.push(read)));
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
