/** Objects that are neither plain nor arrays: how their copies are made. */
import { isBuiltInHandle, isHandle } from './classify/handles.js';
import { traitsOf } from './classify/class-traits.js';
import { globalClass, hasOwn, isObject, peek, tagOf, type AnyObject } from './values.js';

const BUILT_IN = /^(ArrayBuffer|Array|Map|Set|Date|RegExp|URL|URLSearchParams|DOMException)$/;

const isError = (value: object): boolean =>
  tagOf(value) === 'Error' || (value instanceof Error && tagOf(value) !== 'DOMException');

function clonePlatformData(original: object): object | undefined {
  try {
    const replica = structuredClone(original);
    // What a runtime cannot clone, it sometimes turns into an empty object; and a subclass would be lost.
    if (Object.getPrototypeOf(replica) === Object.getPrototypeOf(original)) return replica;
  } catch {
    // It has no copy, or this runtime has no structuredClone.
  }
}

function emptyBuiltIn(original: object, tag: string): object {
  const Type = globalClass(tag)!;
  if (ArrayBuffer.isView(original)) {
    const { buffer, byteOffset, byteLength } = original;
    return new Type(buffer.slice(byteOffset, byteOffset + byteLength));
  }
  if (tag === 'ArrayBuffer') return (original as ArrayBuffer).slice(0);
  if (tag === 'Array') return new Array((original as unknown[]).length);
  // Node 20 cannot clone it.
  if (tag === 'DOMException') return new DOMException((original as Error).message, (original as Error).name);
  return tag === 'Map' || tag === 'Set' ? new Type() : new Type(original);
}

/** A replica without its fields and entries, or nothing for a handle. */
export function emptyReplica(original: object): object | undefined {
  const prototype = Object.getPrototypeOf(original);
  if (!prototype) return Object.create(null);

  const tag = tagOf(original);
  const traits = traitsOf(prototype);
  // Object.prototype of another realm.
  if (tag === 'Object' && !traits.source && !Object.getPrototypeOf(prototype)) return {};
  if (isError(original)) return isBuiltInHandle(traits) ? undefined : Object.setPrototypeOf(new Error(), prototype);

  if (ArrayBuffer.isView(original) || BUILT_IN.test(tag)) {
    const Type = globalClass(tag)!;
    const isLocal = original instanceof Type;
    // A class that only takes a built-in's name is an imitation, with state of its own.
    if (prototype !== Type.prototype && (isBuiltInHandle(traits) || !(isLocal || traits.isNative))) return;
    const replica = emptyBuiltIn(original, tag);
    // A subclass, such as Buffer, keeps its class; a value from another realm gets this realm's.
    return isLocal ? Object.setPrototypeOf(replica, prototype) : replica;
  }
  // A clone of what must be closed, such as a VideoFrame, would have to be closed too. Only Firefox clones FormData.
  if (traits.isNative && !traits.isLive && !traits.methods.has('close') && tag !== 'FormData') {
    return clonePlatformData(original);
  }
  return isHandle(original, traits) ? undefined : Object.create(prototype);
}

/** A class may reach one object by two ways, as a list and its index do, and counts on that being one object. */
export const mayIndexItself = (instance: object): boolean =>
  traitsOf(Object.getPrototypeOf(instance)).source !== '' &&
  !ArrayBuffer.isView(instance) &&
  Reflect.ownKeys(instance).some((key) => isObject(peek(instance, key)));

/** Copies the entries and own fields of `original` into its empty replica. */
export function fillReplica(original: object, replica: object, copy: (value: unknown, key?: unknown) => unknown): void {
  const tag = tagOf(original);
  if (ArrayBuffer.isView(original) || tag === 'ArrayBuffer') return;
  // The built-in methods, because a subclass may override them with ones that need its fields.
  if (tag === 'Map' || tag === 'Set') {
    (original as Map<unknown, unknown>).forEach((value, key) =>
      tag === 'Map'
        ? Map.prototype.set.call(replica, copy(key), copy(value))
        : Set.prototype.add.call(replica, copy(value)),
    );
  }
  const error = isError(original);
  // Hidden fields are a class's state. Those of a dictionary, or of the platform's own objects, are not data.
  const hasHiddenState = error || traitsOf(Object.getPrototypeOf(replica)).source !== '';
  for (const key of error ? new Set(['stack', ...Reflect.ownKeys(original)]) : Reflect.ownKeys(original)) {
    const enumerable = {}.propertyIsEnumerable.call(original, key);
    // A built-in comes with fields of its own, such as an array's length or the pixels of an ImageData.
    if (!(enumerable || hasHiddenState) || (!error && hasOwn.call(replica, key))) continue;
    // Defined, never assigned: a key may be `__proto__` or have a setter on the prototype.
    const value = copy((original as AnyObject)[key], key);
    Object.defineProperty(replica, key, { value, enumerable, writable: true, configurable: true });
  }
}
