/** Checks what a `where` returns. */
import { RailError } from '../../../index.js';

export type FilterValue = string | number | bigint | boolean | Date | null;

/** A value in the one form that all equal values have. */
export type FilterToken = string | null;

export interface Condition {
  column: string;
  values: FilterValue[];
  /** Whether it was given as a list. */
  isList: boolean;
}

/** In order of column. */
export type Conditions = readonly Condition[];

const MAX_VALUES = 10_000;

export const invalidFilter = (list: string, problem: string): RailError =>
  new RailError('INVALID_FILTER', `The where of list '${list}' ${problem}`);

export const isPlainObject = (value: unknown): value is Record<string, unknown> =>
  Object.prototype.toString.call(value) === '[object Object]' &&
  !Object.getPrototypeOf(Object.getPrototypeOf(value) ?? Object.prototype);

const isValue = (value: unknown): value is FilterValue =>
  value === null ||
  ['string', 'bigint', 'boolean'].includes(typeof value) ||
  Number.isFinite(value instanceof Date ? +value : value);

export function conditionsOf(list: string, filter: unknown): Conditions {
  // An ORM's operators are symbols, and leaving one out would widen the filter.
  if (!isPlainObject(filter) || Object.getOwnPropertySymbols(filter).length) {
    throw invalidFilter(list, 'must return a plain object of columns and values, or something falsy to refuse');
  }
  let count = 0;
  return Object.keys(filter)
    .sort()
    .map((column) => {
      const given = filter[column];
      const isList = Array.isArray(given);
      const values: unknown[] = isList ? [...given] : [given];
      if (values.includes(undefined)) {
        throw invalidFilter(list, `gave undefined for '${column}'. Leave the column out to take any value`);
      }
      if (!values.every(isValue)) {
        throw invalidFilter(list, `must give '${column}' a string, number, boolean, Date or null, or a list of them`);
      }
      if ((count += values.length) > MAX_VALUES) throw invalidFilter(list, `gave more than ${MAX_VALUES} values`);
      return { column, values, isList };
    });
}
