/** Specialized copiers for objects that have many keys, or keys that vary. See specialized-copiers.ts. */
import { COPY } from '../../internal/symbols.js';
import { FIELD_BYTES, OBJECT_BYTES } from '../size/byte-costs.js';
import { findCopy, recordCopy } from '../traversal.js';
import { hasOwn, isObject, type AnyObject } from '../values.js';
import { deoptimize, deoptimizeCopy, valueBytes, type CopyPlan } from './specialized-copiers.js';

/** `children` are the keys that hold objects, and `plans` has a plan for each of them. */
type AnyLayoutFactory = (children: string[], plans: CopyPlan[]) => CopyPlan;

export const ANY_LAYOUT_BANK: AnyLayoutFactory[] = [
  (children, plans) => ({
    read(original, traversal, depth) {
      const fits = original[COPY] === undefined && Object.getPrototypeOf(original) === Object.prototype;
      if (!fits || '$el' in original || '$treenode' in original || Object.getOwnPropertySymbols(original).length) {
        return deoptimize(original, traversal, depth);
      }
      const earlier = findCopy(traversal, original);
      if (earlier !== undefined) return earlier;

      const copy = { ...original };
      let bytes = OBJECT_BYTES;
      for (const key in copy) {
        const value = copy[key];
        const hasPlan = isObject(value) && hasOwn.call(copy, key) && children.includes(key);
        bytes += FIELD_BYTES + key.length + valueBytes(value, hasPlan);
      }
      if (Number.isNaN(bytes)) return deoptimizeCopy(original, copy, traversal, depth);

      traversal.bytes += bytes;
      recordCopy(traversal, original, copy);
      for (let index = 0; index < children.length; index++) {
        const value = copy[children[index]!];
        if (isObject(value)) copy[children[index]!] = plans[index]!.read(value, traversal, depth + 1);
      }
      return copy;
    },
    clone(data: AnyObject) {
      const copy = { ...data };
      for (let index = 0; index < children.length; index++) {
        const value = data[children[index]!];
        if (isObject(value)) copy[children[index]!] = plans[index]!.clone(value);
      }
      return copy;
    },
  }),
];
