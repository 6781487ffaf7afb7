/**
 * Specialized copiers for small objects that always have the same keys. Each field has statements of its own instead of
 * a loop, so that a JIT compiles it to one load and one store. See specialized-copiers.ts.
 */
import { COPY } from '../../internal/symbols.js';
import type { ReadFunction } from '../general.js';
import { FIELD_BYTES, OBJECT_BYTES } from '../size/byte-costs.js';
import { findCopy, recordCopy } from '../traversal.js';
import { hasOwn, isObject, type AnyObject } from '../values.js';
import { deoptimizeCopy, valueBytes, type CopyPlan } from './specialized-copiers.js';

/** `plans[n]` is defined if the field `keys[n]` holds an object. `fallBack` reads an object that has other keys. */
type FixedLayoutFactory = (keys: string[], plans: (CopyPlan | undefined)[], fallBack: ReadFunction) => CopyPlan;

type Keys = [string, string, string, string, string, string, string, string];

/**
 * The copier has statements for eight fields. It cannot take a key such as `constructor`, because assigning to that
 * throws if `Object.prototype` is frozen.
 */
export const suitsFixedLayout = (keys: string[]): boolean =>
  keys.length <= 8 && !keys.some((key) => key in Object.prototype);

const layoutBytes = (keys: string[]): number => keys.reduce((sum, key) => sum + FIELD_BYTES + key.length, OBJECT_BYTES);

export const FIXED_LAYOUT_BANK: FixedLayoutFactory[] = [
  (keys, [plan0, plan1, plan2, plan3, plan4, plan5, plan6, plan7], fallBack) => {
    const [key0, key1, key2, key3, key4, key5, key6, key7] = keys as Keys;
    const count = keys.length;
    const fixedBytes = layoutBytes(keys);
    return {
      read(original, traversal, depth) {
        const fits = original[COPY] === undefined && Object.getPrototypeOf(original) === Object.prototype;
        if (!fits || '$el' in original || '$treenode' in original) return fallBack(original, traversal, depth);
        let matched = 0;
        for (const key in original) {
          if (key !== keys[matched++] || !hasOwn.call(original, key)) return fallBack(original, traversal, depth);
        }
        if (matched < count || Object.getOwnPropertySymbols(original).length)
          return fallBack(original, traversal, depth);
        const earlier = findCopy(traversal, original);
        if (earlier !== undefined) return earlier;

        const copy: AnyObject = {};
        let bytes = fixedBytes;
        if (count > 0) bytes += valueBytes((copy[key0] = original[key0]), !!plan0);
        if (count > 1) bytes += valueBytes((copy[key1] = original[key1]), !!plan1);
        if (count > 2) bytes += valueBytes((copy[key2] = original[key2]), !!plan2);
        if (count > 3) bytes += valueBytes((copy[key3] = original[key3]), !!plan3);
        if (count > 4) bytes += valueBytes((copy[key4] = original[key4]), !!plan4);
        if (count > 5) bytes += valueBytes((copy[key5] = original[key5]), !!plan5);
        if (count > 6) bytes += valueBytes((copy[key6] = original[key6]), !!plan6);
        if (count > 7) bytes += valueBytes((copy[key7] = original[key7]), !!plan7);
        if (Number.isNaN(bytes)) return deoptimizeCopy(original, copy, traversal, depth);

        traversal.bytes += bytes;
        recordCopy(traversal, original, copy);
        let value;
        if (plan0 && isObject((value = copy[key0]))) copy[key0] = plan0.read(value, traversal, depth + 1);
        if (plan1 && isObject((value = copy[key1]))) copy[key1] = plan1.read(value, traversal, depth + 1);
        if (plan2 && isObject((value = copy[key2]))) copy[key2] = plan2.read(value, traversal, depth + 1);
        if (plan3 && isObject((value = copy[key3]))) copy[key3] = plan3.read(value, traversal, depth + 1);
        if (plan4 && isObject((value = copy[key4]))) copy[key4] = plan4.read(value, traversal, depth + 1);
        if (plan5 && isObject((value = copy[key5]))) copy[key5] = plan5.read(value, traversal, depth + 1);
        if (plan6 && isObject((value = copy[key6]))) copy[key6] = plan6.read(value, traversal, depth + 1);
        if (plan7 && isObject((value = copy[key7]))) copy[key7] = plan7.read(value, traversal, depth + 1);
        return copy;
      },
      clone(data: AnyObject) {
        const copy: AnyObject = {};
        if (count > 0) copy[key0] = plan0 && isObject(data[key0]) ? plan0.clone(data[key0]) : data[key0];
        if (count > 1) copy[key1] = plan1 && isObject(data[key1]) ? plan1.clone(data[key1]) : data[key1];
        if (count > 2) copy[key2] = plan2 && isObject(data[key2]) ? plan2.clone(data[key2]) : data[key2];
        if (count > 3) copy[key3] = plan3 && isObject(data[key3]) ? plan3.clone(data[key3]) : data[key3];
        if (count > 4) copy[key4] = plan4 && isObject(data[key4]) ? plan4.clone(data[key4]) : data[key4];
        if (count > 5) copy[key5] = plan5 && isObject(data[key5]) ? plan5.clone(data[key5]) : data[key5];
        if (count > 6) copy[key6] = plan6 && isObject(data[key6]) ? plan6.clone(data[key6]) : data[key6];
        if (count > 7) copy[key7] = plan7 && isObject(data[key7]) ? plan7.clone(data[key7]) : data[key7];
        return copy;
      },
    };
  },
];
