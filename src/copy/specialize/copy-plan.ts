/** Turns a shape into a plan, with sites that it borrows from the bank. */
import { BANK, stray, type Plan, type Site } from './specialized-copiers.js';
import { fillArray, visit } from '../general.js';
import type { Shape } from './shape.js';
import { stampDate, stampList, stampTree } from './fast-clone.js';
import { isSparse } from '../values.js';
import { staysTree } from '../traversal.js';
import { DATE_BYTES } from '../size/byte-costs.js';
import { COPY } from '../../internal/symbols.js';

/** A site, and the keys of the objects that it served last. */
export interface Loan {
  site: Site;
  signature?: string;
}

export const allSites = (): Loan[] => BANK.map((site) => ({ site }));

const ANY: Plan = { read: visit, stamp: stampTree };

const DATE: Plan = {
  read(original, walk, holder) {
    if (original[COPY] !== undefined || Object.getPrototypeOf(original) !== Date.prototype || walk.share?.(original)) {
      return stray(original, walk, holder);
    }
    walk.bytes += DATE_BYTES;
    return stampDate(original as unknown as Date);
  },
  stamp: stampDate,
};

const listPlan = (element: Plan | undefined): Plan => ({
  read: (original, walk, holder) =>
    Array.isArray(original) &&
    original[COPY] === undefined &&
    Object.getPrototypeOf(original) === Array.prototype &&
    !isSparse(original) &&
    staysTree(walk, original, holder)
      ? fillArray({ original, replica: original.slice(), holder }, walk, element ? element.read : stray)
      : stray(original, walk, holder),
  stamp: element ? (list) => stampList(list, element.stamp) : (list) => list.slice(),
});

/** Moves the sites that it uses from `free` to `borrowed`. Where none is left, the general copier takes over. */
export function planFor(shape: NonNullable<Shape>, free: Loan[], borrowed: Loan[]): Plan {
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
