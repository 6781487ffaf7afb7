/** The seam between the bus and copying. */
import { deepCopy, visit } from './general.js';
import { ShapeProfiler } from './specialize/shape-profiler.js';
import { cloneTree, type CloneFunction } from './specialize/fast-clone.js';
import { isObject, type AnyObject } from './values.js';
import { finishWalk, startWalk, type ValuePredicate } from './traversal.js';

/** A private copy of a value, and the cheapest way to make more of it: `stamp(data)`. */
export interface PayloadSnapshot {
  data: unknown;
  clone: CloneFunction;
  /** What the copy weighs, `foreign` aside. Missing if the copier did not make it. */
  bytes: number | undefined;
  /** The objects in it that are handles, or came from a `rail.copy` method. */
  foreign: Set<object> | undefined;
}

/** One for all buses, because what an engine learns about a site of the bank is. It changes no result, only speed. */
const profiler = /* @__PURE__ */ new ShapeProfiler();

const generalStamp =
  (share: ValuePredicate): CloneFunction =>
  (data) =>
    deepCopy(data, share);

/** Reads `value` once. */
export function takeSnapshot(value: AnyObject, share?: ValuePredicate): PayloadSnapshot {
  const walk = startWalk(share);
  const mayBePlanned = value.constructor === Object || Array.isArray(value);
  const plan = mayBePlanned ? profiler.find(value) : undefined;
  const data = plan === undefined ? visit(value, walk, undefined) : plan.read(value, walk, undefined);
  finishWalk(walk);
  if (profiler.wantsSample(walk.bytes) && mayBePlanned && data !== value && isObject(data))
    profiler.sample(data, walk.strayed);

  const clone = !walk.simple ? generalStamp(share) : plan === undefined || walk.strayed ? cloneTree : plan.clone;
  return { data, clone, bytes: walk.bytes, foreign: walk.foreign };
}
