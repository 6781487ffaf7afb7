/** Describes where a payload holds objects, so that a plan can be built for similar payloads. */
import { isObject, peek } from '../values.js';

/** `undefined` is a primitive. `any` is left to the general copier. */
export type PayloadShape = ObjectShape | { type: 'array'; element: PayloadShape } | { type: 'any' } | undefined;

export interface ObjectShape {
  type: 'object';
  keys: string[];
  /** The keys, joined into one string. */
  signature: string;
  /** The fields that hold objects. */
  children: Map<string, PayloadShape>;
}

const MAX_KEYS = 64;
const MAX_KEY_LENGTH = 64;
const MAX_DEPTH = 6;

const ANY = { type: 'any' } as const;

/** Joins keys into one string. Returns `undefined` if they are too many or too long to keep. */
export const signatureOf = (keys: string[]): string | undefined =>
  keys.length > MAX_KEYS || keys.some((key) => key.length > MAX_KEY_LENGTH || key === '__proto__')
    ? undefined
    : JSON.stringify(keys);

/** Widens `known` so that it also fits `sample`. It runs no getters, because a sample may hold handles. */
export function shapeOf(sample: unknown, known?: PayloadShape, depth = 0): PayloadShape {
  if (!isObject(sample)) return known;
  const prototype = Object.getPrototypeOf(sample);
  const type = prototype === Object.prototype ? 'object' : prototype === Array.prototype ? 'array' : 'any';
  if (type === 'any' || depth > MAX_DEPTH || (known && known.type !== type)) return ANY;
  if (type === 'array') {
    let element = known?.type === type ? known.element : undefined;
    for (const index of [0, (sample.length as number) - 1]) element = shapeOf(peek(sample, index), element, depth + 2);
    return { type, element };
  }

  const keys = Object.keys(sample);
  const signature = signatureOf(keys);
  const children = new Map(known?.type === type ? known.children : []);
  for (const key of signature ? keys : []) {
    const child = shapeOf(peek(sample, key), children.get(key), depth + 1);
    if (child) children.set(key, child);
  }
  return signature && children.size <= MAX_KEYS ? { type, keys, signature, children } : ANY;
}
