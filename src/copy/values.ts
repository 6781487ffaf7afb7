/** Small helpers for inspecting arbitrary values. */

export type AnyObject = Record<PropertyKey, unknown>;

export const isObject = (value: unknown): value is AnyObject => typeof value === 'object' && value !== null;

export const hasOwn = Object.prototype.hasOwnProperty;

export const isEnumerable = (holder: object, key: PropertyKey): boolean => ({}).propertyIsEnumerable.call(holder, key);

/**
 * Copies the own enumerable properties, including those with symbol keys. `Object.assign` is faster than a spread
 * where one call site sees many layouts, but it would run the `__proto__` setter, and it throws on a key that a
 * frozen `Object.prototype` also has.
 */
export function shallowCopy(original: object): AnyObject {
  try {
    if (!hasOwn.call(original, '__proto__')) return Object.assign({}, original as AnyObject);
  } catch (cause) {
    if (!Object.isFrozen(Object.prototype)) throw cause;
  }
  return { ...original };
}

const { slice } = Array.prototype;

/**
 * Copies the elements and holes of an array. It uses the built-in methods, because some libraries replace an array's
 * own. `slice` creates its result with the array's `constructor`, so `concat` is used if that has been replaced too.
 */
export const copyElements = (list: unknown[]): unknown[] =>
  list.constructor === Array ? slice.call(list) : ([] as unknown[]).concat(list);

export const tagOf = (value: object): string => ({}).toString.call(value).slice(8, -1);

export const globalClass = (name: string): (new (from?: unknown) => object) | undefined => (globalThis as any)[name];

/** A long array with a hole in the middle may consist of billions of holes, so it is copied key by key. */
export const isSparse = (list: unknown[]): boolean => list.length > 65_536 && !(list.length >>> 1 in list);

/** Reads an own property without running a getter. */
export const peek = (holder: object, key: PropertyKey): unknown => Object.getOwnPropertyDescriptor(holder, key)?.value;

/** Whether `value` is an ordinary object or array of this realm, or has no prototype. */
export function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === Array.prototype || prototype === null;
}

/** A Vue component's `this` and a MobX-State-Tree node look like plain objects, but do not list their methods. */
export const isFrameworkObject = (object: object): boolean =>
  (('$el' in object && !isEnumerable(object, '$el')) ||
    ('$treenode' in object && !isEnumerable(object, '$treenode'))) &&
  Object.getPrototypeOf(object) === Object.prototype;

/** Lists the entries and own properties of an object without running its getters. Entries are keyed by position. */
export function partsOf(value: object): [key: PropertyKey, part: unknown][] {
  if (ArrayBuffer.isView(value) || isFrameworkObject(value)) return [];
  const parts = Reflect.ownKeys(value).map((key): [PropertyKey, unknown] => [key, peek(value, key)]);
  if (value instanceof Map || value instanceof Set) {
    let index = 0;
    value.forEach((part: unknown, key: unknown) => parts.push([index, part], [index++, key]));
  }
  return parts;
}

/** The name of a value's class, for messages. */
export function typeNameOf(value: object): string {
  const name = peek(Object.getPrototypeOf(value)?.constructor ?? {}, 'name');
  return typeof name === 'string' && name && name !== 'Object' ? name : tagOf(value);
}
