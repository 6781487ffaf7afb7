/** Objects that are neither plain nor arrays: which have a copy, and how it is made. */

type Fields = Record<PropertyKey, unknown>;
type Platform = Record<string, (new (from?: unknown) => object) | undefined>;

export const COPY = Symbol.for('rail.copy');

export const prototypeOf: (value: object) => object | null = Object.getPrototypeOf;

const tagOf = (value: object): string => ({}).toString.call(value).slice(8, -1);

/** Methods that mark promises, emitters, event targets (signals, DOM nodes) and streams. */
const LIVE = ['then', 'removeListener', 'addEventListener', 'getReader', 'getWriter'];

const isLive = (value: Fields): boolean =>
  LIVE.some((method) => typeof value[method] === 'function') ||
  (typeof value.on === 'function' && typeof value.emit === 'function');

const isError = (value: object): boolean =>
  tagOf(value) === 'Error' || (value instanceof Error && tagOf(value) !== 'DOMException');

/** Defines, never assigns: a key may be `__proto__` or have a setter on the prototype. */
export function define(target: object, key: string, value: unknown, enumerable = true): void {
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}

function clonePlatformData(original: object): object | undefined {
  try {
    const replica = structuredClone(original);
    // What a runtime cannot clone, it sometimes turns into an empty object.
    if (tagOf(replica) === tagOf(original)) return replica;
  } catch {
    // It has no copy, or this runtime has no structuredClone.
  }
}

/** A replica without its fields and entries, or the original itself if it has no copy. */
export function emptyReplica(original: object): object {
  const prototype = prototypeOf(original);
  const tag = tagOf(original);
  const Type = (globalThis as unknown as Platform)[tag];
  let replica: object;

  if (!prototype) return Object.create(null);
  // Object.prototype of another realm.
  if (tag === 'Object' && !prototypeOf(prototype)) return {};
  if (isError(original)) return Object.setPrototypeOf(new Error(), prototype);

  if (ArrayBuffer.isView(original)) {
    const { buffer, byteOffset, byteLength } = original;
    replica = new Type!(buffer.slice(byteOffset, byteOffset + byteLength));
  } else if (tag === 'ArrayBuffer') replica = (original as ArrayBuffer).slice(0);
  else if (tag === 'Array') replica = new Array((original as unknown[]).length);
  else if (/^(Map|Set)$/.test(tag)) replica = new Type!();
  else if (/^(Date|RegExp|URL|URLSearchParams)$/.test(tag)) replica = new Type!(original);
  else if (tag === 'DOMException') {
    // Node 20 cannot clone it.
    return new DOMException((original as Error).message, (original as Error).name);
  } else if (isLive(original as Fields)) return original;
  else {
    return (
      (tag !== 'Object' && Type && clonePlatformData(original)) ||
      (Object.keys(original).length ? Object.create(prototype) : original)
    );
  }
  // A subclass, such as Buffer, keeps its class; a value from another realm gets this realm's.
  return original instanceof Type! ? Object.setPrototypeOf(replica, prototype) : replica;
}

/** Copies the entries and own fields of `original` into its empty replica. For binary data, returns its size. */
export function fillReplica(original: object, replica: object, copy: (value: unknown) => unknown): number | void {
  const tag = tagOf(original);
  if (ArrayBuffer.isView(original) || tag === 'ArrayBuffer') return (original as ArrayBuffer).byteLength;
  // The built-in methods, because a subclass may override them with ones that need its fields.
  if (tag === 'Map' || tag === 'Set') {
    (original as Map<unknown, unknown>).forEach((value, key) =>
      tag === 'Map'
        ? Map.prototype.set.call(replica, copy(key), copy(value))
        : Set.prototype.add.call(replica, copy(value)),
    );
  }
  const error = isError(original);
  const keys = error ? new Set(['stack', ...Object.getOwnPropertyNames(original)]) : Object.keys(original);
  for (const key of keys) {
    // A platform's clone comes with its own fields, such as the pixels of an ImageData.
    if (!error && {}.hasOwnProperty.call(replica, key)) continue;
    const enumerable = !error || {}.propertyIsEnumerable.call(original, key);
    define(replica, key, copy((original as Fields)[key]), enumerable);
  }
}
