/** Builds the plan for a payload shape from specialized copiers, which it borrows from the banks. */
import { COPY } from '../../internal/symbols.js';
import { fillArray, visit, type ReadFunction } from '../general.js';
import { findCopy, recordCopy } from '../traversal.js';
import { copyElements, isSparse } from '../values.js';
import { ANY_LAYOUT_BANK } from './any-layout-copiers.js';
import { cloneArray, cloneTree } from './fast-clone.js';
import { FIXED_LAYOUT_BANK, suitsFixedLayout } from './fixed-layout-copiers.js';
import type { PayloadShape } from './shape.js';
import { deoptimize, type CopyPlan } from './specialized-copiers.js';

/** An index into both banks, with the keys of the objects that its two copiers were last used for. */
export interface CopierSlot {
  index: number;
  signature?: string;
}

export const allSlots = (): CopierSlot[] => ANY_LAYOUT_BANK.map((_, index) => ({ index }));

const ANY: CopyPlan = { read: visit, clone: cloneTree };

const listPlan = (element: CopyPlan | undefined): CopyPlan => ({
  read(original, traversal, depth) {
    const fits = original[COPY] === undefined && Object.getPrototypeOf(original) === Array.prototype;
    if (!fits || !Array.isArray(original) || isSparse(original)) return deoptimize(original, traversal, depth);
    const earlier = findCopy(traversal, original);
    if (earlier !== undefined) return earlier;
    const copy = copyElements(original);
    recordCopy(traversal, original, copy);
    fillArray(original, copy, traversal, depth + 1, element ? element.read : deoptimize);
    return copy;
  },
  clone: element ? (list) => cloneArray(list, element.clone) : (list) => list.slice(),
});

/** Moves the slots that it uses from `free` to `borrowed`. When none is left, the general copier does the rest. */
export function planFor(shape: NonNullable<PayloadShape>, free: CopierSlot[], borrowed: CopierSlot[]): CopyPlan {
  if (shape.type === 'array') return listPlan(shape.element && planFor(shape.element, free, borrowed));
  if (shape.type !== 'object') return ANY;

  // Type feedback is never reset, so prefer a slot that has seen this layout, and otherwise the least recently used.
  const sameLayout = free.findIndex(({ signature }) => signature === shape.signature);
  const [slot] = free.splice(Math.max(sameLayout, 0), 1);
  if (!slot) return ANY;
  slot.signature = shape.signature;
  borrowed.push(slot);
  const children = [...shape.children.keys()];
  const plans = children.map((key) => planFor(shape.children.get(key)!, free, borrowed));
  const anyLayout = ANY_LAYOUT_BANK[slot.index]!(children, plans);
  if (!suitsFixedLayout(shape.keys)) return anyLayout;

  // After one object with other keys, this position always uses `anyLayout`, which can also clone earlier snapshots.
  const fallBack: ReadFunction = (...args) => Object.assign(plan, anyLayout).read(...args);
  const fieldPlans = shape.keys.map((key) => plans[children.indexOf(key)]);
  const plan = FIXED_LAYOUT_BANK[slot.index]!(shape.keys, fieldPlans, fallBack);
  return plan;
}
