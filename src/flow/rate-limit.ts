import { RailError, type Message, type Middleware } from '../index.js';
import { checkKeys, checkNumber, checkOption, checkWhole } from '../util/option-checks.js';
import { now } from '../util/time.js';

export interface RateLimitOptions<T = any> {
  /** How many events with the same key are allowed in any period of `window` milliseconds. */
  limit: number;
  /** The length of the sliding window, in milliseconds. */
  window: number;
  /** Returns the key that an event counts against. Keys are compared as in a `Map`. Default: one key for all events. */
  key?: (message: Message<T>) => unknown;
  /** How many keys are remembered. Beyond that, the least recently used key is forgotten. Default 10,000. */
  maxKeys?: number;
}

/** A ring buffer of the times of a key's last `limit` allowed events. Once it is full, the oldest is at `cursor`. */
interface RecentTimes {
  times: number[];
  cursor: number;
}

const MAX_KEY_LENGTH = 256;

/** A key can be text of any length from a client, so a long key is replaced by two hashes of it. */
function shorten(id: unknown): unknown {
  if (typeof id !== 'string' || id.length <= MAX_KEY_LENGTH) return id;
  let [first, second] = [0x811c9dc5, id.length];
  for (let index = 0; index < id.length; index++) {
    first = Math.imul(first ^ id.charCodeAt(index), 0x01000193);
    second = Math.imul(second ^ (second >>> 15), 0x2c1b3c6d) + id.charCodeAt(index);
  }
  return `\0${first} ${second}`;
}

/**
 * Returns middleware that refuses events over the limit with `RATE_LIMITED`. The error's `retryAfter` is in
 * milliseconds.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { rateLimit } from 'rail-bus/flow';
 *
 * const rail = new Rail();
 * rail.use('chat.send', rateLimit({ limit: 5, window: 1000, key: ({ data }) => data.room }));
 * ```
 */
export function rateLimit<T = any>(options: RateLimitOptions<T>): Middleware<T> {
  checkKeys(options, ['limit', 'window', 'key', 'maxKeys']);
  const { limit, window, key = () => undefined, maxKeys = 10_000 } = options;
  checkWhole(limit, 'limit', 1);
  checkNumber(window, 'window', 1, Number.MAX_SAFE_INTEGER);
  checkWhole(maxKeys, 'maxKeys', 1);
  checkOption(typeof key === 'function', 'key', 'a function');

  const timesByKey = new Map<unknown, RecentTimes>();

  /** Marks a key as recently used. Refused events do this too, so a sender cannot reset its count by flooding. */
  function touch(id: unknown): RecentTimes {
    const recent = timesByKey.get(id) ?? { times: [], cursor: 0 };
    timesByKey.delete(id);
    if (timesByKey.set(id, recent).size > maxKeys) timesByKey.delete(timesByKey.keys().next().value);
    return recent;
  }

  return (message, next) => {
    const recent = touch(shorten(key(message)));
    const time = now();
    const retryAfter = Math.ceil(window - (time - (recent.times[recent.cursor] ?? -Infinity)));
    if (retryAfter > 0) {
      const { event } = message;
      const text = `'${event}' is over the limit of ${limit} in ${window} ms. Retry in ${retryAfter} ms`;
      throw new RailError('RATE_LIMITED', text, { event, retryAfter });
    }
    recent.times[recent.cursor] = time;
    recent.cursor = (recent.cursor + 1) % limit;
    return next();
  };
}
