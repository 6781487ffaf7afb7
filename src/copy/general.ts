/** The general copier. It takes any value, and defines what every fast path must equal. */
import { COPY, define, emptyReplica, fillReplica } from './instances.js';
import { checkPath, spend, type Frame, type Walk } from './walk.js';

export type Fields = Record<PropertyKey, unknown>;

/** Offers a faster copy of a plain object while the walk is a tree; `undefined` declines. */
export type Shortcut = (original: Fields, walk: Walk, holder: Frame | undefined) => object | undefined;

export const isObject = (value: unknown): value is Fields => typeof value === 'object' && value !== null;

/** A long array with a hole in the middle is copied by its keys, since it may be billions of holes. */
export const isSparse = (list: unknown[]): boolean => list.length > 65_536 && !(list.length >>> 1 in list);

/** Returns the number of fields that it copied, as the other two fill functions do. */
type Fill = (frame: Frame, walk: Walk, shortcut: Shortcut | undefined) => number;

const fillObject: Fill = (frame, walk, shortcut) => {
  const original = frame.original as Fields;
  const replica = frame.replica as Fields;
  let fields = 1;
  // Not a spread: that would hand every listener the same values under symbol keys.
  for (const key in original) {
    if (!Object.prototype.hasOwnProperty.call(original, key)) continue;
    let value = original[key];
    if (isObject(value)) value = visit(value, walk, frame, shortcut);
    if (key === '__proto__') define(replica, key, value);
    else replica[key] = value;
    fields++;
  }
  return fields;
};

const fillArray: Fill = (frame, walk, shortcut) => {
  const replica = frame.replica as unknown[];
  for (let index = 0; index < replica.length; index++) {
    const value = replica[index];
    if (isObject(value)) replica[index] = visit(value, walk, frame, shortcut);
  }
  return replica.length + 1;
};

const fillInstance: Fill = (frame, walk, shortcut) => {
  let fields = 1;
  const bytes = fillReplica(frame.original, frame.replica, (value) => {
    fields++;
    return isObject(value) ? visit(value, walk, frame, shortcut) : value;
  });
  return fields + ((bytes || 0) >>> 3);
};

function fillLater(fill: Fill, frame: Frame, walk: Walk): void {
  walk.seen!.set(frame.original, frame.replica);
  walk.unfilled!.push(() => fill(frame, walk, undefined));
}

/** Copies one object. Once the walk tracks identities, its contents follow in `finishWalk`. */
export function visit(original: Fields, walk: Walk, holder: Frame | undefined, shortcut?: Shortcut): unknown {
  checkPath(walk, original, holder);
  if (walk.seen?.has(original)) return walk.seen.get(original);

  const custom = original[COPY];
  const prototype = Object.getPrototypeOf(original);
  let replica: object | undefined;
  let fill = fillObject;

  if (typeof custom === 'function') {
    walk.simple = false;
    const own: object = custom.call(original);
    walk.seen?.set(original, own);
    return own;
  }
  if (prototype === Object.prototype) {
    if (shortcut && !walk.seen && (replica = shortcut(original, walk, holder))) return replica;
    replica = {};
  } else if (prototype === Array.prototype && !isSparse(original as unknown as unknown[])) {
    replica = (original as unknown as unknown[]).slice();
    fill = fillArray;
  } else if (prototype === Date.prototype) {
    return new Date((original as unknown as Date).getTime());
  } else {
    walk.simple = false;
    replica = emptyReplica(original);
    if (replica === original) return original;
    fill = fillInstance;
  }

  const frame: Frame = { original, replica, holder };
  if (walk.seen) fillLater(fill, frame, walk);
  else spend(walk, fill(frame, walk, shortcut), original, holder);
  return replica;
}

/** Fills the replicas that `visit` left empty. The list grows while it is read. */
export function finishWalk(walk: Walk): void {
  if (walk.unfilled) for (const fill of walk.unfilled) fill();
}
