/** The entry point of copying. The payload is read once into a snapshot, and further copies are made from that. */
import { COMPARED, CONSTANT, CUSTOM_COPY } from './classify/reasons.js';
import { visit, type ReadFunction } from './general.js';
import { cloneTree, type CloneFunction } from './specialize/fast-clone.js';
import { ShapeProfiler } from './specialize/shape-profiler.js';
import { share, startTraversal, type CopyRules, type SharedObjects, type Traversal } from './traversal.js';
import { isObject, type AnyObject } from './values.js';

/** A private copy of a payload. */
export interface PayloadSnapshot {
  data: unknown;
  /** The fastest correct way to make another copy: `clone(data)`. */
  clone: CloneFunction;
  /** The estimated size of the copy without `shared`. It is unset if the user's own function made the copy. */
  bytes: number | undefined;
  shared: SharedObjects | undefined;
}

const NO_RULES: CopyRules = { share: undefined, copy: undefined };

/** Global, because JIT type feedback belongs to a function and not to a bus. It affects speed, never results. */
const profiler = /* @__PURE__ */ new ShapeProfiler();

/** Copies `value`, and leaves in `traversal` what was learned about it. */
export function traverse(value: AnyObject, traversal: Traversal, read: ReadFunction = visit): unknown {
  const data = read(value, traversal, 0);
  if (!traversal.mustRestart) return data;

  // Start again with the constants already shared, so that each of them is one object in the copy.
  const shared = traversal.shared!;
  Object.assign(traversal, startTraversal(traversal.rules, traversal.isStrict));
  shared.forEach((reason, object) => (reason === CONSTANT || reason === COMPARED) && share(traversal, object, reason));
  return visit(value, traversal, 0);
}

/**
 * Returns a function that starts a traversal of the copy that `first` made. It repeats the first one's decisions,
 * unless a `rail.copy` method returned objects that nobody has classified.
 */
export function repeatTraversal({ rules, shared = new Map() }: Traversal): () => Traversal {
  const known = [...shared.values()].includes(CUSTOM_COPY) ? undefined : shared;
  return () => startTraversal(rules, false, known);
}

/** Returns a function that copies any part of the copy that `first` made. */
export function generalClone(first: Traversal): CloneFunction {
  const start = repeatTraversal(first);
  return (data) => (isObject(data) ? traverse(data, start()) : data);
}

/** Copies any value without the fast paths. */
export const deepCopy = (value: unknown, rules = NO_RULES): unknown =>
  isObject(value) ? traverse(value, startTraversal(rules, false)) : value;

export function takeSnapshot(value: AnyObject, rules = NO_RULES, isStrict = false): PayloadSnapshot {
  const traversal = startTraversal(rules, isStrict);
  const mayHavePlan = value.constructor === Object || Array.isArray(value);
  const plan = mayHavePlan ? profiler.find(value) : undefined;
  const data = traverse(value, traversal, plan?.read);
  const { bytes, shared, deoptimized } = traversal;
  if (profiler.wantsSample(bytes) && mayHavePlan && data !== value && isObject(data)) {
    profiler.sample(data, deoptimized);
  }

  if (!traversal.isTree || !traversal.isPlainData) return { data, clone: generalClone(traversal), bytes, shared };
  return { data, clone: plan === undefined || deoptimized ? cloneTree : plan.clone, bytes, shared };
}
