import fc from 'fast-check';
import { expect } from 'vitest';

export const awkwardKeys = fc.constantFrom(
  'a',
  'b',
  'id',
  '',
  '0',
  '__proto__',
  'toString',
  '"',
  '\\',
  '\u2028',
  "'); throw 1; ('",
);

export const anyData = (options) =>
  fc.anything({
    key: fc.oneof(awkwardKeys, fc.string()),
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
    withSparseArray: true,
    withNullPrototype: true,
    maxDepth: 4,
    ...options,
  });

function objectsIn(value, found = new Set()) {
  if (typeof value !== 'object' || value === null || found.has(value)) return found;
  found.add(value);
  if (ArrayBuffer.isView(value)) return found.add(value.buffer);
  const entries = value instanceof Map ? [...value].flat() : value instanceof Set ? [...value] : [];
  for (const child of [...entries, ...Reflect.ownKeys(value).map((key) => value[key])]) objectsIn(child, found);
  return found;
}

/** No object is reachable from two of the values. */
export function expectSeparate(...values) {
  const all = values.flatMap((value) => [...objectsIn(value)]);
  expect(new Set(all).size).toBe(all.length);
}

/** Returns a string that differs if two values do: in type, key order, holes, contents, or which objects are the same. */
export function fingerprint(value, seen = new Map()) {
  if (typeof value !== 'object' || value === null)
    return Object.is(value, -0) ? '-0' : `${typeof value} ${String(value)}`;
  if (seen.has(value)) return `object ${seen.get(value)}`;
  seen.set(value, seen.size);
  const inner = (child) => fingerprint(child, seen);
  const prototype = Object.getPrototypeOf(value);
  const entries = value instanceof Map || value instanceof Set ? [...value.entries()].flat().map(inner) : [];
  const fields = Reflect.ownKeys(value).map(
    (key) => `${JSON.stringify(String(key))}: ${inner(Object.getOwnPropertyDescriptor(value, key).value)}`,
  );
  return `${prototype?.constructor.name}(${value instanceof Date ? value.getTime() : entries}){${fields}}`;
}
