/** What the parts of the copier ask of any value. */

export type AnyObject = Record<PropertyKey, unknown>;

export const isObject = (value: unknown): value is AnyObject => typeof value === 'object' && value !== null;

export const hasOwn = Object.prototype.hasOwnProperty;

/**
 * Keeps symbol keys at no cost, as a spread does. Where it meets many layouts it is the quicker of the two, and so is
 * freezing its result; but it would run the setter of `__proto__`, and fail on a key that a frozen prototype has.
 */
export function shallowCopy(original: object): AnyObject {
  try {
    if (!hasOwn.call(original, '__proto__')) return Object.assign({}, original as AnyObject);
  } catch (cause) {
    if (!Object.isFrozen(Object.prototype)) throw cause;
  }
  return { ...original };
}

export const tagOf = (value: object): string => ({}).toString.call(value).slice(8, -1);

export const globalClass = (name: string): (new (from?: unknown) => object) | undefined => (globalThis as any)[name];

/** A long array with a hole in the middle is copied by its keys, since it may be billions of holes. */
export const isSparse = (list: unknown[]): boolean => list.length > 65_536 && !(list.length >>> 1 in list);

/** An own field's value, without running a getter. */
export const peek = (holder: object, key: PropertyKey): unknown => Object.getOwnPropertyDescriptor(holder, key)?.value;
