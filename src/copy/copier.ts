/** The seam between the bus and copying. */
import { deepCopy, visit } from './general.js';
import { Heat } from './specialize/shape-profiler.js';
import { stampTree, type Stamp } from './specialize/fast-clone.js';
import { isObject, type Fields } from './values.js';
import { finishWalk, startWalk, type Share } from './traversal.js';

/** A private copy of a value, and the cheapest way to make more of it: `stamp(data)`. */
export interface Snapshot {
  data: unknown;
  stamp: Stamp;
  /** What the copy weighs, `foreign` aside. Missing if the copier did not make it. */
  bytes: number | undefined;
  /** The objects in it that are handles, or came from a `rail.copy` method. */
  foreign: Set<object> | undefined;
}

/** One for all buses, because what an engine learns about a site of the bank is. It changes no result, only speed. */
const heat = /* @__PURE__ */ new Heat();

const generalStamp =
  (share: Share): Stamp =>
  (data) =>
    deepCopy(data, share);

/** Reads `value` once. */
export function takeSnapshot(value: Fields, share?: Share): Snapshot {
  const walk = startWalk(share);
  const mayBePlanned = value.constructor === Object || Array.isArray(value);
  const plan = mayBePlanned ? heat.find(value) : undefined;
  const data = plan === undefined ? visit(value, walk, undefined) : plan.read(value, walk, undefined);
  finishWalk(walk);
  if (heat.wantsSample(walk.bytes) && mayBePlanned && data !== value && isObject(data)) heat.sample(data, walk.strayed);

  const stamp = !walk.simple ? generalStamp(share) : plan === undefined || walk.strayed ? stampTree : plan.stamp;
  return { data, stamp, bytes: walk.bytes, foreign: walk.foreign };
}
