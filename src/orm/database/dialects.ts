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
  /** An expression for the id of one of the `count` rows that the connection's last INSERT generated. */
  generated?(index: number, count: number): string;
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
  generated: (index) => `LAST_INSERT_ID() + ${index} * @@auto_increment_increment`,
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

const driverErrorOf = (failure: any) => failure?.parent ?? failure?.driverError ?? failure ?? {};

/** Whether SQLite stopped a statement at a constraint or a trigger. By a FAIL, it keeps the rows written until then. */
export const isStopped = (failure: unknown): boolean => /^SQLITE_CONSTRAINT/.test(driverErrorOf(failure).code);

/** Whether a statement failed for want of an answer, so that the database may have carried it out. */
export function isUnanswered(failure: any): boolean {
  const { fatal, code, message } = driverErrorOf(failure);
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

/** The columns of a MySQL table's primary index, in lower case. SHOW INDEX would start the transaction's snapshot. */
export async function readPrimaryIndex(table: string, send: (sql: string) => Promise<any[]>): Promise<string[]> {
  const [shown] = await send(`SHOW CREATE TABLE ${table}`).catch(() => []);
  const columns = /^\s*PRIMARY KEY \((.*)\)/m.exec(shown?.['Create Table'] ?? '')?.[1];
  return columns?.toLowerCase().replace(/[`"]/g, '').split(',') ?? [];
}

/** A key's value, for a condition. To compare a number with a text column, MySQL would read and lock every row. */
export const comparable = ({ family }: Dialect, value: unknown): unknown =>
  family === 'mysql' && (typeof value === 'number' || typeof value === 'bigint') ? String(value) : value;
