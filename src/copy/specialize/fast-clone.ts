/** Copies what a simple walk produced: a shallow tree of plain objects, arrays and dates, which needs no checks. */
import { hasOwn, isObject, shallowCopy, type Fields } from '../values.js';

export type Stamp = (data: any) => unknown;

export function stampList(original: unknown[], stamp: Stamp): unknown[] {
  const list = original.slice();
  for (let index = 0; index < list.length; index++) {
    const value = list[index];
    if (isObject(value)) list[index] = stamp(value);
  }
  return list;
}

export const stampDate = (date: Date): Date => new Date(date.getTime());

export function stampTree(tree: Fields): unknown {
  if (Array.isArray(tree)) return stampList(tree, stampTree);
  if (tree instanceof Date) return stampDate(tree);
  const fields = shallowCopy(tree);
  for (const key in tree) {
    const value = tree[key];
    if (isObject(value) && hasOwn.call(tree, key)) fields[key] = stampTree(value);
  }
  return fields;
}
