/** A small issue tracker's schema, and the three drivers behind one interface. */
import { PGlite } from '@electric-sql/pglite';
import postgres from 'postgres';
import { afterAll, onTestFinished } from 'vitest';
import { postgresRecords } from '../../../../src/postgres/index.js';
import { useDatabases } from '../../database.js';
import { serve } from '../../support.js';

export const DRIVERS = ['pg', 'postgres.js', 'PGlite'];

export const TABLES = ['users', 'members', 'issues'];

export const TRACKER = `
  CREATE TABLE users (id text PRIMARY KEY, name text, password_hash text);
  CREATE TABLE members (user_id text, project int, PRIMARY KEY (user_id, project));
  CREATE TABLE issues (id int PRIMARY KEY, project int, title text, assignee text);
  INSERT INTO users VALUES ('a', 'Ann', 'hush'), ('b', 'Bob', 'hush');
  INSERT INTO members VALUES ('a', 1), ('b', 2);
  INSERT INTO issues VALUES (1, 1, 'tea', 'b'), (2, 1, 'bun', NULL), (3, 2, 'pie', 'a')`;

/** The issues of the projects that user `$1` is a member of. */
export const BOARD = `SELECT i.id, i.title, u.name FROM issues i
  JOIN members m ON m.project = i.project AND m.user_id = $1 LEFT JOIN users u ON u.id = i.assignee ORDER BY i.title, i.id`;

/** Runs a statement on any driver's connection, and returns that driver's own kind of result. */
export const run = (connection, text, values = []) =>
  connection.unsafe ? connection.unsafe(text, values) : connection.query(text, values);

export const rowsOf = (result) => [...(result.rows ?? result)];

/** Returns a function that gives a test an empty database on one driver. `exec` runs statements in one transaction. */
export function useDrivers() {
  const database = useDatabases();
  // PGlite takes seconds to start, so the tests of a file share one.
  let pglite;
  afterAll(() => pglite?.close());

  async function open(driver, schema) {
    if (driver === 'PGlite') {
      pglite ??= new PGlite();
      await pglite.exec(`DROP SCHEMA IF EXISTS public, rail CASCADE; CREATE SCHEMA public; ${schema}`);
      return { client: pglite, exec: (text) => pglite.exec(text), transaction: (work) => pglite.transaction(work) };
    }
    const db = await database(schema);
    const client = driver === 'pg' ? db.pool : postgres(db.url, { onnotice() {} });
    if (driver !== 'pg') onTestFinished(() => client.end({ timeout: 0 }));
    const pool = db.poolAt(db.url);
    async function transaction(work) {
      const connection = await pool.connect();
      try {
        await connection.query('BEGIN');
        return await work(connection);
      } finally {
        await connection.query('COMMIT').finally(() => connection.release());
      }
    }
    return { ...db, client, exec: db.sql, transaction };
  }

  return async (driver = 'pg', schema = TRACKER) => {
    const db = await open(driver, schema);
    const feed = (options) => postgresRecords(db.client, { tables: TABLES, ...options });
    return { ...db, serve: (lists, options, feedOptions) => serve(feed(feedOptions), lists, options) };
  };
}
