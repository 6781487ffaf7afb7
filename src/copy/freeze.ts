/**
 * One frozen copy for everyone. Freezing does not protect a Date, a Map or bytes, and would break a class that caches
 * in its fields. So each listener gets its own copy of those, in frozen copies of the objects that lead to them.
 */
import type { PayloadSnapshot } from './copier.js';
import { deepCopy, visit } from './general.js';
import { cloneDate, type CloneFunction } from './specialize/fast-clone.js';
import { hasOwn, isObject, isSparse, shallowCopy, type AnyObject } from './values.js';
import { finishWalk, startWalk, type ValuePredicate, type Traversal } from './traversal.js';

const same: CloneFunction = (data) => data;

function canFreeze(value: AnyObject, { foreign }: Traversal): boolean {
  const prototype = Object.getPrototypeOf(value);
  const isPlain =
    prototype === Array.prototype ? !isSparse(value as any) : prototype === Object.prototype || !prototype;
  return isPlain && !foreign?.has(value);
}

/** How a listener gets its own copy of what cannot be frozen. A handle needs none. */
function ownCopy(value: AnyObject, { foreign, share }: Traversal): CloneFunction | undefined {
  if (!foreign?.has(value)) {
    if (Object.getPrototypeOf(value) === Date.prototype) return cloneDate;
  } else if (deepCopy(value, share) === value) return;
  return (data) => deepCopy(data, share);
}

type Parts = [key: string | number, clone: CloneFunction][];

const rebuilding =
  (parts: Parts, isDictionary: boolean): CloneFunction =>
  (data) => {
    const copy: any = Array.isArray(data) ? data.slice() : shallowCopy(data);
    for (const [key, clone] of parts) copy[key] = clone(data[key]);
    return Object.freeze(isDictionary ? Object.setPrototypeOf(copy, null) : copy);
  };

/** Freezes a tree. Returns how to make a listener's version of it, unless one serves all. */
function freezeTree(value: AnyObject, walk: Traversal): CloneFunction | undefined {
  if (!canFreeze(value, walk)) return ownCopy(value, walk);
  let parts: Parts | undefined;
  let clone: CloneFunction | undefined;
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) {
      const child = value[index];
      if (isObject(child) && (clone = freezeTree(child, walk))) (parts ??= []).push([index, clone]);
    }
  } else {
    for (const key in value) {
      const child = value[key];
      if (!isObject(child) || !hasOwn.call(value, key)) continue;
      if ((clone = freezeTree(child, walk))) (parts ??= []).push([key, clone]);
    }
  }
  Object.freeze(value);
  return parts && rebuilding(parts, !Object.getPrototypeOf(value));
}

/** In a graph, anything may lead to what cannot be frozen. If there is any such thing, each listener gets a whole copy. */
function freezeGraph(root: AnyObject, walk: Traversal): CloneFunction | undefined {
  const reached = new Set([root]);
  let isSafe = true;
  for (const value of reached) {
    if (!canFreeze(value, walk)) isSafe &&= !ownCopy(value, walk);
    else for (const child of Object.values(Object.freeze(value))) if (isObject(child)) reached.add(child);
  }
  const { share } = walk;
  return isSafe ? undefined : (data) => takeFrozenSnapshot(data, share).data;
}

export function takeFrozenSnapshot(value: AnyObject, share?: ValuePredicate): PayloadSnapshot {
  const walk = startWalk(share);
  const data = visit(value, walk, undefined);
  finishWalk(walk);
  const clone = isObject(data) && (walk.seen ? freezeGraph : freezeTree)(data, walk);
  return { data, clone: clone || same, bytes: walk.bytes, foreign: walk.foreign };
}
