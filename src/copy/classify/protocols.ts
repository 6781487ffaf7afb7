/**
 * Recognizes objects that are connected to something, such as emitters and transactions. A business class can have a
 * method of any name, so one name counts only if the language itself defines it.
 */
import { codeOf, escapeName, sourceOf } from './source-text.js';

/** Returns the method with this key, if there is one. */
export type MethodLookup = (key: PropertyKey) => unknown;

/** An object implements a protocol if it has all of the protocol's methods. */
const PROTOCOLS: PropertyKey[][] = [
  ['then'],
  [Symbol.asyncIterator],
  [Symbol.iterator, 'next'],
  ['@@observable'],
  ['next', 'error', 'complete'],
  ['on', 'emit'],
  ['addEventListener', 'removeEventListener'],
  ['observe', 'unobserve'],
  ['preventDefault', 'stopPropagation'],
  ['getReader', 'pipeTo'],
  ['getWriter', 'abort'],
  ['acquire', 'release'],
  ['commit', 'rollback'],
  ['ref', 'unref'],
];

/** These are looked up on each use, because a polyfill may define them after this module has loaded. */
const LATE_SYMBOLS = ['dispose', 'asyncDispose', 'observable'];

const SUBSCRIBE_METHODS = ['subscribe', 'on', 'addListener', 'addEventListener'];

/** A loop that calls each element: `(listener) => listener(…)`, or `for (const listener of …) listener(…)`. */
const CALLS_EACH =
  /(?:^|[^\w$])([\w$]+)(?:\s*\)?\s*=>|\s*\)\s*{|\s+of\s[^;{]*?\))[\s{]*(?:try[\s{]*|return\s+|await\s+)?\1\s*\(/;

const RETURNS_FUNCTION = /(?:\breturn|,)\s*(?:\(\s*\)\s*=>|function\b)/;

/** Tells `subscribe(listener)` from `subscribe(plan)`, by whether the class treats the argument as a function. */
function takesCallback(method: unknown, classCode: () => string): boolean {
  const code = codeOf(sourceOf(method));
  const [head = '', parameters = ''] = /\(([^)]*)\)/.exec(code) ?? [];
  const body = code.slice(code.indexOf(head) + head.length);
  const isCalled = (name: string): boolean => RegExp(`[^.\\w$]${escapeName(name)}\\s*\\(`).test(body);
  return !!parameters.match(/[\w$]+/g)?.some(isCalled) || RETURNS_FUNCTION.test(body) || CALLS_EACH.test(classCode());
}

/** `classCode` returns the code of all the methods, and is called only if their names leave a doubt. */
export const implementsProtocol = (method: MethodLookup, classCode: () => string): boolean =>
  PROTOCOLS.some((keys) => keys.every(method)) ||
  LATE_SYMBOLS.some((name) => name in Symbol && method((Symbol as any)[name])) ||
  SUBSCRIBE_METHODS.some((key) => method(key) && takesCallback(method(key), classCode));
