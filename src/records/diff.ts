/** Compares rows by value: a driver makes a new Date, Buffer or JSON object for each read of the same column. */
import type { Row } from './types.js';
import { isObject } from '../util/values.js';

export const has = (row: object, field: string): boolean => Object.prototype.hasOwnProperty.call(row, field);

const bytesOf = (view: ArrayBufferView): Uint8Array => new Uint8Array(view.buffer, view.byteOffset, view.byteLength);

function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && a.every((byte, index) => byte === b[index]);
}

const storedForms = new WeakMap<object, unknown>();

/** Remembers the stored value that an instance was made from. The instance may keep its state in private fields. */
export function noteStored(value: unknown, stored: unknown): void {
  const isInstance = isObject(value) && !Array.isArray(value) && Object.getPrototypeOf(value) !== Object.prototype;
  if (isInstance && value !== stored) storedForms.set(value, stored);
}

export function sameValue(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (!isObject(a) || !isObject(b)) return Object.is(a, b);
  if (a instanceof Date || b instanceof Date) return a instanceof Date && b instanceof Date && Object.is(+a, +b);
  if (ArrayBuffer.isView(a) || ArrayBuffer.isView(b)) {
    return ArrayBuffer.isView(a) && ArrayBuffer.isView(b) && sameBytes(bytesOf(a), bytesOf(b));
  }
  if (Array.isArray(a) !== Array.isArray(b)) return false;
  if (a instanceof Map || a instanceof Set) return b instanceof a.constructor && sameValue([...a], [...(b as any)]);
  if (storedForms.has(a) && storedForms.has(b)) return sameValue(storedForms.get(a), storedForms.get(b));
  const keys = Object.keys(a);
  return keys.length === Object.keys(b).length && keys.every((key) => has(b, key) && sameValue(a[key], b[key]));
}

/** The fields of `record` whose value differs in `previous`. A field that `previous` lacks is not listed. */
export function changedFields(previous: Row, record: Row): string[] {
  return Object.keys(record).filter((field) => has(previous, field) && !sameValue(previous[field], record[field]));
}
