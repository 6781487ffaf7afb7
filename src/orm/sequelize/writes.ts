/**
 * Watches the query interface, through which every write of a model passes. Model hooks would not do: they fire for
 * statements that matched no row, and not at all for increments or with `hooks: false`.
 */
import type { Records } from '../bridge.js';
import type { SequelizeTable } from './table.js';
import { indexByKey } from '../shape.js';
import { upsertAction } from '../sql.js';
import type { Row } from '../types.js';
import { wrap, type Proceed } from '../wrap.js';

type Write = (table: SequelizeTable, proceed: Proceed, ...args: any[]) => Promise<unknown>;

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
  return { values: standIn.dataValues as Row, result: [instance, count] };
}

/** Runs the write of one instance. Without RETURNING, `known` says what the row must now be. */
async function writeOne(table: SequelizeTable, instance: any, options: any, run: Proceed, known: () => Row) {
  if (!table.returns) return { result: await run(instance, options), row: known() };
  const { values, result } = await withRow(table, instance, options, run);
  return { result, row: table.rowOf(values) };
}

async function unknownRows(table: SequelizeTable, operation: 'create' | 'update' | 'upsert', write: Promise<any>) {
  const result = await write;
  table.announceBulk(operation, result?.[1]);
  return result;
}

const insert: Write = async (table, proceed, instance, name, values, options = {}) => {
  if (!instance) return unknownRows(table, 'create', proceed(instance, name, values, options));
  Object.assign(values, await table.ask(values, undefined, instance));
  const run: Proceed = (target, given) => proceed(target, name, values, given);
  const known = () => table.merge({ ...values, ...table.whereOf(instance.dataValues) });
  const { result, row } = await writeOne(table, instance, options, run, known);
  instance.isNewRecord = false;
  if (result[1] !== 0) table.announce('created', row);
  return result;
};

const update: Write = async (table, proceed, instance, name, values, where, options = {}) => {
  const run: Proceed = (target, given) => proceed(target, name, values, where, given);
  if (!table.key.length) return unknownRows(table, 'update', run(instance, options));
  const [previous] = await table.read(where, 1);
  if (previous) Object.assign(values, await table.ask(values, previous, instance));
  const known = () => table.merge({ ...table.whereOf(instance.dataValues), ...values }, previous);
  const { result, row } = await writeOne(table, instance, options, run, known);
  if (result[1] !== 0) table.announceUpdate(row, previous);
  return result;
};

const upsert: Write = async (table, proceed, name, values, updates, where, options = {}) => {
  const { instance } = options;
  const run: Proceed = (target, given) => proceed(name, values, updates, where, { ...given, instance: target });
  if (instance) Object.assign(values, await table.ask(values, undefined, instance));
  if (!instance || !(await table.hasXmax(name))) return unknownRows(table, 'upsert', run(instance, options));
  const { values: row, result } = await withRow(table, instance, options, run, ['xmax']);
  if (row.xmax !== undefined) table.announce(upsertAction(row.xmax), table.rowOf(row));
  return result;
};

const bulkInsert: Write = async (table, proceed, name, rows: Row[], options = {}, attributes) => {
  const run: Proceed = (given) => proceed(name, rows, given, attributes);
  if (options.model) for (const row of rows) Object.assign(row, await table.ask(row));
  const upserts = !!options.updateOnDuplicate;
  if (!options.model || (upserts ? !(await table.hasXmax(name)) : options.ignoreDuplicates && !table.returns)) {
    const result = await run(options);
    table.announceBulk(upserts ? 'upsert' : 'create');
    return result;
  }
  if (!table.returns) {
    const ids = await run(options);
    // As in Sequelize, an id that was given wins over the one that it works out from the last generated id.
    const given = (row: Row) => Object.fromEntries(Object.entries(row).filter(([, value]) => value !== null));
    rows.forEach((row, index) => table.announce('created', table.merge({ ...row, ...ids?.[index], ...given(row) })));
    return ids;
  }
  // The returned rows, not the instances: Sequelize pairs the two by position, wrongly if a duplicate was skipped.
  const asked = Array.isArray(options.returning) ? options.returning : [];
  const returning = [
    ...new Set([...asked, ...table.columns.map(([, column]) => column), ...(upserts ? ['xmax'] : [])]),
  ];
  const stored: Row[] = await run({ ...options, returning });
  for (const row of stored) table.announce(upserts ? upsertAction(row.xmax) : 'created', table.merge(row));
  const wanted = ([column]: [string, unknown]) => isAsked(options, column);
  return options.returning ? stored.map((row) => Object.fromEntries(Object.entries(row).filter(wanted))) : [];
};

const bulkUpdate: Write = async (table, proceed, name, values, where, options = {}, attributes) => {
  const wantsRows = options.returning === true || (options.individualHooks && !options.returning);
  if (!options.model || !wantsRows || !table.returns || !table.key.length) {
    const result = await proceed(name, values, where, options, attributes);
    table.announceBulk(table.operationOf(values), Array.isArray(result) ? result.length : result);
    return result;
  }
  const rows = await table.read(where);
  const patches: Row[] = [];
  for (const row of rows) patches.push(await table.ask(values, row));
  // One statement cannot patch each row differently. Sequelize falls back in the same way for its own hooks.
  const statements = patches.some((patch) => Object.keys(patch).length)
    ? rows.map((row, index) => [{ ...values, ...patches[index] }, table.whereOf(row)])
    : [[values, where]];

  const previousOf = indexByKey(table.key, rows);
  const given = { ...options, returning: true, plain: false, attributes: undefined };
  const stored = [];
  for (const statement of statements) {
    for (const instance of await proceed(name, ...statement, given, attributes)) {
      const row = table.rowOf(instance.dataValues ?? instance);
      table.announceUpdate(row, previousOf(row));
      stored.push(instance);
    }
  }
  return !options.returning ? stored.length : options.plain ? (stored[0] ?? null) : stored;
};

/** `rows` were read before the delete. If the count differs, others were writing, and which rows went is unknown. */
async function deleteRows(table: SequelizeTable, rows: Row[] | undefined, run: Proceed): Promise<unknown> {
  await table.askToDelete(rows ?? []);
  const count = await run();
  if (rows && rows.length === count) for (const row of rows) table.announce('deleted', row);
  else table.announceBulk('delete', Array.isArray(count) ? count[1]?.rowCount : count);
  return count;
}

const remove: Write = async (table, proceed, instance, name, where, options) => {
  const rows = table.key.length ? await table.read(where) : undefined;
  // Only a bulk delete returns its count.
  const count = await deleteRows(table, rows, () => proceed(instance, name, where, { ...options, type: 'BULKDELETE' }));
  return options?.type === 'BULKDELETE' ? count : [];
};

const bulkDelete: Write = async (table, proceed, name, where, options, model) => {
  const run = () => proceed(name, where, options, model);
  if (options?.truncate !== true) {
    return deleteRows(table, options?.individualHooks ? await table.read(where, options.limit) : undefined, run);
  }
  const result = await run();
  table.announceBulk('truncate');
  return result;
};

/** Not read first: counters are written concurrently, so any old value would be a guess. */
const increment: Write = async (table, proceed, ...args) => {
  const { returning = true, instance } = args[5] ?? {};
  if (!table.returns || returning !== true) return unknownRows(table, 'update', proceed(...args));
  const result = await proceed(...args);
  const [rows, count] = result;
  if (count && instance) table.announceUpdate(table.rowOf(instance.dataValues));
  else if (count) for (const row of [rows].flat()) table.announceUpdate(table.merge(row));
  return result;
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
  tableOf: (model: any, table: any, options: any) => SequelizeTable | undefined,
): void {
  for (const [method, [write, locate]] of Object.entries(WRITES)) {
    wrap(records, queryInterface, method, ({ proceed }, ...args) => {
      const table = tableOf(...locate(args));
      return table ? write(table, proceed, ...args) : proceed(...args);
    });
  }
}
