/** Estimated sizes in bytes. They are accurate to about a factor of two on a 64-bit engine. */
import { tagOf } from '../values.js';

export const OBJECT_BYTES = 32;
export const SLOT_BYTES = 16;
/** A field costs more than an array slot, because an object with many keys is stored as a hash table. */
export const FIELD_BYTES = 24;
export const DATE_BYTES = 96;

/** The size of a primitive beyond the slot that holds it. */
export const primitiveBytes = (value: unknown): number =>
  typeof value === 'string' ? value.length : typeof value === 'bigint' ? value.toString(16).length >> 1 : 0;

/** The size of what a built-in object stores outside its properties and entries. */
export function hiddenBytes(value: object): number {
  const tag = tagOf(value);
  const { byteLength, size, source, data } = /Array|Data|Blob|File|RegExp/.test(tag) ? (value as any) : ({} as any);
  if (/^(URL|URLSearchParams|String)$/.test(tag)) return 200 + `${value}`.length;
  return tag === 'Object' ? 0 : 64 + (Number(byteLength ?? size ?? source?.length ?? data?.byteLength) || 0);
}
