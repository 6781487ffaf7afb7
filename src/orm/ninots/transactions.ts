/**
 * Ninots has no commit hook, so this watches its statements. It also wraps `begin()`, which bypasses `run` and `query`.
 */
import {
  TrackedConnections,
  untrackedWrites,
  writeExclusively,
  type ActiveRecordDriver,
  type RunModelWrite,
} from '../active-record/connections.js';
import type { Records } from '../bridge/record-bridge.js';
import { DIALECTS } from '../database/dialects.js';
import { kindOf } from '../database/statements.js';
import type { TransactionBuffer } from '../bridge/transaction-buffer.js';
import { wrap } from '../bridge/wrap-method.js';
import { isSqlite } from './table.js';

const SQLITE: ActiveRecordDriver = {
  dialectOf: () => DIALECTS.sqlite,
  handleOf: (connection) => connection.getRawConnection(),
  send: (connection, sql) => connection.run(sql),
};

const STATEMENT_METHODS = ['run', 'query'];

/** The drivers of other databases have a pool, so only the writes to one row wait for each other. */
export function withoutTransactions(records: Records): RunModelWrite {
  const onSqlite = untrackedWrites(records, SQLITE);
  return (connection, row, work) =>
    isSqlite(connection) ? onSqlite(connection, row, work) : writeExclusively(records, connection, row ?? work, work);
}

/**
 * With a pool, `begin()` uses a separate connection, so models write outside its transaction. A raw BEGIN goes to an
 * arbitrary connection, so the adapter cannot know which writes a ROLLBACK undoes.
 */
function watchPool(records: Records, pool: object): RunModelWrite {
  const write = withoutTransactions(records);
  let open: TransactionBuffer | undefined;
  for (const name of STATEMENT_METHODS) {
    wrap(records, pool, name, async ({ proceed }, sql, ...rest) => {
      const kind = kindOf(String(sql));
      let isKept = false;
      try {
        const result = await proceed(sql, ...rest);
        if (kind === 'begin') open ??= records.transaction() as TransactionBuffer;
        isKept = !/\bROLLBACK\b/i.test(sql);
        return result;
      } finally {
        const ended = kind === 'commit' || kind === 'rollback' ? open : undefined;
        if (!isKept && (ended || kind === 'savepoint')) open?.markUncertain();
        if (ended) open = undefined;
        if (isKept) ended?.commit();
      }
    });
  }
  return (connection, row, work) =>
    write(connection, row, (writing) => work(open ? { ...writing, transaction: open } : writing));
}

function deferred<Value>() {
  let resolve!: (value: Value | Promise<Value>) => void;
  return { promise: new Promise<Value>((given) => (resolve = given)), resolve };
}

function watchSqlite(records: Records, connection: object): RunModelWrite {
  const connections = new TrackedConnections(records, SQLITE, connection);
  for (const name of STATEMENT_METHODS) {
    wrap(records, connection, name, ({ proceed }, sql, ...rest) =>
      connections.follow(connection, String(sql), () => proceed(sql, ...rest)),
    );
  }

  // The lock is taken once for BEGIN and once for COMMIT or ROLLBACK. The callback runs between them, without it.
  wrap(records, connection, 'begin', async ({ proceed }, callback, ...rest) => {
    const claim = connections.claim(connection);
    const follow = <Result>(sql: string, send: () => Promise<Result>) =>
      connections.follow(connection, sql, send, undefined, claim);
    const begun = deferred<unknown[]>();
    const end = deferred<unknown>();
    let call!: Promise<any>;
    const args = await follow('BEGIN', () => {
      call = proceed((...given: unknown[]) => (begun.resolve(given), end.promise), ...rest);
      return Promise.race([begun.promise, call]);
    });
    const outcome = (async () => callback(...args))();
    const sql = await outcome.then(
      () => 'COMMIT',
      () => 'ROLLBACK',
    );
    // After a ROLLBACK the library's call rejects, and the tracker asks SQLite whether the transaction has ended.
    return follow(sql, () => (end.resolve(outcome), call));
  });
  return connections.write;
}

export const watchTransactions = (records: Records, connection: object): RunModelWrite =>
  (isSqlite(connection) ? watchSqlite : watchPool)(records, connection);
