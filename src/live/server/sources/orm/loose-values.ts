/** Compares values without knowing the column's type or collation, which an ORM's events and rows do not reveal. */
import { encode } from '../../../../codec/codec.js';
import type { Conditions, FilterToken, FilterTokens, FilterValue } from '../../views/filter.js';
import { decimalSortKey } from '../../views/sort-keys.js';
import type { SortKey } from '../../views/sorted-rows.js';

const BOOLEANS = new Map([
  ['true', '1'],
  ['t', '1'],
  ['false', '0'],
  ['f', '0'],
]);

const DATE = /^\d{4}-\d\d?-\d\d?/;
const TIME = /^\d\d?:\d/;
const UUID = /^\{?[\da-f]{4}(-?[\da-f]{4}){7}\}?$/i;

/** Tolerances in milliseconds: a time without an offset may be in any zone, and databases round to the second. */
const ZONE_SPREAD = 15 * 3_600_000;
const ROUNDING = 1000;

const numberToken = (text: string): string | undefined => decimalSortKey(BOOLEANS.get(text) ?? text);

/** Returns the same token for any two values that some database considers equal, or `undefined` if it cannot tell. */
export function looseToken(value: unknown): FilterToken | undefined {
  if (value === null) return null;
  if (value === undefined || typeof value === 'object') return;
  const text = `${value}`.trim().toLowerCase();
  if (/[^ -~]/.test(`${value}`) || DATE.test(text) || TIME.test(text)) return;
  return numberToken(text) ?? text.replace(/[^a-z\d]/g, '');
}

/**
 * Returns a filter's tokens. A column with a value that has no token is left out, so that any row matches on that
 * column.
 */
export function looseTokens(conditions: Conditions): FilterTokens {
  const tokens = new Map<string, Set<FilterToken>>();
  for (const { column, values } of conditions) {
    const loose = values.map(looseToken);
    if (!loose.includes(undefined)) tokens.set(column, new Set(loose as FilterToken[]));
  }
  return tokens;
}

const isInstant = (value: unknown): boolean => value instanceof Date || /:.*(Z|[+-]\d\d:?\d\d)$/.test(`${value}`);

function mayBeSameTime(a: unknown, b: unknown): boolean {
  const [first, second] = [a, b].map((value) => (value instanceof Date ? +value : Date.parse(`${value}`)));
  return Math.abs(first! - second!) < (isInstant(a) && isInstant(b) ? ROUNDING : ZONE_SPREAD);
}

/** Normalizes the formatting differences that a database may ignore. Case and accents are left to the collator. */
function normalText(value: unknown): string {
  const text = `${value}`.trim().toLowerCase();
  if (UUID.test(text)) return text.replace(/[{}-]/g, '');
  if (TIME.test(text)) return [...text.split(':'), '0'].slice(0, 3).map(Number).join(':');
  return numberToken(text) ?? text;
}

/** Returns a function that says whether some database could match a row's value with one of `wanted`. */
export function looseMatcher(wanted: readonly FilterValue[]): (value: unknown) => boolean {
  const { compare } = new Intl.Collator('en', { sensitivity: 'base' });
  const present = wanted.filter((each) => each !== null);
  const texts = new Set(present.filter((each) => !(each instanceof Date)).map(normalText));
  const times = present.filter((each) => each instanceof Date || DATE.test(`${each}`));
  const matches = (value: unknown): boolean => {
    if (value === null) return wanted.includes(null);
    // A document database matches an array by any of its elements.
    if (Array.isArray(value)) return value.some(matches);
    if (value instanceof Date) return times.some((time) => mayBeSameTime(value, time)) || texts.has(normalText(+value));
    const text = normalText(value);
    if (texts.has(text) || (DATE.test(text) && times.some((time) => mayBeSameTime(value, time)))) return true;
    return [...texts].some((each) => !compare(each, text));
  };
  return matches;
}

/** Drivers return bigint and decimal columns as text, so text that is a number sorts as one. */
export function looseSortKey(value: unknown): SortKey {
  if (value === null) return null;
  const text = value instanceof Date ? `${+value}` : typeof value === 'object' ? encode(value) : `${value}`;
  // The keys of numbers start with a digit up to 5, so other text sorts after them.
  return `${decimalSortKey(text) ?? '6'} ${text}`;
}
