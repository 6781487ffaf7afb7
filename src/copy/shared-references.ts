/** Finds what two copies of one value have in common, which is what was passed by reference. */
import { isObject, peek, tagOf } from './values.js';

export interface SharedReference {
  /** Such as `data.order.transaction`. */
  path: string;
  /** The name of its class. */
  type: string;
}

const MAX_FOUND = 20;
const MAX_VISITED = 10_000;

const partsOf = (value: object): [key: PropertyKey, part: unknown][] =>
  value instanceof Map || value instanceof Set
    ? [...value.values()].map((part, index) => [index, part])
    : ArrayBuffer.isView(value)
      ? []
      : Reflect.ownKeys(value).map((key) => [key, peek(value, key)]);

function typeOf(value: object): string {
  const name = peek(Object.getPrototypeOf(value)?.constructor ?? {}, 'name');
  return typeof name === 'string' && name ? name : tagOf(value);
}

const step = (key: PropertyKey): string =>
  String(key).length > 100 ? '[…]' : typeof key === 'string' && /^\D/.test(key) ? `.${key}` : `[${String(key)}]`;

export function referencesIn(first: unknown, second: unknown): SharedReference[] {
  const found: SharedReference[] = [];
  const seen = new Set<unknown>();
  const pending: [unknown, unknown, string][] = [[first, second, 'data']];
  for (const [one, other, path] of pending) {
    if (!isObject(one) || !isObject(other) || seen.has(one)) continue;
    if (one === other) found.push({ path, type: typeOf(one) });
    else {
      const others = partsOf(other);
      partsOf(one).forEach(([key, part], index) => {
        if (isObject(part)) pending.push([part, others[index]?.[1], path + step(key)]);
      });
    }
    if (found.length === MAX_FOUND || seen.add(one).size === MAX_VISITED) break;
  }
  return found;
}
