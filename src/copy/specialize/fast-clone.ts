/** Copies a snapshot that is known to be a shallow tree of plain objects, arrays and dates, so it needs no checks. */
import { hasOwn, isObject, shallowCopy, type AnyObject } from '../values.js';

export type CloneFunction = (data: any) => unknown;

export function cloneArray(original: unknown[], clone: CloneFunction): unknown[] {
  const list = original.slice();
  for (let index = 0; index < list.length; index++) {
    const value = list[index];
    if (isObject(value)) list[index] = clone(value);
  }
  return list;
}

export const cloneDate = (date: Date): Date => new Date(date.getTime());

export function cloneTree(tree: AnyObject): unknown {
  if (Array.isArray(tree)) return cloneArray(tree, cloneTree);
  if (tree instanceof Date) return cloneDate(tree);
  const fields = shallowCopy(tree);
  for (const key in tree) {
    const value = tree[key];
    if (isObject(value) && hasOwn.call(tree, key)) fields[key] = cloneTree(value);
  }
  return fields;
}
