/** Turns a shape into a plan, with sites that it borrows from the bank. */
import { BANK, stray, type CopyPlan, type CopierFactory } from './specialized-copiers.js';
import { fillArray, visit } from '../general.js';
import type { PayloadShape } from './shape.js';
import { cloneDate, cloneArray, cloneTree } from './fast-clone.js';
import { isSparse } from '../values.js';
import { staysTree } from '../traversal.js';
import { DATE_BYTES } from '../size/byte-costs.js';
import { COPY } from '../../internal/symbols.js';

/** A site, and the keys of the objects that it served last. */
export interface CopierSlot {
  site: CopierFactory;
  signature?: string;
}

export const allSites = (): CopierSlot[] => BANK.map((site) => ({ site }));

const ANY: CopyPlan = { read: visit, clone: cloneTree };

const DATE: CopyPlan = {
  read(original, walk, holder) {
    if (original[COPY] !== undefined || Object.getPrototypeOf(original) !== Date.prototype || walk.share?.(original)) {
      return stray(original, walk, holder);
    }
    walk.bytes += DATE_BYTES;
    return cloneDate(original as unknown as Date);
  },
  clone: cloneDate,
};

const listPlan = (element: CopyPlan | undefined): CopyPlan => ({
  read: (original, walk, holder) =>
    Array.isArray(original) &&
    original[COPY] === undefined &&
    Object.getPrototypeOf(original) === Array.prototype &&
    !isSparse(original) &&
    staysTree(walk, original, holder)
      ? fillArray({ original, replica: original.slice(), holder }, walk, element ? element.read : stray)
      : stray(original, walk, holder),
  clone: element ? (list) => cloneArray(list, element.clone) : (list) => list.slice(),
});

/** Moves the sites that it uses from `free` to `borrowed`. Where none is left, the general copier takes over. */
export function planFor(shape: NonNullable<PayloadShape>, free: CopierSlot[], borrowed: CopierSlot[]): CopyPlan {
  if (shape.type === 'array') return listPlan(shape.element && planFor(shape.element, free, borrowed));
  if (shape.type !== 'object') return shape.type === 'date' ? DATE : ANY;

  // A site never forgets a layout, so it is best at one that it has met; failing that, take the longest unused.
  const familiar = free.findIndex(({ signature }) => signature === shape.signature);
  const [loan] = free.splice(Math.max(familiar, 0), 1);
  if (!loan) return ANY;
  loan.signature = shape.signature;
  borrowed.push(loan);
  const keys = [...shape.children.keys()];
  const plans = keys.map((key) => planFor(shape.children.get(key)!, free, borrowed));
  return loan.site(keys, plans, new Map(plans.map((plan, index) => [keys[index]!, plan] as const).slice(3)));
}
