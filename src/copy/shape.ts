/** Describes the layout of a sample, so that a copier can be generated for values like it. */
import { isObject } from './general.js';
import { prototypeOf } from './instances.js';

/** `undefined` stands for a primitive, and for whatever is left to the general copier. */
export type Shape = ObjectShape | { type: 'array'; element: Shape } | { type: 'date' } | undefined;

export interface ObjectShape {
  type: 'object';
  fields: [key: string, shape: Shape][];
}

export const MAX_KEYS = 64;
export const MAX_KEY_LENGTH = 64;
const MAX_DEPTH = 6;
const MAX_FIELDS = 192;

/** By descriptor: a sample may hold objects that are passed by reference, whose getters must not run. */
const peek = (holder: object, key: string | number): unknown => Object.getOwnPropertyDescriptor(holder, key)?.value;

export function shapeOf(sample: unknown, depth = 0, budget = { fields: MAX_FIELDS }): Shape {
  if (!isObject(sample) || depth > MAX_DEPTH) return;
  const prototype = prototypeOf(sample);
  if (prototype === Date.prototype) return { type: 'date' };
  if (prototype === Array.prototype) return { type: 'array', element: shapeOf(peek(sample, 0), depth + 1, budget) };
  if (prototype !== Object.prototype) return;

  const keys = Object.keys(sample);
  if (keys.length > Math.min(MAX_KEYS, budget.fields) || keys.some((key) => key.length > MAX_KEY_LENGTH)) return;
  budget.fields -= keys.length;
  return { type: 'object', fields: keys.map((key) => [key, shapeOf(peek(sample, key), depth + 1, budget)]) };
}
