/**
 * Watches the query interface, through which every write of a model passes. Model hooks would not do: they fire for
 * statements that matched no row, and not at all for increments or with `hooks: false`.
 */
import type { Records } from '../bridge/record-bridge.js';
import {
  deletedRows,
  insertedRows,
  returnedRows,
  unknownRows,
  updatedRows,
  type WriteResult,
} from '../database/row-capture.js';
import type { BulkOperation, Row } from '../../records/types.js';
import { wrap, type Proceed } from '../bridge/wrap-method.js';
import type { SequelizeTable } from './table.js';
import type { TagSequelizeWrite, SequelizeWrite } from './transactions.js';

interface Call {
  table: SequelizeTable;
  proceed: Proceed;
  /** The options with a plan for the statement. By default, all that it gives is a count. */
  planned(options: object | undefined, plan: SequelizeWrite['plan'], more?: Partial<SequelizeWrite>): any;
}

type Write = (call: Call, ...args: any[]) => Promise<unknown>;

/** A bulk statement gives its count, or on PostgreSQL perhaps its rows. Another gives a pair that ends in its count. */
function counted(result: any, { options }: any): WriteResult {
  const isBulk = options.type === 'BULKUPDATE' || options.type === 'BULKDELETE';
  const count = isBulk ? (result?.length ?? result) : (result?.[1]?.rowCount ?? result?.[1]);
  return { count: typeof count === 'number' ? count : undefined };
}

/** PostgreSQL's row for one instance, which Sequelize has put in that instance. */
const intoInstance = (
  table: SequelizeTable,
  wrote: (result: any, values: Row) => boolean,
): Partial<SequelizeWrite> => ({
  outcomeOf(result, { instance: { dataValues } }) {
    const rows = wrote(result, dataValues) ? [{ record: table.rowOf(dataValues), xmax: dataValues.xmax }] : [];
    return { count: rows.length, rows };
  },
});

const hasCount = (result: any): boolean => result[1] !== 0;

const listed = (rows: WriteResult['rows'] & {}): WriteResult => ({ count: rows.length, rows });

/** Whether the caller's own `returning` option asks for a column. Asking for all does not include `xmax`. */
function isAsked({ returning }: any, column: string): boolean {
  const asked = Array.isArray(returning) ? returning : returning ? ['*'] : [];
  return asked.includes(column) || (asked.includes('*') && column !== 'xmax');
}

/**
 * Has a write return the whole row into a stand-in. The caller's instance gets only the columns that it asked for:
 * the others would overwrite its unsaved values, and load what a scope leaves out.
 */
async function withRow(table: SequelizeTable, instance: any, options: any, run: Proceed, extra: string[] = []) {
  const standIn = Object.create(instance, { dataValues: { value: { ...instance.dataValues } } });
  const asked = Array.isArray(options.returning) ? options.returning : [];
  const columns = [...table.columns.map(([, column]) => column), ...extra].filter((name) => !asked.includes(name));
  const [, count] = await run(standIn, { ...options, returning: [...asked, ...columns] });
  const fieldOf = new Map(table.columns.map(([field, column]) => [column, field]));
  for (const column of new Set([...fieldOf.keys(), ...Object.keys(standIn.dataValues)])) {
    const field = fieldOf.get(column) ?? column;
    if (isAsked(options, column) && field in standIn.dataValues) {
      instance.dataValues[field] = standIn.dataValues[field];
    }
  }
  return [instance, count];
}

const insert: Write = async ({ table, proceed, planned }, instance, name, values, options = {}) => {
  const run: Proceed = (target, given) => proceed(target, name, values, given);
  if (!instance) return run(instance, planned(options, unknownRows('create')));
  Object.assign(values, await table.emitBeforeWrite(values, undefined, instance));
  if (await table.insertsBlindly()) return run(instance, planned(options, unknownRows('create')));
  const keys = () => [table.keyIn(values)];
  if (!table.dialect.hasReturning) return run(instance, planned(options, insertedRows(keys)));
  const marked = planned(options, returnedRows('create'), intoInstance(table, hasCount));
  const result = await withRow(table, instance, marked, run);
  instance.isNewRecord = false;
  return result;
};

const update: Write = async ({ table, proceed, planned }, instance, name, values, where, options = {}) => {
  const run: Proceed = (target, given) => proceed(target, name, values, where, given);
  if (!table.key.length) return run(instance, planned(options, unknownRows('update')));
  const [previous] = await table.read(where, 1);
  if (previous) Object.assign(values, await table.emitBeforeWrite(values, previous, instance));
  const plan = updatedRows(table.operationOf(values));
  if (!table.dialect.hasReturning) return run(instance, planned(options, plan, { where }));
  return withRow(table, instance, planned(options, plan, { where, ...intoInstance(table, hasCount) }), run);
};

const upsert: Write = async ({ table, proceed, planned }, name, values, updates, where, options = {}) => {
  const { instance } = options;
  const run: Proceed = (target, given) => proceed(name, values, updates, where, { ...given, instance: target });
  if (instance) Object.assign(values, await table.emitBeforeWrite(values, undefined, instance));
  if (!instance || !(await table.hasXmax())) return run(instance, planned(options, unknownRows('upsert')));
  const returned = intoInstance(table, (_, row) => row.xmax !== undefined);
  return withRow(table, instance, planned(options, returnedRows('upsert'), returned), run, ['xmax']);
};

const bulkInsert: Write = async ({ table, proceed, planned }, name, rows: Row[], options = {}, attributes) => {
  const run: Proceed = (given) => proceed(name, rows, given, attributes);
  if (options.model) for (const row of rows) Object.assign(row, await table.emitBeforeWrite(row));
  const { hasReturning } = table.dialect;
  const operation = options.updateOnDuplicate ? 'upsert' : 'create';
  const isKnown = operation === 'upsert' ? await table.hasXmax() : hasReturning || !options.ignoreDuplicates;
  if (!options.model || !isKnown || (await table.insertsBlindly()))
    return run(planned(options, unknownRows(operation)));
  const keys = () => rows.map((row) => table.keyIn(row));
  if (!hasReturning) return run(planned(options, insertedRows(keys)));

  // The returned rows, not the instances: Sequelize pairs the two by position, wrongly if a duplicate was skipped.
  const asked = Array.isArray(options.returning) ? options.returning : [];
  const columns = table.columns.map(([, column]) => column);
  const returning = [...new Set([...asked, ...columns, ...(operation === 'upsert' ? ['xmax'] : [])])];
  const outcomeOf = ([stored]: Row[][]) => listed(stored!.map((row) => ({ record: table.merge(row), xmax: row.xmax })));
  const stored: Row[] = await run(planned({ ...options, returning }, returnedRows(operation), { outcomeOf }));
  const wanted = ([column]: [string, unknown]) => isAsked(options, column);
  return options.returning ? stored.map((row) => Object.fromEntries(Object.entries(row).filter(wanted))) : [];
};

const bulkUpdate: Write = async ({ table, proceed, planned }, name, values, where, options = {}, attributes) => {
  const { hasReturning } = table.dialect;
  const operation: BulkOperation = table.operationOf(values);
  const wantsRows = options.returning === true || (options.individualHooks && (!options.returning || !hasReturning));
  if (!options.model || !wantsRows || !table.key.length) {
    return proceed(name, values, where, planned(options, unknownRows(operation)), attributes);
  }
  const rows = await table.read(where, options.limit);
  const patches: Row[] = [];
  for (const row of rows) patches.push(await table.emitBeforeWrite(values, row));
  // One statement cannot patch each row differently. Sequelize falls back in the same way for its own hooks.
  const statements = patches.some((patch) => Object.keys(patch).length)
    ? rows.map((row, index) => [{ ...values, ...patches[index] }, table.whereOf(row)])
    : [[values, where]];

  const given = hasReturning ? { ...options, returning: true, plain: false, attributes: undefined } : options;
  const returned = (found: any[]) => listed(found.map((row) => ({ record: table.rowOf(row.dataValues ?? row) })));
  // On PostgreSQL, Sequelize leaves out the limit of an update.
  const more = hasReturning ? { outcomeOf: returned } : { limit: options.limit };
  const plan = updatedRows(operation, more.limit ?? undefined);
  const results: any[] = [];
  for (const [set, where] of statements) {
    results.push(await proceed(name, set, where, planned(given, plan, { where, ...more }), attributes));
  }
  if (!hasReturning) return results.reduce((sum, count) => sum + count, 0);
  const stored = results.flat();
  return !options.returning ? stored.length : options.plain ? (stored[0] ?? null) : stored;
};

const remove: Write = async ({ table, proceed, planned }, instance, name, where, options) => {
  if (table.key.length) await table.emitBeforeDelete(await table.read(where));
  // The cascades that Sequelize carries out itself get these options too.
  const isOwn = (given: any) => given.instance === instance && given.type === 'BULKDELETE';
  const plan = table.key.length ? deletedRows() : unknownRows('delete');
  // Only a bulk delete returns its count. Another returns no rows on PostgreSQL, and elsewhere its instance.
  const asBulk = planned({ ...options, type: 'BULKDELETE' }, plan, { where, isOwn });
  const count = await proceed(instance, name, where, asBulk);
  if (options?.type === 'BULKDELETE') return count;
  return table.dialect.hasReturning ? [] : instance;
};

const bulkDelete: Write = async ({ table, proceed, planned }, name, where, options, model) => {
  const { truncate, individualHooks, limit } = options ?? {};
  if (truncate === true) return proceed(name, where, planned(options, unknownRows('truncate')), model);
  if (!individualHooks) return proceed(name, where, planned(options, unknownRows('delete')), model);
  await table.emitBeforeDelete(await table.read(where, limit));
  return proceed(name, where, planned(options, deletedRows(limit ?? undefined), { where, limit }), model);
};

/** Not read first, to hold a busy counter's row no longer than need be. */
const increment: Write = ({ table, proceed, planned }, model, name, where, amounts, more, options = {}) => {
  const run: Proceed = (given) => proceed(model, name, where, amounts, more, given);
  const { returning = true, instance } = options;
  const movesKey = table.keyColumns.some((column) => column in amounts);
  if (!table.dialect.hasReturning || returning !== true || movesKey)
    return run(planned(options, unknownRows('update')));
  const outcomeOf = ([rows, count]: any) =>
    listed(count ? [rows].flat().map((row) => ({ record: table.merge(row) })) : []);
  return run(planned(options, returnedRows('update'), instance ? intoInstance(table, hasCount) : { outcomeOf }));
};

/** For each method: how to watch it, and where its arguments have the model, the table's name and the options. */
const WRITES: Record<string, [Write, (args: any[]) => [model: any, table: unknown, options: any]]> = {
  insert: [insert, ([instance, name, , options]) => [instance?.constructor, name, options]],
  update: [update, ([instance, name, , , options]) => [instance.constructor, name, options]],
  delete: [remove, ([instance, name, , options]) => [instance.constructor, name, options]],
  upsert: [upsert, ([name, , , , options]) => [options?.model, name, options]],
  bulkInsert: [bulkInsert, ([name, , options]) => [options?.model, name, options]],
  bulkUpdate: [bulkUpdate, ([name, , , options]) => [options?.model, name, options]],
  bulkDelete: [bulkDelete, ([name, , options, model]) => [model, name, options]],
  increment: [increment, ([model, name, , , , options]) => [model, name, options]],
  decrement: [increment, ([model, name, , , , options]) => [model, name, options]],
};

/** `tableOf` gives nothing for a model that is not watched. */
export function watchWrites(
  records: Records,
  queryInterface: object,
  tag: TagSequelizeWrite,
  tableOf: (model: any, table: any, options: any) => SequelizeTable | undefined,
): void {
  for (const [method, [write, locate]] of Object.entries(WRITES)) {
    wrap(records, queryInterface, method, ({ proceed }, ...args) => {
      const table = tableOf(...locate(args));
      if (!table) return proceed(...args);
      const planned: Call['planned'] = (options, plan, more) =>
        tag({ ...options }, { table, plan, outcomeOf: counted, ...more });
      return write({ table, proceed, planned }, ...args);
    });
  }
}
