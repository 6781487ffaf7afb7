/**
 * When an event cannot be sent, only the clients that would have received it should get a gap. The server's `allow`
 * option decides that from the data, so the gap carries a summary that keeps the data's small fields. If `allow` reads
 * a field that was left out, its answer is unknown and the client gets the gap.
 */
import { decode, encode } from '../codec/codec.js';

const MAX_FIELDS = 500;
const MAX_DEPTH = 4;
const MAX_TEXT = 256;

/** A value, the fields of an object or the items of an array, or `null` for what was left out. */
type SummaryNode = ['value', unknown] | ['object' | 'array', [key: string, node: SummaryNode][]] | null;

function isSmall(value: unknown): boolean {
  if (typeof value === 'string' || typeof value === 'bigint') return `${value}`.length <= MAX_TEXT;
  return value == null || typeof value === 'number' || typeof value === 'boolean' || value instanceof Date;
}

function isPlain(value: any): boolean {
  if (typeof value !== 'object' || 'toJSON' in value) return false;
  return Array.isArray(value) || [Object.prototype, null].includes(Object.getPrototypeOf(value));
}

/** Returns a summary of at most about 250,000 characters, or `undefined` if the data cannot be read. */
export function summarizePayload(data: unknown): string | undefined {
  let fieldsLeft = MAX_FIELDS;
  function nodeOf(value: any, depth: number): SummaryNode {
    if (isSmall(value)) return ['value', value];
    if (depth >= MAX_DEPTH || !isPlain(value)) return null;
    const isArray = Array.isArray(value);
    // One array or object may use half of the remaining fields at most, so that the fields after it still fit.
    if (isArray && value.length > fieldsLeft / 2) return null;
    const keys = isArray ? Array.from(value, (_, at) => `${at}`) : Object.keys(value);
    if (keys.length > fieldsLeft / 2 || !keys.every(isSmall)) return null;
    fieldsLeft -= keys.length;
    return [isArray ? 'array' : 'object', keys.map((key) => [key, nodeOf(value[key], depth + 1)])];
  }
  try {
    return encode(nodeOf(data, 0));
  } catch {
    return;
  }
}

/** Returns false only if the summary proves that `predicate` would have rejected the original data. */
export function mightMatch(summary: string | undefined, predicate: (data: any) => unknown): boolean {
  let isUnsure = false;
  function unknown(): never {
    isUnsure = true;
    throw new Error('This part of the data was lost');
  }
  function valueOf(node: SummaryNode): unknown {
    if (!node) return unknown();
    if (node[0] === 'value') return node[1];
    const made = node[0] === 'array' ? [] : {};
    for (const [key, field] of node[1])
      Object.defineProperty(made, key, { enumerable: true, get: () => valueOf(field) });
    return made;
  }
  try {
    const root = summary === undefined ? null : (decode(JSON.parse(summary)) as SummaryNode);
    // Without a summary, a predicate that never reads the data can still give a definite answer.
    const traps = { get: unknown, has: unknown, ownKeys: unknown, getPrototypeOf: unknown };
    return !!predicate(root ? valueOf(root) : new Proxy({}, traps)) || isUnsure;
  } catch {
    return true;
  }
}
