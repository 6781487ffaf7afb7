/** Passes each statement of a Sequelize instance through the transaction tracker of its connection. */
import type { Records } from '../bridge/record-bridge.js';
import type { Dialect } from '../database/dialects.js';
import { capture, type CaptureStrategy, type WriteResult } from '../database/pending-write.js';
import { createTrackers } from '../database/connection-state.js';
import { typeOf, type SequelizeTable } from './table.js';
import { SEQUELIZE_OBSERVERS } from '../../internal/symbols.js';

/** A write that Sequelize has not turned into SQL yet. It reaches the `beforeQuery` hook inside the query's options. */
export interface SequelizeWrite {
  table: SequelizeTable;
  /** The table's name, as the query interface was given it. */
  tableName: unknown;
  strategy: CaptureStrategy;
  where?: unknown;
  limit?: number | undefined;
  /** Distinguishes the write's statement from others that receive the same options. By default there are no others. */
  isOwn?(options: any): boolean;
  resultOf(result: any, query: any): WriteResult;
}

/** Returns the options with which to send a write. */
export type TagSequelizeWrite = (options: object | undefined, planned: SequelizeWrite) => object;

type QueryObserver = (options: any, query: any) => void;

const outermost = (transaction: any): any => (transaction.parent ? outermost(transaction.parent) : transaction);

/**
 * After a deadlock, Sequelize rolls back from inside the failed statement. That ROLLBACK would queue behind the
 * statement forever, so it is postponed. Returns a function that performs it, if it was requested.
 */
function deferRollback(query: any): () => Promise<void> {
  const { transaction } = query.options;
  let wanted = false;
  const rollback = { value: async () => void (wanted = true) };
  if (transaction) query.options.transaction = Object.create(transaction, { rollback });
  return async () => {
    if (!wanted) return;
    await transaction.rollback().catch(() => {});
    transaction.finished = 'rollback';
  };
}

/**
 * Removes an ended transaction from CLS. Sequelize does so only after the events, when a listener's queries would
 * already have joined it.
 */
function leaveCls(transaction: any): void {
  if (transaction.finished) (transaction._clearCls ?? transaction.clearCls).call(transaction);
}

export function watchTransactions(records: Records, sequelize: any, dialect: Dialect): TagSequelizeWrite {
  const trackerOf = createTrackers(records, dialect);
  const PLANNED = Symbol('write');

  const follow: QueryObserver = (options, query) => {
    const { run, connection: handle, [SEQUELIZE_OBSERVERS]: earlierObservers = [] } = query;
    const tracker = trackerOf(handle);
    query[SEQUELIZE_OBSERVERS] = [...earlierObservers, follow];

    /**
     * Sends a statement on the same connection. It skips the application's hooks, which might wait for this connection.
     */
    function send(sql: string, more?: object, parameters?: unknown): Promise<any> {
      const { logging, benchmark, searchPath, transaction, model } = query.options;
      const type = typeOf(sql);
      const given = { logging, benchmark, transaction, model, raw: true, type, ...more };
      const own = new sequelize.dialect.Query(handle, sequelize, type === 'SELECT' ? { ...given, searchPath } : given);
      for (const observer of earlierObservers as QueryObserver[]) observer(given, own);
      return own.run(sql, parameters);
    }

    async function write(planned: SequelizeWrite, sql: string, parameters: unknown, proceed: () => Promise<unknown>) {
      const { table, strategy, resultOf } = planned;
      let result: unknown;
      await capture(tracker, { handle, send }, strategy, table.reads(send, planned), {
        table,
        dialect,
        sql,
        searchPath: options.searchPath,
        send: async () => resultOf((result = await proceed()), query),
        explain: () => send(`EXPLAIN ${sql}`, {}, parameters),
      });
      return result;
    }

    function other(sql: string, proceed: () => Promise<any>): Promise<unknown> {
      // Only a raw query returns the driver's result.
      if (options.completesTransaction) query.options.type = 'RAW';
      const ending = () => proceed().finally(() => leaveCls(outermost(options.transaction)));
      const driverResultOf = (result: any) => (dialect.family === 'mysql' ? result?.[0] : result?.[1]);
      return tracker.follow({ handle, send }, sql, options.completesTransaction ? ending : proceed, driverResultOf);
    }

    query.run = (sql: string, ...rest: unknown[]) => {
      // Sequelize may run further statements on this object, for example to fetch warnings. They must not be queued.
      query.run = run;
      const proceed = () => run.call(query, sql, ...rest);
      const planned: SequelizeWrite | undefined = options[PLANNED]?.();
      const isWrite = planned && (planned.isOwn?.(options) ?? true);
      if (!isWrite && tracker.ignores(sql)) return proceed();
      const rollBackIfWanted = deferRollback(query);
      return (isWrite ? write(planned, sql, rest[0], proceed) : other(sql, proceed)).finally(rollBackIfWanted);
    };
  };

  sequelize.addHook('beforeQuery', follow);
  records.onDetach(() => sequelize.removeHook('beforeQuery', follow));
  // The write is wrapped in a function, because Sequelize deep-copies options but leaves functions alone.
  return (options, planned) => ({ ...options, [PLANNED]: () => planned });
}
