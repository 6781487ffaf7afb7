/** Builds the plan for a payload shape from specialized copiers, which it borrows from the pool `BANK`. */
import { COPY } from '../../internal/symbols.js';
import { copyDate, fillArray, visit } from '../general.js';
import { findCopy, recordCopy } from '../traversal.js';
import { isSparse } from '../values.js';
import { cloneArray, cloneDate, cloneTree } from './fast-clone.js';
import type { PayloadShape } from './shape.js';
import { BANK, deoptimize, type CopierFactory, type CopyPlan } from './specialized-copiers.js';

/** One entry of `BANK`, with the keys of the objects that it copied last. */
export interface CopierSlot {
  factory: CopierFactory;
  signature?: string;
}

export const allSlots = (): CopierSlot[] => BANK.map((factory) => ({ factory }));

const ANY: CopyPlan = { read: visit, clone: cloneTree };

const DATE: CopyPlan = {
  read(original, traversal, depth) {
    const fits = original[COPY] === undefined && Object.getPrototypeOf(original) === Date.prototype;
    if (!fits || traversal.rules.share?.(original)) return deoptimize(original, traversal, depth);
    return findCopy(traversal, original) ?? copyDate(original as unknown as Date, traversal);
  },
  clone: cloneDate,
};

const listPlan = (element: CopyPlan | undefined): CopyPlan => ({
  read(original, traversal, depth) {
    const fits = original[COPY] === undefined && Object.getPrototypeOf(original) === Array.prototype;
    if (!fits || !Array.isArray(original) || isSparse(original)) return deoptimize(original, traversal, depth);
    const earlier = findCopy(traversal, original);
    if (earlier !== undefined) return earlier;
    const copy = original.slice();
    recordCopy(traversal, original, copy);
    fillArray(original, copy, traversal, depth + 1, element ? element.read : deoptimize);
    return copy;
  },
  clone: element ? (list) => cloneArray(list, element.clone) : (list) => list.slice(),
});

/** Moves the slots that it uses from `free` to `borrowed`. When none is left, the general copier does the rest. */
export function planFor(shape: NonNullable<PayloadShape>, free: CopierSlot[], borrowed: CopierSlot[]): CopyPlan {
  if (shape.type === 'array') return listPlan(shape.element && planFor(shape.element, free, borrowed));
  if (shape.type !== 'object') return shape.type === 'date' ? DATE : ANY;

  // Type feedback is never reset, so prefer a slot that has seen this layout, and otherwise the least recently used.
  const sameLayout = free.findIndex(({ signature }) => signature === shape.signature);
  const [slot] = free.splice(Math.max(sameLayout, 0), 1);
  if (!slot) return ANY;
  slot.signature = shape.signature;
  borrowed.push(slot);
  const keys = [...shape.children.keys()];
  const plans = keys.map((key) => planFor(shape.children.get(key)!, free, borrowed));
  return slot.factory(keys, plans, new Map(plans.map((plan, index) => [keys[index]!, plan] as const).slice(3)));
}
