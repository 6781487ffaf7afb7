/** Ninots gives no notice of a commit, so its statements are followed, and `begin()`, which sends its own past them. */
import { Connections, unfollowed, writeAlone, type Driver, type Write } from '../active-record/connections.js';
import type { Records } from '../bridge/record-bridge.js';
import { DIALECTS } from '../database/dialects.js';
import { kindOf } from '../database/statements.js';
import type { HeldEvents } from '../bridge/transaction-buffer.js';
import { wrap } from '../bridge/wrap-method.js';
import { isSqlite } from './table.js';

const SQLITE: Driver = {
  dialectOf: () => DIALECTS.sqlite,
  handleOf: (connection) => connection.getRawConnection(),
  send: (connection, sql) => connection.run(sql),
};

const STATEMENT_METHODS = ['run', 'query'];

/** The drivers of other databases have a pool, so only the writes to one row wait for each other. */
export function withoutTransactions(records: Records): Write {
  const onSqlite = unfollowed(records, SQLITE);
  return (connection, row, work) =>
    isSqlite(connection) ? onSqlite(connection, row, work) : writeAlone(records, connection, row ?? work, work);
}

/**
 * `begin()` takes a connection of its own from a pool, and models write outside its transaction. A BEGIN statement goes
 * to any connection, so there is no telling which writes a rollback undoes.
 */
function watchPool(records: Records, pool: object): Write {
  const write = withoutTransactions(records);
  let open: HeldEvents | undefined;
  for (const name of STATEMENT_METHODS) {
    wrap(records, pool, name, async ({ proceed }, sql, ...rest) => {
      const kind = kindOf(String(sql));
      let isKept = false;
      try {
        const result = await proceed(sql, ...rest);
        if (kind === 'begin') open ??= records.transaction() as HeldEvents;
        isKept = !/\bROLLBACK\b/i.test(sql);
        return result;
      } finally {
        const ended = kind === 'commit' || kind === 'rollback' ? open : undefined;
        if (!isKept && (ended || kind === 'savepoint')) open?.doubt();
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

function watchSqlite(records: Records, connection: object): Write {
  const connections = new Connections(records, SQLITE, connection);
  for (const name of STATEMENT_METHODS) {
    wrap(records, connection, name, ({ proceed }, sql, ...rest) =>
      connections.follow(connection, String(sql), () => proceed(sql, ...rest)),
    );
  }

  // The library's call has one turn to begin and another to end, and the callback runs between the two.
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
    // After its ROLLBACK the call rejects, and the session asks SQLite what became of the transaction.
    return follow(sql, () => (end.resolve(outcome), call));
  });
  return connections.write;
}

export const watchTransactions = (records: Records, connection: object): Write =>
  (isSqlite(connection) ? watchSqlite : watchPool)(records, connection);
