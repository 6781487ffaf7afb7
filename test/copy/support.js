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
  for (const child of [...entries, ...Object.values(value)]) objectsIn(child, found);
  return found;
}

/** No object is reachable from two of the values. */
export function expectSeparate(...values) {
  const all = values.flatMap((value) => [...objectsIn(value)]);
  expect(new Set(all).size).toBe(all.length);
}

/** A text that differs wherever two values do: in type, key order, holes, contents or where a cycle leads. */
export function fingerprint(value, path = []) {
  if (typeof value !== 'object' || value === null)
    return Object.is(value, -0) ? '-0' : `${typeof value} ${String(value)}`;
  if (path.includes(value)) return `cycle ${path.indexOf(value)}`;
  const inner = (child) => fingerprint(child, [...path, value]);
  const prototype = Object.getPrototypeOf(value);
  const entries = value instanceof Map || value instanceof Set ? [...value.entries()].flat().map(inner) : [];
  const fields = Reflect.ownKeys(value).map(
    (key) => `${JSON.stringify(String(key))}: ${inner(Object.getOwnPropertyDescriptor(value, key).value)}`,
  );
  return `${prototype?.constructor.name}(${value instanceof Date ? value.getTime() : entries}){${fields}}`;
}
