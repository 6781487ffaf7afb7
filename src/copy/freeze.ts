/**
 * Implements `clone: 'freeze'`, where all listeners get one frozen copy. Freezing does not protect a Date, a Map or a
 * typed array, and it would break a class that caches in its fields. Each listener therefore gets its own copy of
 * those, inside frozen copies of the objects that lead to them.
 */
import { CUSTOM_COPY } from './classify/reasons.js';
import { generalClone, repeatTraversal, traverse, type PayloadSnapshot } from './copier.js';
import { cloneDate, type CloneFunction } from './specialize/fast-clone.js';
import { startTraversal, type CopyRules, type Traversal } from './traversal.js';
import { copyElements, hasOwn, isObject, isPlain, isSparse, shallowCopy, type AnyObject } from './values.js';

const identity: CloneFunction = (data) => data;

const canFreeze = (value: AnyObject, { shared }: Traversal): boolean =>
  isPlain(value) && !(Array.isArray(value) && isSparse(value)) && !shared?.has(value);

/** For an object that cannot be frozen: whether each listener needs its own copy. A handle is simply shared. */
const needsCopies = (value: AnyObject, { shared }: Traversal): boolean =>
  (shared?.get(value) ?? CUSTOM_COPY) === CUSTOM_COPY;

type PartClones = [key: string | number, clone: CloneFunction][];

const replacingParts =
  (parts: PartClones, hasNoPrototype: boolean): CloneFunction =>
  (data) => {
    const copy: any = Array.isArray(data) ? copyElements(data) : shallowCopy(data);
    for (const [key, clone] of parts) copy[key] = clone(data[key]);
    return Object.freeze(hasNoPrototype ? Object.setPrototypeOf(copy, null) : copy);
  };

/** Freezes a tree. Returns a function that makes one listener's version, or `undefined` if all can have the same. */
function freezeTree(value: AnyObject, traversal: Traversal, clonePart: CloneFunction): CloneFunction | undefined {
  if (!canFreeze(value, traversal)) {
    if (!needsCopies(value, traversal)) return;
    return Object.getPrototypeOf(value) === Date.prototype ? cloneDate : clonePart;
  }
  let parts: PartClones | undefined;
  let clone: CloneFunction | undefined;
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) {
      const child = value[index];
      if (isObject(child) && (clone = freezeTree(child, traversal, clonePart))) (parts ??= []).push([index, clone]);
    }
  } else {
    for (const key in value) {
      const child = value[key];
      if (!isObject(child) || !hasOwn.call(value, key)) continue;
      if ((clone = freezeTree(child, traversal, clonePart))) (parts ??= []).push([key, clone]);
    }
  }
  Object.freeze(value);
  return parts && replacingParts(parts, !Object.getPrototypeOf(value));
}

/** Freezes a graph, and returns whether all listeners can have the same one. */
function freezeGraph(root: AnyObject, traversal: Traversal): boolean {
  const reached = new Set([root]);
  let isImmutable = true;
  for (const value of reached) {
    if (canFreeze(value, traversal)) {
      const symbolValues = Object.getOwnPropertySymbols(value).map((key) => value[key]);
      for (const child of Object.values(Object.freeze(value)).concat(symbolValues)) {
        if (isObject(child)) reached.add(child);
      }
    } else if (needsCopies(value, traversal)) isImmutable = false;
  }
  return isImmutable;
}

/** In a graph any object may lead to one that cannot be frozen, so each listener gets a whole copy. */
const frozenGraphClone =
  (start: () => Traversal): CloneFunction =>
  (data) => {
    const traversal = start();
    const copy = traverse(data, traversal);
    if (isObject(copy)) freezeGraph(copy, traversal);
    return copy;
  };

export function takeFrozenSnapshot(value: AnyObject, rules: CopyRules): PayloadSnapshot {
  const traversal = startTraversal(rules, false);
  const data = traverse(value, traversal);
  const { bytes, shared, isTree, isPlainData } = traversal;
  let clone: CloneFunction | undefined;
  if (isObject(data)) {
    if (isTree) clone = freezeTree(data, traversal, isPlainData ? identity : generalClone(traversal));
    else if (!freezeGraph(data, traversal)) clone = frozenGraphClone(repeatTraversal(traversal));
  }
  return { data, clone: clone ?? identity, bytes, shared };
}
