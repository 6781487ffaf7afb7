/** Checks a list's definition, as far as that can be done without its source. */
import { RailError } from '../../index.js';
import type { Row } from '../../records/types.js';
import { checkKeys, checkOption } from '../../util/option-checks.js';
import { ascending, descending, type RowComparator } from './views/sorted-rows.js';
import type { LiveLimits, LiveListDefinition } from './types.js';

export interface ListDefinition extends Omit<LiveListDefinition, 'model' | 'order'> {
  name: string;
  model: string;
  /** The column, without its sign. */
  order: string | undefined;
  isDescending: boolean;
  compare: RowComparator;
}

const isName = (value: unknown): value is string => typeof value === 'string' && value !== '';

export const invalidList = (list: string, problem: string): RailError =>
  new RailError('INVALID_OPTION', `List '${list}' ${problem}`);

export function definitionOf(name: string, given: LiveListDefinition, { rows }: LiveLimits): ListDefinition {
  checkKeys(given, ['from', 'model', 'where', 'fields', 'order', 'limit', 'load']);
  const { model = name, where, fields, order, limit } = given;
  checkOption(isName(model), `${name}.model`, 'a string');
  checkOption(typeof where === 'function', `${name}.where`, 'a function. For every row, write () => ({})');
  checkOption(
    fields === undefined || (Array.isArray(fields) && fields.length && fields.every(isName)),
    `${name}.fields`,
    'a list of one or more names',
  );
  checkOption(order === undefined || (isName(order) && order !== '-'), `${name}.order`, "a column, as 'id' or '-id'");
  if (limit !== undefined) {
    checkOption(Number.isInteger(limit) && limit > 0 && limit <= rows, `${name}.limit`, `a whole number, 1 to ${rows}`);
    checkOption(order, `${name}.order`, 'given when there is a limit');
  }
  const isDescending = !!order?.startsWith('-');
  const compare = isDescending ? descending : ascending;
  return {
    ...given,
    name,
    model,
    fields: fields && [...fields],
    order: order?.replace(/^-/, ''),
    isDescending,
    compare,
  };
}

export function pick(row: Row, fields: readonly string[]): Row {
  if (fields.includes('__proto__')) return Object.fromEntries(fields.map((field) => [field, row[field]]));
  const picked: Row = {};
  for (const field of fields) picked[field] = row[field];
  return picked;
}
