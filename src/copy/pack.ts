/**
 * A simple tree, written out as one flat list for history to keep. History reuses its lists, so an
 * emit leaves the garbage collector no objects to move; keeping a copy costs more than making it.
 *
 * A primitive stands for itself. An object is its list of keys, then its values. An array is `LIST`,
 * its length, then its elements, with `HOLE` for a missing one. A date is `DATE`, then its time.
 */
import { isObject, type Fields } from './general.js';
import { define } from './instances.js';
import type { Packer } from './snapshot.js';

export const LIST = {};
export const HOLE = {};
export const DATE = {};

/** Writes `tree` into `slots` from `at` on, and returns where it ended. */
export type Write = (tree: unknown, slots: unknown[], at: number) => number;

export const writeTree: Write = (tree, slots, at) => {
  if (Array.isArray(tree)) {
    slots[at++] = LIST;
    slots[at++] = tree.length;
    for (let index = 0; index < tree.length; index++) {
      const value: unknown = tree[index];
      if (isObject(value)) at = writeTree(value, slots, at);
      else slots[at++] = value !== undefined || index in tree ? value : HOLE;
    }
  } else if (tree instanceof Date) {
    slots[at++] = DATE;
    slots[at++] = tree.getTime();
  } else {
    slots[at++] = Object.keys(tree as Fields);
    for (const key in tree as Fields) {
      const value = (tree as Fields)[key];
      if (isObject(value)) at = writeTree(value, slots, at);
      else slots[at++] = value;
    }
  }
  return at;
};

function unpack(slots: unknown[]): unknown {
  let at = 0;
  const read = (): unknown => {
    const slot = slots[at++];
    if (slot === DATE) return new Date(slots[at++] as number);
    if (slot === LIST) {
      const list = new Array<unknown>(slots[at++] as number);
      for (let index = 0; index < list.length; index++) {
        const value = read();
        if (value !== HOLE) list[index] = value;
      }
      return list;
    }
    if (!Array.isArray(slot)) return slot;
    const fields = {};
    for (const key of slot) define(fields, key, read());
    return fields;
  };
  return read();
}

export const packerOf = (write: Write): Packer => ({
  pack(data, slots) {
    const end = write(data, slots, 0);
    // Lets go of what a longer payload left behind.
    if (slots.length > end) slots.length = end;
  },
  unpack,
});
