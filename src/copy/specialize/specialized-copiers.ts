/**
 * Specialised code without `eval`. An engine keeps what it learns about layouts for each function in the source, and
 * a function that meets one layout runs several times as fast as one that meets many. So the build repeats the entry
 * of `BANK`, and each place in a hot shape borrows a repeat for itself.
 */
import { adopt, isMark, visit, type ReadFunction } from '../general.js';
import type { CloneFunction } from './fast-clone.js';
import { hasOwn, isObject, type AnyObject } from '../values.js';
import { spend, staysTree, type CopyFrame } from '../traversal.js';
import { FIELD_BYTES, OBJECT_BYTES } from '../size/byte-costs.js';
import { COPY } from '../../internal/symbols.js';

/** Copies the objects at one place in a shape. */
export interface CopyPlan {
  /** Equals the general copier on any object, and sets `walk.strayed` if that did not fit. */
  read: ReadFunction;
  /** Copies, with no check, the simple tree that `read` made without straying. */
  clone: CloneFunction;
}

export const stray: ReadFunction = (original, walk, holder) => {
  walk.strayed = true;
  return visit(original, walk, holder);
};

/** Takes the fields that hold objects. The first three get statements of their own; the `others` share one. */
export type CopierFactory = (keys: string[], plans: CopyPlan[], others: Map<string, CopyPlan>) => CopyPlan;

function stampOthers(replica: AnyObject, others: Map<string, CopyPlan>): void {
  for (const [key, { clone }] of others) {
    const value = replica[key];
    if (isObject(value)) replica[key] = clone(value);
  }
}

export const BANK: CopierFactory[] = [
  ([key0, key1, key2], [plan0, plan1, plan2], others) => ({
    read(original, walk, holder) {
      const isPlain = original[COPY] === undefined && Object.getPrototypeOf(original) === Object.prototype;
      if (!isPlain || !staysTree(walk, original, holder)) return stray(original, walk, holder);
      const replica = { ...original };
      let frame: CopyFrame | undefined;
      let bytes = OBJECT_BYTES;
      for (const key in replica) {
        const value = replica[key];
        bytes += FIELD_BYTES + key.length;
        if (typeof value === 'string') bytes += value.length;
        else if (isObject(value)) {
          frame ??= { original, replica, holder };
          if (!hasOwn.call(replica, key)) walk.strayed = true;
          else if (key === key0) replica[key0] = plan0!.read(value, walk, frame);
          else if (key === key1) replica[key1] = plan1!.read(value, walk, frame);
          else if (key === key2) replica[key2] = plan2!.read(value, walk, frame);
          else replica[key] = (others.get(key)?.read ?? stray)(value, walk, frame);
        } else if (typeof value !== 'number' && isMark(original, replica, key, value, walk))
          return adopt(walk, original, original);
      }
      spend(walk, bytes, original, holder);
      return replica;
    },
    clone(data: AnyObject) {
      const replica = { ...data };
      let value;
      if (key0 === undefined) return replica;
      if (isObject((value = data[key0]))) replica[key0] = plan0!.clone(value);
      if (key1 === undefined) return replica;
      if (isObject((value = data[key1]))) replica[key1] = plan1!.clone(value);
      if (key2 === undefined) return replica;
      if (isObject((value = data[key2]))) replica[key2] = plan2!.clone(value);
      if (others.size > 0) stampOthers(replica, others);
      return replica;
    },
  }),
];
