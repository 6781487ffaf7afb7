/**
 * An outline stands in for data that could not be sent, so that a server can still ask `allow` who would have had it.
 * It keeps the small fields. Reading any other throws, so an answer is either the true one or none.
 */
import { decode, encode } from '../codec/codec.js';

const MAX_FIELDS = 500;
const MAX_DEPTH = 4;
const MAX_TEXT = 256;

/** A value, the fields of an object or the items of an array, or `null` for what was left out. */
type Node = ['value', unknown] | ['object' | 'array', [key: string, node: Node][]] | null;

function isSmall(value: unknown): boolean {
  if (typeof value === 'string' || typeof value === 'bigint') return `${value}`.length <= MAX_TEXT;
  return value == null || typeof value === 'number' || typeof value === 'boolean' || value instanceof Date;
}

function isPlain(value: any): boolean {
  if (typeof value !== 'object' || 'toJSON' in value) return false;
  return Array.isArray(value) || [Object.prototype, null].includes(Object.getPrototypeOf(value));
}

/** At most about 250,000 characters. Returns nothing for data that cannot be read. */
export function summarizePayload(data: unknown): string | undefined {
  let room = MAX_FIELDS;
  function nodeOf(value: any, depth: number): Node {
    if (isSmall(value)) return ['value', value];
    if (depth >= MAX_DEPTH || !isPlain(value)) return null;
    const isArray = Array.isArray(value);
    // Half of what is left at most, so that a long list leaves room for the fields after it.
    if (isArray && value.length > room / 2) return null;
    const keys = isArray ? Array.from(value, (_, at) => `${at}`) : Object.keys(value);
    if (keys.length > room / 2 || !keys.every(isSmall)) return null;
    room -= keys.length;
    return [isArray ? 'array' : 'object', keys.map((key) => [key, nodeOf(value[key], depth + 1)])];
  }
  try {
    return encode(nodeOf(data, 0));
  } catch {
    return;
  }
}

/** Whether `test` would have passed the data, or may have: it is true unless the outline is enough to say no. */
export function mightMatch(outline: string | undefined, test: (data: any) => unknown): boolean {
  let isUnsure = false;
  function unknown(): never {
    isUnsure = true;
    throw new Error('This part of the data was lost');
  }
  function valueOf(node: Node): unknown {
    if (!node) return unknown();
    if (node[0] === 'value') return node[1];
    const made = node[0] === 'array' ? [] : {};
    for (const [key, field] of node[1])
      Object.defineProperty(made, key, { enumerable: true, get: () => valueOf(field) });
    return made;
  }
  try {
    const root = outline === undefined ? null : (decode(JSON.parse(outline)) as Node);
    // A test that looks only at the peer and the name still has its say.
    const traps = { get: unknown, has: unknown, ownKeys: unknown, getPrototypeOf: unknown };
    return !!test(root ? valueOf(root) : new Proxy({}, traps)) || isUnsure;
  } catch {
    return true;
  }
}
