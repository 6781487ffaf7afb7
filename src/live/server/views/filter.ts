/** Checks the filters that `where` and `watch` return. */
import { RailError } from '../../../index.js';

export type FilterValue = string | number | bigint | boolean | Date | null;

/** A value in a normal form, which is the same for all values that the database considers equal. */
export type FilterToken = string | null;

/** For each column of a filter, the tokens that pass. */
export type FilterTokens = ReadonlyMap<string, ReadonlySet<FilterToken>>;

/** Returns the token of one column of a row. */
export type TokenReader = (column: string) => FilterToken;

export interface Condition {
  column: string;
  values: FilterValue[];
  /** Whether the values were given as an array. */
  isList: boolean;
}

/** Sorted by column. */
export type Conditions = readonly Condition[];

const MAX_VALUES = 10_000;

export const whereOf = (list: string): string => `The where of list '${list}'`;

/** `subject` names the filter, as `whereOf` does. */
export const invalidFilter = (subject: string, problem: string): RailError =>
  new RailError('INVALID_FILTER', `${subject} ${problem}`);

export const isPlainObject = (value: unknown): value is Record<string, unknown> =>
  Object.prototype.toString.call(value) === '[object Object]' &&
  !Object.getPrototypeOf(Object.getPrototypeOf(value) ?? Object.prototype);

const isValue = (value: unknown): value is FilterValue =>
  value === null ||
  ['string', 'bigint', 'boolean'].includes(typeof value) ||
  Number.isFinite(value instanceof Date ? +value : value);

export function conditionsOf(subject: string, filter: unknown): Conditions {
  // An ORM's operators are symbols, and ignoring one would widen the filter.
  if (!isPlainObject(filter) || Object.getOwnPropertySymbols(filter).length) {
    throw invalidFilter(subject, 'must return a plain object of columns and values, or false');
  }
  let count = 0;
  return Object.keys(filter)
    .sort()
    .map((column) => {
      const given = filter[column];
      const isList = Array.isArray(given);
      const values: unknown[] = isList ? [...given] : [given];
      if (values.includes(undefined)) {
        throw invalidFilter(subject, `gave undefined for '${column}'. Leave the column out to accept any value`);
      }
      if (!values.every(isValue)) {
        throw invalidFilter(
          subject,
          `must give '${column}' a string, number, boolean, Date or null, or a list of them`,
        );
      }
      if ((count += values.length) > MAX_VALUES) throw invalidFilter(subject, `gave more than ${MAX_VALUES} values`);
      return { column, values, isList };
    });
}
