/** Estimates the size of data that is stored without being copied. It runs none of the data's getters. */
import { traitsOf } from '../classify/class-traits.js';
import { isFrameworkObject, isObject, isSparse, peek } from '../values.js';
import { hiddenBytes, OBJECT_BYTES, primitiveBytes, SLOT_BYTES } from './byte-costs.js';

/** Repeated objects are detected only after this many, so that small data needs no Set. */
const UNTRACKED_OBJECTS = 32;

/** A handle may lead to a whole application, so only this many of the objects behind it are measured. */
const BEHIND_HANDLE = 50;

/** Passes each part of `value` to `add`, and returns the size of `value` without its parts. */
function open(value: object, add: (part: unknown) => void): number {
  if (Array.isArray(value) && !isSparse(value)) {
    for (let index = 0; index < value.length; index++) add(value[index]);
    return 0;
  }
  let bytes = Object.getPrototypeOf(value) === Object.prototype ? 0 : hiddenBytes(value);
  if (ArrayBuffer.isView(value) || isFrameworkObject(value)) return bytes;
  if (value instanceof Map) value.forEach((part, key) => (add(key), add(part)));
  if (value instanceof Set) value.forEach(add);
  for (const key of Reflect.ownKeys(value)) {
    bytes += primitiveBytes(key);
    add(peek(value, key));
  }
  return bytes;
}

export class SizeEstimator {
  private weighed: WeakSet<object> | undefined = undefined;

  /** A handle exists only once however often it is emitted, so it counts only the first time. */
  weighHandle(handle: object): number {
    if ((this.weighed ??= new WeakSet()).has(handle)) return 0;
    this.weighed.add(handle);
    return this.weigh(handle, BEHIND_HANDLE);
  }

  /** Returns the size of `data` in bytes. It examines at most `maxObjects` objects. */
  weigh(data: unknown, maxObjects = Infinity): number {
    if (!isObject(data)) return primitiveBytes(data);
    const pending: object[] = [data];
    let seen: Set<object> | undefined;
    let bytes = 0;
    const add = (part: unknown): void => {
      bytes += SLOT_BYTES + primitiveBytes(part);
      if (!isObject(part) || pending.length >= maxObjects || seen?.has(part)) return;
      if (pending.push(part) > UNTRACKED_OBJECTS) (seen ??= new Set(pending)).add(part);
    };
    for (const value of pending) {
      let own = 0;
      try {
        const prototype = Object.getPrototypeOf(value);
        const isConnected =
          maxObjects === Infinity && prototype !== Object.prototype && traitsOf(prototype).isConnected;
        own = isConnected ? this.weighHandle(value) : open(value, add);
      } catch {
        // A revoked proxy, or an object that only claims a built-in's name, counts as empty.
      }
      bytes += OBJECT_BYTES + own;
    }
    return bytes;
  }
}
