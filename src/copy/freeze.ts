/**
 * One frozen copy for everyone. Freezing does not protect a Date, a Map or bytes, and would break a class that caches
 * in its fields. So each listener gets its own copy of those, in frozen copies of the objects that lead to them.
 */
import type { Snapshot } from './copier.js';
import { deepCopy, visit } from './general.js';
import { stampDate, type Stamp } from './specialize/fast-clone.js';
import { hasOwn, isObject, isSparse, shallowCopy, type Fields } from './values.js';
import { finishWalk, startWalk, type Share, type Walk } from './traversal.js';

const same: Stamp = (data) => data;

function canFreeze(value: Fields, { foreign }: Walk): boolean {
  const prototype = Object.getPrototypeOf(value);
  const isPlain =
    prototype === Array.prototype ? !isSparse(value as any) : prototype === Object.prototype || !prototype;
  return isPlain && !foreign?.has(value);
}

/** How a listener gets its own copy of what cannot be frozen. A handle needs none. */
function ownCopy(value: Fields, { foreign, share }: Walk): Stamp | undefined {
  if (!foreign?.has(value)) {
    if (Object.getPrototypeOf(value) === Date.prototype) return stampDate;
  } else if (deepCopy(value, share) === value) return;
  return (data) => deepCopy(data, share);
}

type Parts = [key: string | number, stamp: Stamp][];

const rebuilding =
  (parts: Parts, isDictionary: boolean): Stamp =>
  (data) => {
    const copy: any = Array.isArray(data) ? data.slice() : shallowCopy(data);
    for (const [key, stamp] of parts) copy[key] = stamp(data[key]);
    return Object.freeze(isDictionary ? Object.setPrototypeOf(copy, null) : copy);
  };

/** Freezes a tree. Returns how to make a listener's version of it, unless one serves all. */
function freezeTree(value: Fields, walk: Walk): Stamp | undefined {
  if (!canFreeze(value, walk)) return ownCopy(value, walk);
  let parts: Parts | undefined;
  let stamp: Stamp | undefined;
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) {
      const child = value[index];
      if (isObject(child) && (stamp = freezeTree(child, walk))) (parts ??= []).push([index, stamp]);
    }
  } else {
    for (const key in value) {
      const child = value[key];
      if (!isObject(child) || !hasOwn.call(value, key)) continue;
      if ((stamp = freezeTree(child, walk))) (parts ??= []).push([key, stamp]);
    }
  }
  Object.freeze(value);
  return parts && rebuilding(parts, !Object.getPrototypeOf(value));
}

/** In a graph, anything may lead to what cannot be frozen. If there is any such thing, each listener gets a whole copy. */
function freezeGraph(root: Fields, walk: Walk): Stamp | undefined {
  const reached = new Set([root]);
  let isSafe = true;
  for (const value of reached) {
    if (!canFreeze(value, walk)) isSafe &&= !ownCopy(value, walk);
    else for (const child of Object.values(Object.freeze(value))) if (isObject(child)) reached.add(child);
  }
  const { share } = walk;
  return isSafe ? undefined : (data) => takeFrozenSnapshot(data, share).data;
}

export function takeFrozenSnapshot(value: Fields, share?: Share): Snapshot {
  const walk = startWalk(share);
  const data = visit(value, walk, undefined);
  finishWalk(walk);
  const stamp = isObject(data) && (walk.seen ? freezeGraph : freezeTree)(data, walk);
  return { data, stamp: stamp || same, bytes: walk.bytes, foreign: walk.foreign };
}
