/** Estimates of what data costs to keep, in bytes: within about a factor of two on a 64-bit engine. */
import { tagOf } from '../values.js';

export const OBJECT_BYTES = 32;
export const SLOT_BYTES = 16;
/** More than a slot, since an object with many keys is a hash table. */
export const FIELD_BYTES = 24;
export const DATE_BYTES = 96;

/** What a value that is no object adds to its slot. */
export const primitiveBytes = (value: unknown): number =>
  typeof value === 'string' ? value.length : typeof value === 'bigint' ? value.toString(16).length >> 1 : 0;

/** What a built-in object holds outside its fields and entries. */
export function hiddenBytes(value: object): number {
  const tag = tagOf(value);
  const { byteLength, size, source, data } = /Array|Data|Blob|File|RegExp/.test(tag) ? (value as any) : ({} as any);
  if (/^(URL|URLSearchParams|String)$/.test(tag)) return 200 + `${value}`.length;
  return tag === 'Object' ? 0 : 64 + (Number(byteLength ?? size ?? source?.length ?? data?.byteLength) || 0);
}
