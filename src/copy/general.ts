/** The general copier. It takes any value, and defines what every fast path must equal. */
import { marksHandle } from './classify/handles.js';
import { emptyReplica, fillReplica, mayIndexItself } from './instances.js';
import { hasOwn, isObject, isSparse, shallowCopy, type AnyObject } from './values.js';
import {
  finishWalk,
  spend,
  startWalk,
  staysTree,
  trackIdentities,
  type CopyFrame,
  type ValuePredicate,
  type Traversal,
} from './traversal.js';
import { DATE_BYTES, FIELD_BYTES, hiddenBytes, OBJECT_BYTES, primitiveBytes, SLOT_BYTES } from './size/byte-costs.js';
import { COPY } from '../internal/symbols.js';

/** Copies one object, which `holder` holds. */
export type ReadFunction = (original: AnyObject, walk: Traversal, holder: CopyFrame | undefined) => unknown;

/** Puts `value`, which the walk did not make, in the place of `original`. */
export function adopt(walk: Traversal, original: object, value: object): object {
  walk.simple = false;
  walk.seen?.set(original, value);
  if (isObject(value)) (walk.foreign ??= new Set()).add(value);
  return value;
}

/** Whether a field of a plain object makes it a handle. One that holds no function is data, whatever `share` says. */
function marks(original: object, replica: AnyObject, key: string, value: unknown, { share }: Traversal): boolean {
  if (typeof value === 'function') return !!share?.(original) || marksHandle(replica, key);
  return typeof value === 'symbol' && marksHandle(replica, key);
}

/** Weighs a field that holds neither text, a number nor an object. Returns whether it makes its holder a handle. */
export function isMark(original: object, replica: AnyObject, key: string, value: unknown, walk: Traversal): boolean {
  walk.bytes += primitiveBytes(value);
  return marks(original, replica, key, value, walk);
}

/** Replaces the objects in a shallow copy with their copies. Returns the result: the original, if it is a handle. */
function fillObject(frame: CopyFrame, walk: Traversal): object {
  const replica = frame.replica as AnyObject;
  let bytes = OBJECT_BYTES;
  for (const key in replica) {
    const value = replica[key];
    bytes += FIELD_BYTES + key.length;
    if (typeof value === 'string') bytes += value.length;
    else if (isObject(value)) {
      if (hasOwn.call(replica, key)) replica[key] = visit(value, walk, frame);
    } else if (typeof value !== 'number' && isMark(frame.original, replica, key, value, walk)) {
      return adopt(walk, frame.original, frame.original);
    }
  }
  spend(walk, bytes, frame.original, frame.holder);
  return replica;
}

export function fillArray(frame: CopyFrame, walk: Traversal, read: ReadFunction = visit): object {
  const replica = frame.replica as unknown[];
  let bytes = OBJECT_BYTES + SLOT_BYTES * replica.length;
  for (let index = 0; index < replica.length; index++) {
    const value = replica[index];
    if (isObject(value)) replica[index] = read(value, walk, frame);
    else bytes += primitiveBytes(value);
  }
  spend(walk, bytes, frame.original, frame.holder);
  return replica;
}

function fillInstance(frame: CopyFrame, walk: Traversal): object {
  const { original, replica } = frame;
  let bytes = OBJECT_BYTES + hiddenBytes(replica);
  fillReplica(original, replica, (value, key) => {
    bytes += FIELD_BYTES + primitiveBytes(key) + primitiveBytes(value);
    return isObject(value) ? visit(value, walk, frame) : value;
  });
  spend(walk, bytes, original, frame.holder);
  return replica;
}

/** Copies one object. Once the walk tracks identities, its contents follow in `finishWalk`. */
export function visit(original: AnyObject, walk: Traversal, holder: CopyFrame | undefined): unknown {
  const isTree = staysTree(walk, original, holder);
  if (!isTree && walk.seen!.has(original)) return walk.seen!.get(original);

  const custom = original[COPY];
  const prototype = Object.getPrototypeOf(original);
  const isPlain = prototype === Object.prototype || prototype === Array.prototype || prototype === null;
  let replica: object | undefined;
  let fill: (frame: CopyFrame, walk: Traversal) => object = fillObject;

  if (!isPlain && walk.share?.(original)) return adopt(walk, original, original);
  if (typeof custom === 'function') return adopt(walk, original, custom.call(original));
  if (prototype === Object.prototype) {
    replica = shallowCopy(original);
    // Others are about to point at the replica, before it is filled.
    if (
      !isTree &&
      Object.entries(replica).some(([key, value]) => marks(original, replica as AnyObject, key, value, walk))
    ) {
      return adopt(walk, original, original);
    }
  } else if (prototype === Array.prototype && Array.isArray(original) && !isSparse(original)) {
    replica = original.slice();
    fill = fillArray;
  } else if (prototype === Date.prototype) {
    walk.bytes += DATE_BYTES;
    return new Date((original as unknown as Date).getTime());
  } else {
    walk.simple = false;
    replica = emptyReplica(original);
    if (!replica) return adopt(walk, original, original);
    fill = fillInstance;
    if (isTree && mayIndexItself(original)) trackIdentities(walk, holder);
  }

  const frame: CopyFrame = { original, replica, holder };
  if (walk.seen === undefined) return fill(frame, walk);
  walk.seen.set(original, replica);
  walk.unfilled!.push(fill.bind(undefined, frame, walk));
  return replica;
}

/** Copies any value by the general rules alone. */
export function deepCopy(value: unknown, share?: ValuePredicate): unknown {
  if (!isObject(value)) return value;
  const walk = startWalk(share);
  const data = visit(value, walk, undefined);
  finishWalk(walk);
  return data;
}
