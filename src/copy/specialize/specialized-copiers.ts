/**
 * Specialized copiers without `eval`. A JIT keeps type feedback for each function in the source, and a function that
 * sees one object layout runs several times as fast as one that sees many. The build therefore repeats the single
 * entry of `BANK`, and each position in a frequent payload shape borrows one repetition for itself.
 */
import { COPY } from '../../internal/symbols.js';
import { copyExtraKeys, sharePlainHandle, visit, type ReadFunction } from '../general.js';
import { FIELD_BYTES, OBJECT_BYTES, primitiveBytes } from '../size/byte-costs.js';
import { findCopy, recordCopy } from '../traversal.js';
import { hasOwn, isFrameworkObject, isObject, type AnyObject } from '../values.js';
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

/** `keys` are the fields that hold objects. The first three get their own statements, and `others` has the rest. */
export type CopierFactory = (keys: string[], plans: CopyPlan[], others: Map<string, CopyPlan>) => CopyPlan;

function cloneOthers(copy: AnyObject, others: Map<string, CopyPlan>): void {
  for (const [key, { clone }] of others) {
    const value = copy[key];
    if (isObject(value)) copy[key] = clone(value);
  }
}

export const BANK: CopierFactory[] = [
  ([key0, key1, key2], [plan0, plan1, plan2], others) => ({
    read(original, traversal, depth) {
      const fits = original[COPY] === undefined && Object.getPrototypeOf(original) === Object.prototype;
      const hasMarker = '$el' in original || '$treenode' in original;
      if (!fits || (hasMarker && isFrameworkObject(original))) return deoptimize(original, traversal, depth);
      const earlier = findCopy(traversal, original);
      if (earlier !== undefined) return earlier;

      const copy = { ...original };
      let bytes = OBJECT_BYTES;
      let holdsObject = false;
      let holdsCode = false;
      for (const key in copy) {
        const value = copy[key];
        bytes += FIELD_BYTES + key.length;
        if (typeof value === 'string') bytes += value.length;
        else if (isObject(value)) holdsObject = true;
        else if (typeof value === 'function' || typeof value === 'symbol') holdsCode = true;
        else if (typeof value === 'bigint') bytes += primitiveBytes(value);
      }
      traversal.bytes += bytes;
      if (holdsCode && sharePlainHandle(original, copy, traversal)) return original;

      recordCopy(traversal, original, copy);
      depth++;
      if (holdsObject) {
        for (const key in copy) {
          const value = copy[key];
          if (!isObject(value)) continue;
          if (!hasOwn.call(copy, key)) traversal.deoptimized = true;
          else if (key === key0) copy[key0] = plan0!.read(value, traversal, depth);
          else if (key === key1) copy[key1] = plan1!.read(value, traversal, depth);
          else if (key === key2) copy[key2] = plan2!.read(value, traversal, depth);
          else copy[key] = (others.get(key)?.read ?? deoptimize)(value, traversal, depth);
        }
      }
      const symbols = Object.getOwnPropertySymbols(copy);
      if (symbols.length > 0) copyExtraKeys(copy, copy, symbols, traversal, depth);
      return copy;
    },
    clone(data: AnyObject) {
      const copy = { ...data };
      let value;
      if (key0 === undefined) return copy;
      if (isObject((value = data[key0]))) copy[key0] = plan0!.clone(value);
      if (key1 === undefined) return copy;
      if (isObject((value = data[key1]))) copy[key1] = plan1!.clone(value);
      if (key2 === undefined) return copy;
      if (isObject((value = data[key2]))) copy[key2] = plan2!.clone(value);
      if (others.size > 0) cloneOthers(copy, others);
      return copy;
    },
  }),
];
