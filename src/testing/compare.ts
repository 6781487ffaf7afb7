/** Compares event data with what a test expects, and formats failure messages, without depending on a test runner. */
import { encode } from '../codec/codec.js';
import type { TapeEntry } from './types.js';

const MAX_LISTED = 20;
const MAX_SHOWN = 200;

const typeOf = (value: unknown): string => Object.prototype.toString.call(value).slice(8, -1);

/** Whether `actual` has everything in `expected`. `open` holds the pairs that are being compared, to stop at cycles. */
function contains(actual: any, expected: any, open: [unknown, unknown][] = []): boolean {
  if (actual === expected || Object.is(actual, expected)) return true;
  if (!actual || !expected || typeof actual !== 'object' || typeof expected !== 'object') return false;
  if (open.some(([a, e]) => a === actual && e === expected)) return true;
  const within = (a: unknown, e: unknown): boolean => contains(a, e, [...open, [actual, expected]]);
  const hasFields = (): boolean => Object.keys(expected).every((key) => within(actual[key], expected[key]));

  const type = typeOf(expected);
  if (type === 'Object') return hasFields();
  if (type !== typeOf(actual)) return false;
  if (type === 'Array') return actual.length === expected.length && hasFields();
  if (type === 'Error') return actual.name === expected.name && actual.message === expected.message && hasFields();
  if (type === 'Map' || type === 'Set') {
    const left = [...actual];
    const take = (wanted: unknown): boolean => {
      const index = left.findIndex((item) => within(item, wanted));
      return index >= 0 && left.splice(index, 1).length > 0;
    };
    return actual.size === expected.size && [...expected].every(take);
  }
  try {
    return encode(actual) === encode(expected);
  } catch {
    // Promises and the like are equal only to themselves.
    return false;
  }
}

export const matchesExpected = (entry: TapeEntry, expected: unknown): boolean =>
  typeof expected === 'function'
    ? !!expected(entry.data, entry)
    : expected === undefined || contains(entry.data, expected);

function readable(_key: string, value: unknown): unknown {
  if (typeof value === 'bigint') return `${value}n`;
  if (value instanceof Map || value instanceof Set) return [...value];
  return value instanceof Error || value instanceof RegExp ? String(value) : value;
}

function show(value: unknown): string {
  let text: string;
  try {
    text = typeof value === 'function' ? String(value) : String(JSON.stringify(value, readable));
  } catch {
    text = `[${typeOf(value)}]`;
  }
  return text.length > MAX_SHOWN ? `${text.slice(0, MAX_SHOWN)}…` : text;
}

export const describe = (pattern: string, expected: unknown): string =>
  expected === undefined ? `'${pattern}'` : `'${pattern}' with ${show(expected)}`;

/** Lists the latest entries, one on each line. If there are too many, the `relevant` ones are preferred. */
export function listEntries(entries: readonly TapeEntry[], relevant: (entry: TapeEntry) => boolean): string {
  if (!entries.length) return 'Nothing was emitted.';
  const chosen = new Set(entries.filter(relevant).slice(-MAX_LISTED / 2));
  for (let index = entries.length; index-- && chosen.size < MAX_LISTED;) chosen.add(entries[index]!);
  const lines = entries.flatMap((entry, index) =>
    chosen.has(entry) ? `  ${index + 1}. ${entry.event} ${show(entry.data)}` : [],
  );
  return [chosen.size < entries.length ? `Emitted (${chosen.size} of ${entries.length}):` : 'Emitted:', ...lines].join(
    '\n',
  );
}
