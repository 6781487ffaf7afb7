/** The connections of neko-sql. */
import type { Driver } from '../active-record/connections.js';
import { dialectOf } from '../database/dialects.js';

/** A statement. On PostgreSQL, its `parts` win over its `sql`. */
export interface Compiled {
  sql: string;
  parts?: unknown[] | undefined;
}

export const endingWith = (compiled: Compiled, end: string): Compiled =>
  end
    ? { ...compiled, sql: `${compiled.sql} ${end}`, parts: compiled.parts?.length ? [...compiled.parts, end] : [] }
    : compiled;

const DATABASES = ['postgres', 'mysql', 'sqlite'] as const;

export const DRIVER: Driver = {
  /** Only the name of a connection's grammar tells, which holds for a subclass of the connection too. */
  dialectOf(connection) {
    const { name } = connection.getQueryGrammar().constructor;
    return dialectOf(DATABASES.find((each) => name.toLowerCase().includes(each)) ?? name, DATABASES);
  },
  async handleOf(connection) {
    // As the library does at the first statement.
    if (connection.isConnected?.() === false) await connection.connect();
    const handle = connection.connection ?? connection;
    // The promise API of mysql2 makes a new wrapper each time that it lends a connection.
    return DRIVER.dialectOf(connection).family === 'mysql' ? (handle.connection ?? handle) : handle;
  },
  send: (connection, sql) => connection.runQuery({ sql, parts: [sql], bindings: [] }),
};
