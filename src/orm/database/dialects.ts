/** How the databases and their drivers differ. A `handle` is the driver's own object for one connection. */
import { RailError } from '../../index.js';

/** A connection's state. When autocommit is off, any write opens a transaction. */
export interface TransactionStatus {
  open: boolean;
  autocommitOff?: boolean;
}

export interface Dialect {
  readonly family: 'postgres' | 'mysql' | 'sqlite';
  /** Whether a write can return the rows as the database stored them. */
  readonly hasReturning: boolean;
  /**
   * The statement that opens a transaction around one write. It is unset if no other connection can reach the database.
   */
  readonly begin?: string;
  /** The suffix that makes a SELECT read the latest version of each row and lock it. Only MySQL needs one. */
  readonly lock: string;
  /** An expression for the id of one of the `count` rows that the connection's last INSERT generated. */
  generated?(index: number, count: number): string;
  probe(handle: any): Promise<TransactionStatus>;
  /** Closes a connection that is stuck in a transaction, so that no pool lends it out again. */
  discard?(handle: any): unknown;
}

const withCallback = (start: (callback: (error: unknown, result: any) => void) => void): Promise<any> =>
  new Promise((resolve, reject) => start((error, result) => (error ? reject(error) : resolve(result))));

const postgres: Dialect = {
  family: 'postgres',
  hasReturning: true,
  begin: 'BEGIN',
  lock: '',
  async probe(handle) {
    try {
      // Outside a transaction, a statement is its own transaction, so both begin at the same time.
      const { rowCount } = await handle.query('SELECT 1 WHERE transaction_timestamp() <> statement_timestamp()');
      return { open: rowCount > 0 };
    } catch (error: any) {
      if (error.code === '25P02') return { open: true };
      throw error;
    }
  },
  discard: (handle) => handle.end()?.catch(() => {}),
};

const IN_TRANSACTION = 1;
const AUTOCOMMIT = 2;

const mysql: Dialect = {
  family: 'mysql',
  hasReturning: false,
  begin: 'START TRANSACTION',
  lock: ' FOR UPDATE',
  generated: (index) => `LAST_INSERT_ID() + ${index} * @@auto_increment_increment`,
  async probe(handle) {
    // Every response carries the status flags. The mariadb driver stores them, and the mysql drivers return them.
    const status: number = handle.info
      ? await handle.query('DO 0').then(() => handle.info.status)
      : (await withCallback((done) => handle.query('DO 0', done))).serverStatus;
    return { open: !!(status & IN_TRANSACTION), autocommitOff: !(status & AUTOCOMMIT) };
  },
  discard: (handle) => handle.destroy(),
};

const sqlite: Dialect = {
  family: 'sqlite',
  hasReturning: false,
  begin: 'BEGIN IMMEDIATE',
  lock: '',
  generated: (index, count) => `last_insert_rowid() - ${count - 1 - index}`,
  async probe(handle) {
    if (typeof handle.inTransaction === 'boolean') return { open: handle.inTransaction };
    try {
      if (handle.parallelize) await withCallback((done) => handle.exec('BEGIN; COMMIT', done));
      else handle.exec('BEGIN; COMMIT');
      return { open: false };
    } catch (error: any) {
      if (/within a transaction/.test(error.message)) return { open: true };
      throw error;
    }
  },
};

/** The supported databases, under the names that the ORMs use. */
export const DIALECTS = {
  postgres,
  mysql,
  mariadb: mysql,
  sqlite,
  'better-sqlite3': sqlite,
  // The database is in memory, and TypeORM's automatic save would end a transaction that TypeORM did not start.
  sqljs: { ...sqlite, begin: undefined },
} satisfies Record<string, Dialect>;

/** Refuses other databases: their drivers control transactions without SQL, so the adapter could not see a rollback. */
export function dialectOf(type: string, supported: readonly (keyof typeof DIALECTS)[]): Dialect {
  const name = supported.find((each) => each === type);
  if (name) return DIALECTS[name];
  throw new RailError('UNSUPPORTED_DATABASE', `Cannot follow transactions on '${type}'. Use ${supported.join(', ')}`);
}

const driverErrorOf = (failure: any) => failure?.parent ?? failure?.driverError ?? failure ?? {};

/** Whether PostgreSQL refused a statement because a privilege, a column or a table is missing. */
export const isSchemaError = (failure: unknown): boolean => /^42(501|703|P01)$/.test(driverErrorOf(failure).code);

/** MySQL's errors for a lock timeout, a deadlock, a cancelled statement, and the two statement timeouts. */
const MYSQL_INTERRUPTIONS = [1205, 1213, 1317, 1969, 3024];

/** Whether a MySQL statement was stopped while it waited or ran. The write would have been stopped in the same way. */
export const isInterrupted = (failure: unknown): boolean =>
  MYSQL_INTERRUPTIONS.includes(driverErrorOf(failure).errno) || isResponseLost(failure);

/** MySQL's errors for an unknown column, a denied table, a denied column, an unknown index and an unreadable view. */
const MYSQL_REFUSALS = [1054, 1142, 1143, 1176, 1356];

/** Whether a read was refused without being run. Except on PostgreSQL, that leaves the transaction as it was. */
export function isReadRefused(failure: unknown): boolean {
  const { errno, message } = driverErrorOf(failure);
  return MYSQL_REFUSALS.includes(errno) || /no such column|permission denied/.test(message);
}

/**
 * Whether a constraint or trigger stopped a SQLite statement. With ON CONFLICT FAIL, the rows written so far are kept.
 */
export const isSqliteConstraintError = (failure: unknown): boolean =>
  /^SQLITE_CONSTRAINT/.test(driverErrorOf(failure).code);

/** Whether a statement failed because its response never arrived. The database may still have executed it. */
export function isResponseLost(failure: any): boolean {
  const { fatal, code, message } = driverErrorOf(failure);
  return (
    fatal === true ||
    /^(ECONNRESET|EPIPE|ETIMEDOUT|PROTOCOL_|57P0|08[0-9])/.test(code) ||
    /^(Connection terminated|Query read timeout)/.test(message)
  );
}

/**
 * Takes SQLite's write lock with a DELETE that matches no row. A transaction that has already read cannot wait for that
 * lock, and fails instead. Other errors, as on a view, are ignored, so that the application's own write decides.
 */
export const takeWriteLock = (table: string, send: (sql: string) => Promise<unknown>): Promise<unknown> =>
  send(`DELETE FROM ${table} WHERE 0`).catch((error) => {
    if (/database is locked/.test(error?.message)) throw error;
  });

/**
 * Prepares a key's value for a condition. MySQL would scan and lock every row to compare a number with a text column.
 */
export const comparable = ({ family }: Dialect, value: unknown): unknown =>
  family === 'mysql' && (typeof value === 'number' || typeof value === 'bigint') ? String(value) : value;
