/** Checks a list's definition, as far as that is possible without its source. */
import { RailError } from '../../index.js';
import type { Row } from '../../records/types.js';
import { checkKeys, checkNumber, checkOption, MAX_DELAY } from '../../util/option-checks.js';
import type { LiveLimits, LiveListDefinition, LiveQueryDefinition } from './types.js';
import { ascending, descending, type RowComparator } from './views/sorted-rows.js';

export interface WhereDefinition extends Omit<LiveListDefinition<any, any>, 'model' | 'order'> {
  name: string;
  model: string;
  /** The column to sort by, without the leading `-` that means descending. */
  order: string | undefined;
  isDescending: boolean;
  compare: RowComparator;
}

export interface QueryDefinition extends LiveQueryDefinition<any, any> {
  name: string;
}

export type ListDefinition = WhereDefinition | QueryDefinition;

export type GivenDefinition = LiveListDefinition<any, any> | LiveQueryDefinition<any, any>;

const COMMON_KEYS = ['from', 'params', 'watch'];

const isName = (value: unknown): value is string => typeof value === 'string' && value !== '';

export const invalidList = (list: string, problem: string): RailError =>
  new RailError('INVALID_OPTION', `List '${list}' ${problem}`);

function whereDefinitionOf(name: string, given: LiveListDefinition<any, any>, { rows }: LiveLimits): WhereDefinition {
  checkKeys(given, [...COMMON_KEYS, 'model', 'where', 'fields', 'order', 'limit', 'load']);
  const { model = name, where, fields, order, limit } = given;
  checkOption(isName(model), `${name}.model`, 'a string');
  checkOption(
    typeof where === 'function',
    `${name}.where`,
    "a function, unless the list has a 'query'. For every row, write () => ({})",
  );
  checkOption(
    fields === undefined || (Array.isArray(fields) && fields.length && fields.every(isName)),
    `${name}.fields`,
    'a list of one or more names',
  );
  checkOption(order === undefined || (isName(order) && order !== '-'), `${name}.order`, "a column, as 'id' or '-id'");
  if (limit !== undefined) {
    checkOption(Number.isInteger(limit) && limit > 0 && limit <= rows, `${name}.limit`, `a whole number, 1 to ${rows}`);
  }
  const isDescending = !!order?.startsWith('-');
  return {
    ...given,
    name,
    model,
    fields: fields && [...fields],
    order: order?.replace(/^-/, ''),
    isDescending,
    compare: isDescending ? descending : ascending,
  };
}

function queryDefinitionOf(name: string, given: LiveQueryDefinition<any, any>): QueryDefinition {
  if ('where' in given) throw invalidList(name, "has both 'where' and 'query'. Give it one of them");
  checkKeys(given, [...COMMON_KEYS, 'query', 'key', 'refresh']);
  const { query, key, refresh } = given;
  checkOption(typeof query === 'function', `${name}.query`, 'a function that returns rows');
  checkOption(key === undefined || isName(key), `${name}.key`, 'the name of a field');
  if (refresh !== undefined) checkNumber(refresh, `${name}.refresh`, 1, MAX_DELAY);
  return { ...given, name };
}

export function definitionOf(name: string, given: GivenDefinition, limits: LiveLimits): ListDefinition {
  checkOption(given && typeof given === 'object', name, "an object with 'from', and 'where' or 'query'");
  const { params, watch } = given;
  checkOption(
    params === undefined || typeof params?.['~standard']?.validate === 'function',
    `${name}.params`,
    'a Standard Schema, such as z.object({ ... })',
  );
  checkOption(watch === undefined || typeof watch === 'function', `${name}.watch`, 'a function that returns filters');
  // The types allow the other kind's keys as long as they are undefined.
  const present = Object.fromEntries(
    Object.entries(given).filter(([, value]) => value !== undefined),
  ) as GivenDefinition;
  return 'query' in present ? queryDefinitionOf(name, present) : whereDefinitionOf(name, present, limits);
}

export function pick(row: Row, fields: readonly string[]): Row {
  if (fields.includes('__proto__')) return Object.fromEntries(fields.map((field) => [field, row[field]]));
  const picked: Row = {};
  for (const field of fields) picked[field] = row[field];
  return picked;
}
