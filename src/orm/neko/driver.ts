/** The connections of neko-sql. */
import type { ActiveRecordDriver } from '../active-record/connections.js';
import type { BuilderResult } from '../active-record/statements.js';
import { dialectOf } from '../database/dialects.js';

/** A compiled statement. On PostgreSQL, the library uses `parts` and ignores `sql`, unless `parts` is empty. */
export interface NekoStatement {
  sql: string;
  parts?: unknown[] | undefined;
}

export const endingWith = (compiled: NekoStatement, end: string): NekoStatement =>
  end
    ? { ...compiled, sql: `${compiled.sql} ${end}`, parts: compiled.parts?.length ? [...compiled.parts, end] : [] }
    : compiled;

/** The methods of a query that write. */
export const OPERATIONS = {
  insert: 'create',
  insertGetId: 'create',
  update: 'update',
  upsert: 'upsert',
  delete: 'delete',
} as const;

/** Adds the row count to a statement's result. The PostgreSQL connection returns none. */
export const withCount = (run: () => Promise<any>) => (): Promise<BuilderResult> =>
  run().then((result) => ({ result, count: result?.changes ?? result?.affectedRows }));

const DATABASES = ['postgres', 'mysql', 'sqlite'] as const;

export const DRIVER: ActiveRecordDriver = {
  /**
   * The name of the grammar class is the only sign of the database that also works for a subclass of the connection.
   */
  dialectOf(connection) {
    const { name } = connection.getQueryGrammar().constructor;
    return dialectOf(DATABASES.find((each) => name.toLowerCase().includes(each)) ?? name, DATABASES);
  },
  async handleOf(connection) {
    // The library also connects lazily, at the first statement.
    if (connection.isConnected?.() === false) await connection.connect();
    const handle = connection.connection ?? connection;
    // The promise API of mysql2 makes a new wrapper each time that it lends a connection.
    return DRIVER.dialectOf(connection).family === 'mysql' ? (handle.connection ?? handle) : handle;
  },
  send: (connection, sql) => connection.runQuery({ sql, parts: [sql], bindings: [] }),
};
