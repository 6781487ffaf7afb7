/** Weighs data that is kept as it is, with no copy to count along the way. It runs none of the data's getters. */
import { traitsOf } from '../classify/class-traits.js';
import { isObject, isSparse, peek } from '../values.js';
import { hiddenBytes, OBJECT_BYTES, primitiveBytes, SLOT_BYTES } from './byte-costs.js';

/** Small data ends before any object is remembered. */
const UNTRACKED_OBJECTS = 32;

/** A handle may lead to a whole application, so only this many of the objects behind it are weighed. */
const BEHIND_HANDLE = 50;

/** Hands each part of `value` to `add`, and returns what `value` weighs without them. */
function open(value: object, add: (part: unknown) => void): number {
  if (Array.isArray(value) && !isSparse(value)) {
    for (let index = 0; index < value.length; index++) add(value[index]);
    return 0;
  }
  let bytes = Object.getPrototypeOf(value) === Object.prototype ? 0 : hiddenBytes(value);
  if (ArrayBuffer.isView(value)) return bytes;
  if (value instanceof Map) value.forEach((part, key) => (add(key), add(part)));
  if (value instanceof Set) value.forEach(add);
  for (const key of Object.getOwnPropertyNames(value)) {
    bytes += key.length;
    add(peek(value, key));
  }
  return bytes;
}

export class SizeEstimator {
  private weighed: WeakSet<object> | undefined = undefined;

  /** A handle that comes again and again is there only once, so it counts only the first time. */
  weighHandle(handle: object): number {
    if ((this.weighed ??= new WeakSet()).has(handle)) return 0;
    this.weighed.add(handle);
    return this.weigh(handle, BEHIND_HANDLE);
  }

  /** The weight of `data`, of which at most `effort` objects are opened. */
  weigh(data: unknown, effort = Infinity): number {
    if (!isObject(data)) return primitiveBytes(data);
    const pending: object[] = [data];
    let seen: Set<object> | undefined;
    let bytes = 0;
    const add = (part: unknown): void => {
      bytes += SLOT_BYTES + primitiveBytes(part);
      if (!isObject(part) || pending.length >= effort || seen?.has(part)) return;
      if (pending.push(part) > UNTRACKED_OBJECTS) (seen ??= new Set(pending)).add(part);
    };
    for (const value of pending) {
      let own = 0;
      try {
        const prototype = Object.getPrototypeOf(value);
        const isLive = effort === Infinity && prototype !== Object.prototype && traitsOf(prototype).isLive;
        own = isLive ? this.weighHandle(value) : open(value, add);
      } catch {
        // A revoked proxy, or an object that only claims a built-in's name, counts as empty.
      }
      bytes += OBJECT_BYTES + own;
    }
    return bytes;
  }
}
