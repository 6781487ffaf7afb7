/** The general copier. It accepts any value, and every fast path must give the same result. */
import { COPY } from '../internal/symbols.js';
import { traitsOf } from './classify/class-traits.js';
import { comparesByIdentity, frozenObjectsIn } from './classify/constants.js';
import { classifyInstance, classifyPlainObject, uncopyableReason } from './classify/handles.js';
import { COMPARED, CONSTANT, CUSTOM_COPY, FUNCTION, MACHINERY, PICKED } from './classify/reasons.js';
import { copyContents, copyProperty, emptyCopyOf, extraKeysOf, type PartCopier } from './instances.js';
import { DATE_BYTES, FIELD_BYTES, hiddenBytes, OBJECT_BYTES, primitiveBytes, SLOT_BYTES } from './size/byte-costs.js';
import { defer, findCopy, MAX_RECURSION, recordCopy, share, type Traversal } from './traversal.js';
import { copyElements, hasOwn, isFrameworkObject, isObject, isSparse, shallowCopy, type AnyObject } from './values.js';

/** Copies one object, which has `depth` objects above it in the payload. */
export type ReadFunction = (original: AnyObject, traversal: Traversal, depth: number) => unknown;

function noteFunction(value: unknown, traversal: Traversal): void {
  if (traversal.isStrict && typeof value === 'function' && !traversal.rules.share?.(value)) {
    (traversal.shared ??= new Map()).set(value, FUNCTION);
  }
}

const partCopier =
  (traversal: Traversal, depth: number): PartCopier =>
  (part, key) => {
    traversal.bytes += FIELD_BYTES + primitiveBytes(key) + primitiveBytes(part);
    noteFunction(part, traversal);
    return isObject(part) ? visit(part, traversal, depth) : part;
  };

/** Copies what the loops over keys and indexes miss: symbol keys, and the named properties of an array. */
function copyExtraKeys(from: object, copy: object, keys: PropertyKey[], traversal: Traversal, depth: number) {
  traversal.isTree = false;
  for (const key of keys) copyProperty(from, copy, key, true, partCopier(traversal, depth));
}

/** For a plain object that holds a function or a symbol. Shares it if it is a handle, and returns whether it did. */
function sharePlainHandle(original: AnyObject, copy: AnyObject, traversal: Traversal): boolean {
  if (traversal.known) return false;
  const reason = classifyPlainObject(original, copy, traversal.rules);
  if (reason) share(traversal, original, reason);
  else if (traversal.isStrict) for (const value of Object.values(copy)) noteFunction(value, traversal);
  return !!reason;
}

/** Replaces the objects in a shallow copy with copies of them. */
function fillObject(_original: object, copy: AnyObject, traversal: Traversal, depth: number): void {
  for (const key in copy) {
    const value = copy[key];
    if (isObject(value) && hasOwn.call(copy, key)) copy[key] = visit(value, traversal, depth);
  }
  const symbols = Object.getOwnPropertySymbols(copy);
  if (symbols.length > 0) copyExtraKeys(copy, copy, symbols, traversal, depth);
}

export function fillArray(
  original: unknown[],
  copy: unknown[],
  traversal: Traversal,
  depth: number,
  read: ReadFunction = visit,
): void {
  traversal.bytes += OBJECT_BYTES + SLOT_BYTES * copy.length;
  for (let index = 0; index < copy.length; index++) {
    const value = copy[index];
    if (typeof value === 'number') continue;
    if (isObject(value)) copy[index] = read(value, traversal, depth);
    else if (typeof value === 'function') noteFunction(value, traversal);
    else traversal.bytes += primitiveBytes(value);
  }
  const keys = extraKeysOf(original);
  if (keys !== undefined) copyExtraKeys(original, copy, keys, traversal, depth);
}

function fillInstance(original: object, copy: object, traversal: Traversal, depth: number): void {
  const { isInInstance } = traversal;
  const traits = traitsOf(Object.getPrototypeOf(copy));
  const copyPart = partCopier(traversal, depth);
  const findsConstants = !traits.isPlatform && !traversal.known;
  traversal.bytes += OBJECT_BYTES + hiddenBytes(copy);
  traversal.isInInstance ||= findsConstants;
  copyContents(original, copy, (part, key) => {
    if (typeof key === 'symbol') traversal.isTree = false;
    if (findsConstants && isObject(part) && Object.isFrozen(part) && comparesByIdentity(traits, key)) {
      if (shareConstant(part, traversal, true)) return part;
    }
    return copyPart(part, key);
  });
  traversal.isInInstance = isInInstance;
}

/**
 * Shares a frozen object if all that it holds is frozen too, and returns whether it did. If the instance that holds
 * it compares it by identity, a copy would break that instance, so it is shared even if parts of it can change.
 */
function shareConstant(value: object, traversal: Traversal, isCompared?: boolean): boolean {
  if (traversal.shared?.has(value)) return true;
  const frozen = frozenObjectsIn(value, !traversal.isStrict);
  if (!(frozen || isCompared) || traversal.rules.copy?.(value)) return false;
  for (const member of frozen ?? [value]) {
    if ((findCopy(traversal, member) ?? member) !== member) traversal.mustRestart = true;
    share(traversal, member, frozen ? CONSTANT : traversal.rules.share?.(value) ? PICKED : COMPARED);
  }
  return true;
}

/** Adds the size of a shallow copy to the traversal, and returns whether the copy holds a function or a symbol. */
function measureObject(copy: AnyObject, traversal: Traversal): boolean {
  let bytes = OBJECT_BYTES;
  let holdsCode = false;
  for (const key in copy) {
    const value = copy[key];
    bytes += FIELD_BYTES + key.length + primitiveBytes(value);
    if (typeof value === 'function' || typeof value === 'symbol') holdsCode = true;
  }
  traversal.bytes += bytes;
  return holdsCode;
}

type FillFunction = (original: any, copy: any, traversal: Traversal, depth: number) => void;

/** Records an unfinished copy, so that cycles find it, and then copies what it holds. */
function descend(original: AnyObject, copy: object, fill: FillFunction, traversal: Traversal, depth: number): object {
  recordCopy(traversal, original, copy);
  if (depth < MAX_RECURSION) fill(original, copy, traversal, depth + 1);
  else defer(traversal, original, fill.bind(undefined, original, copy, traversal, depth));
  return copy;
}

/** Turns the shallow copy of a plain object into a deep one. Returns the original instead if that is a handle. */
export const completeObject = (original: AnyObject, copy: AnyObject, traversal: Traversal, depth: number): object =>
  measureObject(copy, traversal) && sharePlainHandle(original, copy, traversal)
    ? original
    : descend(original, copy, fillObject, traversal, depth);

/** Returns the copy of an object, or the object itself if it is shared. */
export function visit(original: AnyObject, traversal: Traversal, depth: number): unknown {
  if (traversal.isInInstance && Object.isFrozen(original) && shareConstant(original, traversal)) return original;
  const earlier = findCopy(traversal, original);
  if (earlier !== undefined) return earlier;
  const { known, rules } = traversal;
  if (known?.has(original)) return share(traversal, original, known.get(original)!);

  const prototype = Object.getPrototypeOf(original);
  if (prototype === Object.prototype) {
    if (isFrameworkObject(original)) return share(traversal, original, rules.share?.(original) ? PICKED : MACHINERY);
  } else if (prototype !== Array.prototype && prototype !== null && !known && rules.share?.(original)) {
    return share(traversal, original, PICKED);
  }
  const custom = original[COPY];
  if (typeof custom === 'function') {
    const result = custom.call(original);
    return share(traversal, original, result === original ? PICKED : CUSTOM_COPY, result);
  }

  if (prototype === Object.prototype) return completeObject(original, shallowCopy(original), traversal, depth);
  if (prototype === Date.prototype) return copyDate(original as unknown as Date, traversal);
  if (prototype === Array.prototype && Array.isArray(original) && !isSparse(original)) {
    return descend(original, copyElements(original), fillArray, traversal, depth);
  }
  const reason = known ? undefined : classifyInstance(original, traversal);
  const copy = reason ? undefined : emptyCopyOf(original);
  if (!copy) return share(traversal, original, reason ?? uncopyableReason(original));
  traversal.isPlainData = false;
  return descend(original, copy, fillInstance, traversal, depth);
}

function copyDate(original: Date, traversal: Traversal): Date {
  const copy = new Date(original.getTime());
  traversal.bytes += DATE_BYTES;
  recordCopy(traversal, original, copy);
  return copy;
}
