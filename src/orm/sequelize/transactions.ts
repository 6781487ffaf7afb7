/** Passes each statement of a Sequelize instance through the session of its connection. */
import type { Records } from '../bridge/record-bridge.js';
import type { Dialect } from '../database/dialects.js';
import type { Outcome, Plan } from '../database/row-capture.js';
import { followSessions } from '../database/connection-state.js';
import { typeOf, type SequelizeTable } from './table.js';
import { SEQUELIZE_OBSERVERS } from '../../internal/symbols.js';

/** A write that is on its way to becoming a statement. It travels in the options. */
export interface Planned {
  table: SequelizeTable;
  plan: Plan;
  where?: unknown;
  limit?: number;
  /** Tells the write's statement from others that are given the same options. Default: there are none. */
  isOwn?(options: any): boolean;
  outcomeOf(result: any, query: any): Outcome;
}

/** Returns the options with which to send a write. */
export type Mark = (options: object, planned: Planned) => object;

type Follower = (options: any, query: any) => void;

const outermost = (transaction: any): any => (transaction.parent ? outermost(transaction.parent) : transaction);

/** On a deadlock, Sequelize rolls back from within the statement, which would wait for its own turn to end. */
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

/** Sequelize does this a moment after the events. Until then, a listener's queries would join the ended transaction. */
function leaveCls(transaction: any): void {
  if (transaction.finished) (transaction._clearCls ?? transaction.clearCls).call(transaction);
}

export function watchTransactions(records: Records, sequelize: any, dialect: Dialect): Mark {
  const sessionOf = followSessions(records, dialect);
  const PLANNED = Symbol('write');

  const follow: Follower = (options, query) => {
    const { run, connection: handle, [SEQUELIZE_OBSERVERS]: beneath = [] } = query;
    const session = sessionOf(handle);
    query[SEQUELIZE_OBSERVERS] = [...beneath, follow];

    /** On the same connection, and past the application's hooks, which might wait for this turn to end. */
    function send(sql: string, more?: object): Promise<any> {
      const { logging, benchmark, searchPath, transaction, model } = query.options;
      const type = typeOf(sql);
      const given = { logging, benchmark, transaction, model, raw: true, type, ...more };
      const own = new sequelize.dialect.Query(handle, sequelize, type === 'SELECT' ? { ...given, searchPath } : given);
      for (const follower of beneath as Follower[]) follower(given, own);
      return own.run(sql);
    }

    async function write({ table, plan, where, limit, outcomeOf }: Planned, proceed: () => Promise<unknown>) {
      let result: unknown;
      const statement = {
        ...table.reads(send, where, limit),
        table,
        dialect,
        send: async () => outcomeOf((result = await proceed()), query),
      };
      await session.write({ handle, send }, plan, (turn) => plan.run({ ...statement, ...turn }));
      return result;
    }

    function other(sql: string, proceed: () => Promise<any>): Promise<unknown> {
      // Only a raw query returns the driver's result.
      if (options.completesTransaction) query.options.type = 'RAW';
      const ending = () => proceed().finally(() => leaveCls(outermost(options.transaction)));
      const answerOf = (result: any) => (dialect.family === 'mysql' ? result?.[0] : result?.[1]);
      return session.follow({ handle, send }, sql, options.completesTransaction ? ending : proceed, answerOf);
    }

    query.run = (sql: string, ...rest: unknown[]) => {
      // A statement may run others on the same object, as to fetch its warnings. They belong to its turn.
      query.run = run;
      const proceed = () => run.call(query, sql, ...rest);
      if (session.ignores(sql)) return proceed();
      const planned: Planned | undefined = options[PLANNED]?.();
      const rollBackIfWanted = deferRollback(query);
      const isWrite = planned && (planned.isOwn?.(options) ?? true);
      return (isWrite ? write(planned, proceed) : other(sql, proceed)).finally(rollBackIfWanted);
    };
  };

  sequelize.addHook('beforeQuery', follow);
  records.onDetach(() => sequelize.removeHook('beforeQuery', follow));
  // As a function, which Sequelize's deep copies of the options leave alone.
  return (options, planned) => ({ ...options, [PLANNED]: () => planned });
}
