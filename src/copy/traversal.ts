/** The state of one pass over a payload: which objects have been copied, which are shared, and how much is done. */
import type { ShareReason } from './classify/reasons.js';
import { pathStep } from './paths.js';
import { isObject, partsOf, type AnyObject } from './values.js';

export type ValuePredicate = ((value: any) => unknown) | undefined;

/** The bus's `share` and `copy` options. */
export interface CopyRules {
  share: ValuePredicate;
  copy: ValuePredicate;
}

/** The objects in a copy that the copier did not make, each with the reason. */
export type SharedObjects = Map<object, ShareReason>;

type DeferredCopy = [original: AnyObject, isInInstance: boolean, fill: () => void];

interface RecordedCopy {
  original: object;
  copy: unknown;
  previous: RecordedCopy | undefined;
  /** The number of entries in the list, counting this one and all earlier ones. */
  count: number;
}

export interface Traversal {
  rules: CopyRules;
  /** Whether functions are recorded in `shared`, so that `clone: 'strict'` can refuse them. */
  isStrict: boolean;
  /** Set when copying an earlier copy. Exactly these objects are shared, and nothing is classified again. */
  known: SharedObjects | undefined;
  shared: SharedObjects | undefined;

  /** The first few objects with their copies, newest first. Searching a short list is faster than building a Map. */
  recent: RecordedCopy | undefined;
  /** Replaces `recent` once there are more objects. */
  copies: Map<unknown, unknown> | undefined;
  /** The estimated size of what has been copied. */
  bytes: number;
  /** Copies that are too deep for recursion and have yet to be filled. */
  deferred: DeferredCopy[] | undefined;

  /** Whether the current object is inside an instance, where frozen constants keep their identity. */
  isInInstance: boolean;
  /** Whether a constant was found inside an instance after it had been copied elsewhere. */
  mustRestart: boolean;
  /** How many instances of each class were searched for machinery without finding any. */
  searches: Map<object, number> | undefined;

  /** Whether the copy is shallow, reaches no object twice, and holds objects only under ordinary keys and indexes. */
  isTree: boolean;
  /** Whether every object in the copy is a plain object, an array or a Date that the copier made. */
  isPlainData: boolean;
  /** Whether some part of the payload did not fit the specialized copier that was chosen for it. */
  deoptimized: boolean;
}

const MAX_LISTED = 24;

/** Deeper objects are copied from a queue, so that depth cannot overflow the call stack. */
export const MAX_RECURSION = 100;

// Getters and proxies can make a payload endless. An endless payload is always deep, so the lower limits apply only
// to a part that is nested beyond `MAX_RECURSION`.
const MAX_OBJECTS = 5_000_000;
const MAX_DEEP_OBJECTS = 1_000_000;
const MAX_DEEP_BYTES = 256 * 2 ** 20;
/** Most endless payloads stop at this limit, on deep objects whose getters return a new object at each read. */
const MAX_DEEP_GENERATORS = 10_000;

export const startTraversal = (rules: CopyRules, isStrict: boolean, known?: SharedObjects): Traversal => ({
  rules,
  isStrict,
  known,
  shared: undefined,
  recent: undefined,
  copies: undefined,
  bytes: 0,
  deferred: undefined,
  isInInstance: false,
  mustRestart: false,
  searches: undefined,
  isTree: true,
  isPlainData: true,
  deoptimized: false,
});

/** Returns the copy that this traversal has already made of `original`, if any. */
export function findCopy(traversal: Traversal, original: unknown): unknown {
  const { copies } = traversal;
  if (copies !== undefined) {
    const copy = copies.get(original);
    if (copy !== undefined) traversal.isTree = false;
    return copy;
  }
  for (let entry = traversal.recent; entry !== undefined; entry = entry.previous) {
    if (entry.original === original) {
      traversal.isTree = false;
      return entry.copy;
    }
  }
}

export function recordCopy(traversal: Traversal, original: object, copy: unknown): void {
  const { recent: previous, copies } = traversal;
  if (copies !== undefined) {
    if (copies.set(original, copy).size > MAX_OBJECTS) throw tooLarge(traversal);
    return;
  }
  const count = previous === undefined ? 1 : previous.count + 1;
  traversal.recent = { original, copy, previous, count };
  if (count > MAX_LISTED) traversal.copies = mapOf(traversal.recent);
}

/** Returns the entries of a list in the order in which they were recorded. */
const mapOf = (entry: RecordedCopy | undefined): Map<unknown, unknown> =>
  entry ? mapOf(entry.previous).set(entry.original, entry.copy) : new Map();

/** Puts `value`, which the copier did not make, in the place of `original`. */
export function share(traversal: Traversal, original: object, reason: ShareReason, value = original): object {
  traversal.isPlainData = false;
  recordCopy(traversal, original, value);
  if (Object(value) === value) (traversal.shared ??= new Map()).set(value, reason);
  return value;
}

const generatesObjects = (object: AnyObject): boolean =>
  !ArrayBuffer.isView(object) &&
  Object.keys(object).some((key) => isObject(object[key]) && object[key] !== object[key]);

/** Runs `fill` without nesting. The outermost call finishes the whole deep part before it returns. */
export function defer(traversal: Traversal, original: AnyObject, fill: () => void): void {
  const { deferred, isInInstance, bytes } = traversal;
  if (deferred) return void deferred.push([original, isInInstance, fill]);

  const queue = (traversal.deferred = [[original, isInInstance, fill]] as DeferredCopy[]);
  let generators = 0;
  for (const [object, wasInInstance, fillObject] of queue) {
    // This test runs getters again, so it starts only once the limit could be reached.
    if (queue.length > MAX_DEEP_GENERATORS && generatesObjects(object)) generators++;
    if (
      generators > MAX_DEEP_GENERATORS ||
      queue.length > MAX_DEEP_OBJECTS ||
      traversal.bytes - bytes > MAX_DEEP_BYTES
    ) {
      throw tooLarge(traversal);
    }
    traversal.isInInstance = wasInInstance;
    fillObject();
  }
  traversal.deferred = undefined;
  traversal.isInInstance = isInInstance;
  traversal.isTree = false;
}

/** In an unfinished copy, the first property that still holds an original is the one that is being copied. */
function tooLarge(traversal: Traversal): RangeError {
  let path = 'data';
  let [copy] = mapOf(traversal.recent).values();
  for (let steps = 0; steps < 8; steps++) {
    const current = partsOf(copy as object).find(([, part]) => (findCopy(traversal, part) ?? part) !== part);
    if (!current) break;
    path += pathStep(current[0]);
    copy = findCopy(traversal, current[1]);
  }
  return new RangeError(
    `${path}… is endless or too large. If a getter or proxy there keeps making new objects, pick it with 'share'`,
  );
}
