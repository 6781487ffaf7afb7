/**
 * Copies what a simple walk produced. That is a shallow tree of plain objects, arrays and dates
 * with no getter and no symbol key, so nothing needs checking.
 */
import { isObject, type Fields } from './general.js';
import { define } from './instances.js';

function stampList(original: unknown[], stamp: (tree: unknown) => unknown): unknown[] {
  const list = original.slice();
  for (let index = 0; index < list.length; index++) {
    const value = list[index];
    if (isObject(value)) list[index] = stamp(value);
  }
  return list;
}

/** For browsers, whose engines clone an object faster than they build one. */
export function stampBySpread(tree: unknown): unknown {
  if (Array.isArray(tree)) return stampList(tree, stampBySpread);
  if (tree instanceof Date) return new Date(tree.getTime());
  const fields = { ...(tree as Fields) };
  for (const key in tree as Fields) {
    const value = (tree as Fields)[key];
    if (isObject(value) && Object.prototype.hasOwnProperty.call(tree, key)) fields[key] = stampBySpread(value);
  }
  return fields;
}

/** For servers, where only cold shapes get here: over many shapes, Node's spread is the slower. */
export function stampByKeys(tree: unknown): unknown {
  if (Array.isArray(tree)) return stampList(tree, stampByKeys);
  if (tree instanceof Date) return new Date(tree.getTime());
  const fields: Fields = {};
  for (const key in tree as Fields) {
    const value = (tree as Fields)[key];
    const copy = isObject(value) ? stampByKeys(value) : value;
    if (key === '__proto__') define(fields, key, copy);
    else fields[key] = copy;
  }
  return fields;
}
