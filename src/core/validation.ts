import { isObject } from '../copy/values.js';
import { RailError, textOf } from './errors.js';

export const isString = (value: unknown): value is string => typeof value === 'string';

export const isFunction = (value: unknown): value is (...args: any[]) => unknown => typeof value === 'function';

export const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  isFunction((value as PromiseLike<unknown> | undefined)?.then);

type Rule = [expected: string, test: (value: any) => unknown];

const text: Rule = ['a string', isString];
const flag: Rule = ['a boolean', (value) => value === !!value];
const callback: Rule = ['a function', isFunction];
const count: Rule = ['a whole number', (value) => Number.isInteger(value) && value >= 0];
const limit: Rule = [count[0], (value) => count[1](value) || value === Infinity];

const rules: Record<string, Rule | undefined> = {
  name: text,
  module: text,
  debug: flag,
  once: flag,
  past: flag,
  tagged: flag,
  fallback: flag,
  history: count,
  historyBytes: limit,
  replay: limit,
  limit,
  priority: ['a number', (value) => typeof value === 'number' && !isNaN(value)],
  // Timers overflow at 2^31 ms and would fire at once.
  timeout: [
    '0 to 2^31-1 ms, or Infinity',
    (value) => value === Infinity || (Number.isFinite(value) && value >= 0 && value < 2 ** 31),
  ],
  clone: [
    "a boolean, 'strict', 'freeze' or a function",
    (value) => flag[1](value) || value === 'strict' || value === 'freeze' || isFunction(value),
  ],
  share: callback,
  copy: callback,
  filter: callback,
  signal: ['an AbortSignal', (value) => isFunction(value?.addEventListener)],
  logger: ['like console', (value) => isFunction(value?.log) && isFunction(value.error)],
  context: ['an object', isObject],
  requires: ['a list of names', (value) => Array.isArray(value) && value.every(isString)],
};

function shown(value: unknown): string {
  if (isString(value)) return `'${value}'`;
  // Converting an array of classes to a string would print their whole source.
  return Array.isArray(value) && value.some(isFunction) ? 'a list' : textOf(value);
}

function refuse(code: string, subject: string, expected: string, value: unknown): never {
  throw new RailError(code, `${subject} must be ${expected}, got ${shown(value)}`);
}

export function checkName(event: unknown): void {
  if (!isString(event)) refuse('INVALID_NAME', 'Event name', text[0], event);
}

export function checkOption(key: string, value: unknown): void {
  const rule = rules[key];
  if (value !== undefined && !rule?.[1]?.(value)) {
    refuse('INVALID_OPTION', `Option '${key}'`, rule?.[0] ?? 'a known option', value);
  }
}

/** Validates an options object. An option name has the same meaning in every method, so one table serves all. */
export function checkOptions<Options>(options: Options): Options {
  if (!isObject(options)) refuse('INVALID_OPTION', 'Options', 'an object', options);
  for (const key of Object.keys(options)) checkOption(key, options[key]);
  return options;
}
