import { RailError, type Message, type Middleware } from '../index.js';
import { checkKeys, checkNumber, checkOption, checkWhole } from '../util/option-checks.js';
import { now } from '../util/time.js';

export interface RateLimitOptions<T = any> {
  /** How many events of one key pass in any `window`. */
  limit: number;
  /** Milliseconds. */
  window: number;
  /** Whose allowance an event uses; compared as `Map` keys are. Default: one allowance for all. */
  key?: (message: Message<T>) => unknown;
  /** How many keys are remembered. Beyond that, the one that has been quiet longest is forgotten. Default 10,000. */
  maxKeys?: number;
}

/** When a key's last `limit` events passed: a ring, whose oldest entry is at `cursor` once it is full. */
interface Passes {
  times: number[];
  cursor: number;
}

const MAX_KEY_LENGTH = 256;

/** A key may be a client's text, of any length, so a long one is remembered by two hashes of it. */
function shorten(id: unknown): unknown {
  if (typeof id !== 'string' || id.length <= MAX_KEY_LENGTH) return id;
  let [first, second] = [0x811c9dc5, id.length];
  for (let index = 0; index < id.length; index++) {
    first = Math.imul(first ^ id.charCodeAt(index), 0x01000193);
    second = Math.imul(second ^ (second >>> 15), 0x2c1b3c6d) + id.charCodeAt(index);
  }
  return `\0${first} ${second}`;
}

/** Middleware that refuses events over the limit with `RATE_LIMITED`, whose `retryAfter` is in milliseconds. */
export function rateLimit<T = any>(options: RateLimitOptions<T>): Middleware<T> {
  checkKeys(options, ['limit', 'window', 'key', 'maxKeys']);
  const { limit, window, key = () => undefined, maxKeys = 10_000 } = options;
  checkWhole(limit, 'limit', 1);
  checkNumber(window, 'window', 1, Number.MAX_SAFE_INTEGER);
  checkWhole(maxKeys, 'maxKeys', 1);
  checkOption(typeof key === 'function', 'key', 'a function');

  const table = new Map<unknown, Passes>();

  /** A refused event counts as activity too: whoever keeps trying is the last to be forgotten. */
  function touch(id: unknown): Passes {
    const passes = table.get(id) ?? { times: [], cursor: 0 };
    table.delete(id);
    if (table.set(id, passes).size > maxKeys) table.delete(table.keys().next().value);
    return passes;
  }

  return (message, next) => {
    const passes = touch(shorten(key(message)));
    const time = now();
    const retryAfter = Math.ceil(window - (time - (passes.times[passes.cursor] ?? -Infinity)));
    if (retryAfter > 0) {
      const { event } = message;
      const text = `'${event}' is over the limit of ${limit} in ${window} ms. Retry in ${retryAfter} ms`;
      throw new RailError('RATE_LIMITED', text, { event, retryAfter });
    }
    passes.times[passes.cursor] = time;
    passes.cursor = (passes.cursor + 1) % limit;
    return next();
  };
}
