/**
 * The types and helpers that the two kinds of specialized copier share.
 *
 * A JIT keeps type feedback for each statement in the source, and a statement that sees one object layout runs several
 * times as fast as one that sees many. Rail uses no `eval`, so each kind is written once, in an array called a bank,
 * and the build repeats it there. Each position in a frequent payload shape then gets one repetition to itself.
 */
import { completeObject, visit, type ReadFunction } from '../general.js';
import { primitiveBytes } from '../size/byte-costs.js';
import type { Traversal } from '../traversal.js';
import type { AnyObject } from '../values.js';
import type { CloneFunction } from './fast-clone.js';

/** Copies the objects at one position in a payload shape. */
export interface CopyPlan {
  /** Gives the general copier's result for any object. It sets `deoptimized` if the object has another shape. */
  read: ReadFunction;
  /** Copies, without any checks, a tree of plain data that `read` made without deoptimizing. */
  clone: CloneFunction;
}

/** Hands an object that does not fit the plan to the general copier. */
export const deoptimize: ReadFunction = (original, traversal, depth) => {
  traversal.deoptimized = true;
  return visit(original, traversal, depth);
};

/** Like `deoptimize`, for an object whose fields are already in `copy`. Reading them again would rerun getters. */
export function deoptimizeCopy(original: AnyObject, copy: AnyObject, traversal: Traversal, depth: number): unknown {
  traversal.deoptimized = true;
  return completeObject(original, copy, traversal, depth);
}

/** Returns the size of a field's value. It is `NaN` for a function, a symbol, or an object that has no plan. */
export function valueBytes(value: unknown, hasPlan: boolean): number {
  if (typeof value === 'string') return value.length;
  if (typeof value === 'number' || typeof value === 'boolean' || value === null || value === undefined) return 0;
  if (typeof value === 'object') return hasPlan ? 0 : NaN;
  return typeof value === 'bigint' ? primitiveBytes(value) : NaN;
}
