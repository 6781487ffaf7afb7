/** Makes copies of objects other than plain objects and dense arrays: built-in types and class instances. */
import { isError, isKnownBuiltIn, traitsOf } from './classify/class-traits.js';
import { globalClass, hasOwn, isEnumerable, isObject, tagOf, type AnyObject } from './values.js';

/** Returns the copy of one value that an object holds under `key`. */
export type PartCopier = (part: unknown, key?: PropertyKey) => unknown;

function clonePlatformObject(original: object): object | undefined {
  try {
    const copy = structuredClone(original);
    // Some runtimes turn what they cannot clone into an empty object, and all of them drop a subclass.
    if (Object.getPrototypeOf(copy) === Object.getPrototypeOf(original)) return copy;
  } catch {
    // The object cannot be cloned, or this runtime has no structuredClone.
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
  if (tag === 'RegExp') return Object.assign(new Type(original), { lastIndex: (original as RegExp).lastIndex });
  // Node 20's structuredClone turns it into an empty object.
  if (tag === 'DOMException') return new DOMException((original as Error).message, (original as Error).name);
  return tag === 'Map' || tag === 'Set' ? new Type() : new Type(original);
}

/** Returns a copy that lacks only its properties and entries, or `undefined` if the platform cannot make one. */
export function emptyCopyOf(original: object): object | undefined {
  const prototype = Object.getPrototypeOf(original);
  if (!prototype)
    return Array.isArray(original) ? Object.setPrototypeOf(new Array(original.length), null) : Object.create(null);

  const tag = tagOf(original);
  const { isNative, isPlatform, isObjectPrototype, isConnected, methods } = traitsOf(prototype);
  if (isObjectPrototype && tag === 'Object') return {};
  if (isError(original)) return Object.setPrototypeOf(new Error(), prototype);
  if (isKnownBuiltIn(original)) {
    const copy = emptyBuiltIn(original, tag);
    // A subclass keeps its class, even a native one such as Bun's Buffer. A built-in from another realm, such as an
    // iframe, becomes one of this realm.
    return isPlatform && !(original instanceof copy.constructor) ? copy : Object.setPrototypeOf(copy, prototype);
  }
  if (!isNative) return Object.create(prototype);
  // A clone of something that must be closed, such as a VideoFrame, would leak. Only Firefox can clone FormData.
  // The clone of a SharedArrayBuffer has the same memory, so it is no copy.
  if (!isConnected && !methods.has('close') && !/^(FormData|SharedArrayBuffer)$/.test(tag))
    return clonePlatformObject(original);
}

const { includes } = Array.prototype;

/** Returns the enumerable keys of an array other than its indexes, or `undefined` if there are none. */
export function extraKeysOf(list: unknown[]): PropertyKey[] | undefined {
  const { length } = list;
  const symbols = Object.getOwnPropertySymbols(list);
  // `Object.keys` makes a string for each index, which is slow for a long array, so count the values instead.
  // That works only without holes, because one hole and one named key would also add up to the length.
  if (!symbols.length && length > 256 && Object.values(list).length === length && !includes.call(list, undefined))
    return;
  const names = Object.keys(list);
  // Indexes are listed first, so there is no named key if the last index comes last.
  if (!symbols.length && names.length === length && (!length || names[length - 1] === `${length - 1}`)) return;
  const isIndex = (name: string): boolean => `${+name >>> 0}` === name && +name < length;
  const keys = [...names.filter((name) => !isIndex(name)), ...symbols.filter((key) => isEnumerable(list, key))];
  return keys.length ? keys : undefined;
}

export function copyProperty(from: object, to: object, key: PropertyKey, enumerable: boolean, copyPart: PartCopier) {
  const value = (from as AnyObject)[key];
  // An assignment is much faster, but it would run an inherited setter such as `__proto__`.
  if (enumerable && !(key in to)) (to as AnyObject)[key] = value;
  else Object.defineProperty(to, key, { value, enumerable, writable: true, configurable: true });
  const copy = copyPart(value, key);
  if (isObject(value)) (to as AnyObject)[key] = copy;
}

/** Copies the entries and own properties of `original` into the result of `emptyCopyOf`. */
export function copyContents(original: object, copy: object, copyPart: PartCopier): void {
  const prototype = Object.getPrototypeOf(copy);
  const { isPlatform } = traitsOf(prototype);
  // Listing the keys of a typed array lists every index, so that is done only for an application's own subclass.
  if (ArrayBuffer.isView(original) && (isPlatform || prototype === globalClass('Buffer')?.prototype)) return;

  const tag = tagOf(original);
  // Use the built-in methods, because a subclass may override them with ones that need its fields.
  if ((tag === 'Map' || tag === 'Set') && isKnownBuiltIn(original)) {
    (original as Map<unknown, unknown>).forEach((value, key) =>
      tag === 'Map'
        ? Map.prototype.set.call(copy, copyPart(key), copyPart(value))
        : Set.prototype.add.call(copy, copyPart(value)),
    );
  }
  const error = isError(original);
  for (const key of error ? new Set(['stack', ...Reflect.ownKeys(original)]) : Reflect.ownKeys(original)) {
    const enumerable = isEnumerable(original, key);
    // A class may keep state in non-enumerable properties. Those of the platform's own objects are not data.
    if (!enumerable && isPlatform && !error) continue;
    // A built-in already has some properties, such as the length of an array or the pixels of an ImageData.
    if (error || !hasOwn.call(copy, key)) copyProperty(original, copy, key, enumerable, copyPart);
  }
}
