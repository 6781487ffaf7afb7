/** How the databases and their drivers differ. A `handle` is the driver's own object for one connection. */
import { RailError } from '../../index.js';

/** What a connection says of itself. With `manual`, autocommit is off, so that any write opens a transaction. */
export interface Standing {
  open: boolean;
  manual?: boolean;
}

export interface Dialect {
  readonly family: 'postgres' | 'mysql' | 'sqlite';
  /** Whether a write can return the rows as the database stored them. */
  readonly returns: boolean;
  /** Opens a transaction around one write. None where nobody else can reach the database. */
  readonly begin?: string;
  /** Ends a SELECT, to read the newest rows and keep them so. */
  readonly lock: string;
  /** The condition for the `count` rows whose `column` the connection's last INSERT generated. */
  generated?(column: string, count: number): string;
  probe(handle: any): Promise<Standing>;
  /** Closes a connection that is stuck in a transaction, so that no pool lends it out again. */
  discard?(handle: any): unknown;
}

const withCallback = (start: (callback: (error: unknown, result: any) => void) => void): Promise<any> =>
  new Promise((resolve, reject) => start((error, result) => (error ? reject(error) : resolve(result))));

const postgres: Dialect = {
  family: 'postgres',
  returns: true,
  begin: 'BEGIN',
  lock: ' FOR NO KEY UPDATE',
  async probe(handle) {
    try {
      // A local setting outlives its statement only inside a transaction.
      await handle.query("SELECT set_config('rail.probe', 'on', true)");
      const { rows } = await handle.query("SELECT current_setting('rail.probe', true) AS probe");
      return { open: rows[0].probe === 'on' };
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
  returns: false,
  begin: 'START TRANSACTION',
  lock: ' FOR UPDATE',
  generated: (column, count) =>
    count === 1
      ? `${column} = LAST_INSERT_ID()`
      : `${column} BETWEEN LAST_INSERT_ID() AND LAST_INSERT_ID() + ${count - 1} * @@auto_increment_increment` +
        ` AND (${column} - LAST_INSERT_ID()) % @@auto_increment_increment = 0`,
  async probe(handle) {
    // The answer to any statement has the flags. The mariadb driver keeps them, and the mysql drivers hand them over.
    const status: number = handle.info
      ? await handle.query('DO 0').then(() => handle.info.status)
      : (await withCallback((done) => handle.query('DO 0', done))).serverStatus;
    return { open: !!(status & IN_TRANSACTION), manual: !(status & AUTOCOMMIT) };
  },
  discard: (handle) => handle.destroy(),
};

const sqlite: Dialect = {
  family: 'sqlite',
  returns: false,
  begin: 'BEGIN IMMEDIATE',
  lock: '',
  generated: (column, count) =>
    `${column} BETWEEN (SELECT last_insert_rowid() - ${count - 1}) AND (SELECT last_insert_rowid())`,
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

/** By the ORMs' names for them. */
export const DIALECTS = {
  postgres,
  mysql,
  mariadb: mysql,
  sqlite,
  'better-sqlite3': sqlite,
  // It lives in memory, and saving it ends any transaction that its ORM does not know of.
  sqljs: { ...sqlite, begin: undefined },
} satisfies Record<string, Dialect>;

/** The drivers of other databases begin and commit without a statement, so a rollback would go unseen. */
export function dialectOf(type: string, supported: readonly (keyof typeof DIALECTS)[]): Dialect {
  const name = supported.find((each) => each === type);
  if (name) return DIALECTS[name];
  throw new RailError('UNSUPPORTED_DATABASE', `Cannot follow transactions on '${type}'. Use ${supported.join(', ')}`);
}

/** Whether a statement failed for want of an answer, so that the database may have carried it out. */
export function isUnanswered(failure: any): boolean {
  const { fatal, code, message } = failure?.parent ?? failure?.driverError ?? failure ?? {};
  return (
    fatal === true ||
    /^(ECONNRESET|EPIPE|ETIMEDOUT|PROTOCOL_|57P0|08[0-9])/.test(code) ||
    /^(Connection terminated|Query read timeout)/.test(message)
  );
}

/**
 * Takes SQLite's write lock, by a write of no rows. A transaction that has read first cannot wait for that lock, and
 * fails. Any other failure, as on a view, is left for the application's own write to meet.
 */
export const takeWriteLock = (table: string, send: (sql: string) => Promise<unknown>): Promise<unknown> =>
  send(`DELETE FROM ${table} WHERE 0`).catch((error) => {
    if (/database is locked/.test(error?.message)) throw error;
  });

/** `table` is a name as it stands in SQL. */
const inCatalog = (table: string, condition: string): string =>
  `SELECT 1 FROM pg_class c WHERE c.oid = to_regclass(E'${table.replace(/['\\]/g, '$&$&')}') AND ${condition}`;

/**
 * Gives a row if an upsert on a PostgreSQL table may return `xmax`, which is 0 for an inserted row and not for an
 * updated one. Asking for it on a view or a partitioned table would fail the write.
 */
export const hasXmaxQuery = (table: string): string =>
  inCatalog(
    table,
    `c.relkind = 'r' AND has_table_privilege(c.oid, 'SELECT')
      AND EXISTS (SELECT 1 FROM pg_attribute a WHERE a.attrelid = c.oid AND a.attname = 'xmax')`,
  );

/** Gives a row if the rows of a PostgreSQL table may be locked. Those of some views cannot. */
export const isLockableQuery = (table: string): string =>
  inCatalog(table, "c.relkind IN ('r', 'p') AND has_any_column_privilege(c.oid, 'UPDATE')");
