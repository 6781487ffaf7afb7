/**
 * Watches the query interface, through which every write of a model passes. Model hooks would not be enough: they fire
 * for statements that matched no row, and they do not fire for increments or with `hooks: false`.
 */
import type { Row } from '../../records/types.js';
import type { Records } from '../bridge/record-bridge.js';
import { wrap, type Proceed } from '../bridge/wrap-method.js';
import type { CaptureStrategy, WriteResult } from '../database/pending-write.js';
import {
  deletedRows,
  insertedRows,
  ownReturnedRows,
  returnedRows,
  unknownRows,
  updatedRows,
} from '../database/row-capture.js';
import { readForBeforeEvents } from '../database/row-reads.js';
import type { SequelizeTable, TargetRow } from './table.js';
import type { SequelizeWrite, TagSequelizeWrite } from './transactions.js';

interface WriteCall {
  table: SequelizeTable;
  proceed: Proceed;
  /** Returns a copy of the options that makes the statement use `strategy`. */
  using(options: object | undefined, strategy: CaptureStrategy, more?: Partial<SequelizeWrite>): any;
}

type WriteHandler = (call: WriteCall, ...args: any[]) => Promise<unknown>;

/** A bulk statement returns its count, or on PostgreSQL perhaps its rows. Others return a pair that ends in the count. */
function countOf(result: any, { options }: any): WriteResult {
  const isBulk = options.type === 'BULKUPDATE' || options.type === 'BULKDELETE';
  const count = isBulk ? (result?.length ?? result) : (result?.[1]?.rowCount ?? result?.[1]);
  return { count: typeof count === 'number' ? count : undefined };
}

/** Sequelize loads and destroys the children of these associations before it deletes their parent. */
const hasHookCascade = (model: any): boolean =>
  Object.values<any>(model.associations).some(({ options }) => options?.useHooks);

/**
 * Finds the rows for the before-events of an update or delete. They are read, because an instance's own values are wrong
 * if it is stale or partly loaded. If they may not be read, one before-event describes the whole statement.
 */
async function targetsOf(
  { table, using }: WriteCall,
  where: unknown,
  options: any,
  instance: any,
  isDelete: boolean,
): Promise<TargetRow[]> {
  const hasOrmRead = instance ? isDelete && hasHookCascade(table.model) : !!options.individualHooks;
  let stored: Row[] | undefined;
  if (table.readsPrevious) {
    const run: CaptureStrategy['run'] = async (write) =>
      void (stored = await readForBeforeEvents(write, { isDelete, hasOrmRead }));
    const given = using(table.queryOptions(options), { wantsTransaction: false, run }, { where, limit: options.limit });
    // This statement is never sent. It only obtains the connection, on which the strategy makes its own read.
    await table.model.sequelize.query('SELECT 1', { ...given, type: 'SELECT' });
  }
  if (stored) return stored.map((previous) => ({ previous }));
  const keys = table.keysIn(where);
  return [{ known: instance ? table.rowOf(instance.dataValues) : keys?.length === 1 ? keys[0] : undefined }];
}

const wantsBeforeUpdate = (table: SequelizeTable, values: Row): boolean =>
  table.events.wantsBefore('updating') ||
  (table.operationOf(values) === 'delete' && table.events.wantsBefore('deleting'));

async function emitBeforeInsert(table: SequelizeTable, rows: Row[], options: any, instance?: any): Promise<void> {
  if (!table.events.wantsBefore('creating')) return;
  for (const row of rows) Object.assign(row, await table.emitBeforeWrite(row, options, instance));
}

async function emitBeforeDelete(call: WriteCall, where: unknown, options: any, instance?: any): Promise<void> {
  const { events } = call.table;
  if (!events.wantsBefore('deleting')) return;
  for (const { previous, known } of await targetsOf(call, where, options, instance, true)) {
    await events.before('deleting', { record: previous ?? known ?? {} });
  }
}

const insert: WriteHandler = async ({ table, proceed, using }, instance, name, values, options = {}) => {
  const run = (strategy: CaptureStrategy, more?: Partial<SequelizeWrite>) =>
    proceed(instance, name, values, using(options, strategy, more));
  if (!instance) return run(unknownRows('create'));
  await emitBeforeInsert(table, [values], options, instance);
  if (!table.dialect.hasReturning) return run(insertedRows(() => [table.keyIn(values)]));
  if (options.returning !== true) return run(returnedRows('create'));
  const resultOf = ([, count]: [unknown, number]): WriteResult => {
    // Sequelize has put the returned row in the instance.
    const row = table.rowOf(instance.dataValues);
    // `findOrCreate` inserts through a function, which returns a row of NULLs if a trigger has skipped the insert.
    const isSkipped = !count || (options.exception && Object.values(row).every((value) => value === null));
    return { rows: isSkipped ? [] : [row] };
  };
  return run(ownReturnedRows, { resultOf });
};

const update: WriteHandler = async (call, instance, name, values, where, options = {}) => {
  const { table, proceed, using } = call;
  if (!table.key.length) return proceed(instance, name, values, where, using(options, unknownRows('update')));
  const [target] = wantsBeforeUpdate(table, values) ? await targetsOf(call, where, options, instance, false) : [];
  if (target) Object.assign(values, await table.emitBeforeWrite(values, options, instance, target));
  const strategy = updatedRows(table.operationOf(values), table.setsKey(values));
  return proceed(instance, name, values, where, using(options, strategy, { where }));
};

const upsert: WriteHandler = async ({ table, proceed, using }, name, values, updates, where, options = {}) => {
  const { instance } = options;
  if (instance) await emitBeforeInsert(table, [values], options, instance);
  const strategy = instance && table.dialect.hasReturning ? returnedRows('upsert') : unknownRows('upsert');
  return proceed(name, values, updates, where, using(options, strategy));
};

const bulkInsert: WriteHandler = async ({ table, proceed, using }, name, rows: Row[], options = {}, attributes) => {
  const run = (strategy: CaptureStrategy, more?: Partial<SequelizeWrite>) =>
    proceed(name, rows, using(options, strategy, more), attributes);
  const operation = options.updateOnDuplicate ? 'upsert' : 'create';
  if (!options.model) return run(unknownRows(operation));
  await emitBeforeInsert(table, rows, options);
  if (!table.dialect.hasReturning) {
    const isKnown = operation === 'create' && !options.ignoreDuplicates;
    return run(isKnown ? insertedRows(() => rows.map((row) => table.keyIn(row))) : unknownRows(operation));
  }
  if (operation === 'upsert' || options.returning !== true) return run(returnedRows(operation));
  // The instances are not used, because Sequelize pairs them with the wrong rows if a duplicate was skipped.
  return run(ownReturnedRows, { resultOf: ([stored]) => ({ rows: stored.map((row: Row) => table.fromRaw(row)) }) });
};

const bulkUpdate: WriteHandler = async (call, name, values, where, options = {}, attributes) => {
  const { table, proceed, using } = call;
  const { hasReturning } = table.dialect;
  const operation = table.operationOf(values);
  const wantsRows = options.returning === true || options.individualHooks;
  if (!options.model || !wantsRows || !table.key.length) {
    return proceed(name, values, where, using(options, unknownRows(operation)), attributes);
  }
  // On PostgreSQL, Sequelize ignores the limit of an update.
  const limit: number | undefined = hasReturning ? undefined : (options.limit ?? undefined);
  const run = (set: Row, where: unknown) => {
    const strategy = updatedRows(operation, table.setsKey(set), limit);
    return proceed(name, set, where, using(options, strategy, { where, limit }), attributes);
  };
  const targets = wantsBeforeUpdate(table, values)
    ? await targetsOf(call, where, { ...options, limit }, undefined, false)
    : [];
  const patches: Row[] = [];
  for (const target of targets) patches.push(await table.emitBeforeWrite(values, options, undefined, target));
  if (!patches.some((patch) => Object.keys(patch).length)) return run(values, where);

  // One statement cannot patch each row differently. Sequelize splits the update in the same way for its own hooks.
  const results: any[] = [];
  for (const [index, { previous }] of targets.entries()) {
    results.push(await run({ ...values, ...patches[index] }, previous ? table.whereOf(previous) : where));
  }
  if (typeof results[0] === 'number') return results.reduce((sum, count) => sum + count, 0);
  return options.plain ? results[0] : results.flat();
};

const remove: WriteHandler = async (call, instance, name, where, options = {}) => {
  const { table, proceed, using } = call;
  if (table.key.length) await emitBeforeDelete(call, where, options, instance);
  // Sequelize passes these options to the statements of its own cascades too.
  const isOwn = (given: any) => given.instance === instance && given.type === 'BULKDELETE';
  const strategy = table.key.length ? deletedRows() : unknownRows('delete');
  // Only a bulk delete returns its count. Otherwise the result is an empty list on PostgreSQL, and elsewhere the instance.
  const asBulk = using({ ...options, type: 'BULKDELETE' }, strategy, { where, isOwn });
  const count = await proceed(instance, name, where, asBulk);
  if (options.type === 'BULKDELETE') return count;
  return table.dialect.hasReturning ? [] : instance;
};

const bulkDelete: WriteHandler = async (call, name, where, options, model) => {
  const { proceed, using } = call;
  const { truncate, individualHooks, limit } = options ?? {};
  if (truncate === true) return proceed(name, where, using(options, unknownRows('truncate')), model);
  if (!individualHooks) return proceed(name, where, using(options, unknownRows('delete')), model);
  await emitBeforeDelete(call, where, options);
  return proceed(name, where, using(options, deletedRows(limit ?? undefined), { where, limit }), model);
};

/** An increment has no `previous`, so that a busy counter's row stays locked no longer than necessary. */
const increment: WriteHandler = ({ table, proceed, using }, model, name, where, amounts, more, options = {}) => {
  const isKnown = table.dialect.hasReturning && (options.returning ?? true) === true && !table.setsKey(amounts);
  return proceed(model, name, where, amounts, more, using(options, (isKnown ? returnedRows : unknownRows)('update')));
};

/** For each method: its handler, and a function that finds the model and the table's name among its arguments. */
const WRITES: Record<string, [WriteHandler, (args: any[]) => [model: any, tableName: unknown]]> = {
  insert: [insert, ([instance, name]) => [instance?.constructor, name]],
  update: [update, ([instance, name]) => [instance.constructor, name]],
  delete: [remove, ([instance, name]) => [instance.constructor, name]],
  upsert: [upsert, ([name, , , , options]) => [options?.model, name]],
  bulkInsert: [bulkInsert, ([name, , options]) => [options?.model, name]],
  bulkUpdate: [bulkUpdate, ([name, , , options]) => [options?.model, name]],
  bulkDelete: [bulkDelete, ([name, , , model]) => [model, name]],
  increment: [increment, ([model, name]) => [model, name]],
  decrement: [increment, ([model, name]) => [model, name]],
};

/** `tableOf` returns `undefined` for a model that is not watched. */
export function watchWrites(
  records: Records,
  queryInterface: object,
  tag: TagSequelizeWrite,
  tableOf: (model: any, tableName: any) => SequelizeTable | undefined,
): void {
  for (const [method, [handle, locate]] of Object.entries(WRITES)) {
    wrap(records, queryInterface, method, ({ proceed }, ...args) => {
      const [model, tableName] = locate(args);
      const table = tableOf(model, tableName);
      if (!table) return proceed(...args);
      const using: WriteCall['using'] = (options, strategy, more) =>
        tag(options, { table, tableName, strategy, resultOf: countOf, ...more });
      return handle({ table, proceed, using }, ...args);
    });
  }
}
