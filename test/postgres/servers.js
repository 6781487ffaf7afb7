import { realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import pg from 'pg';
import postgres from 'postgres';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { startPostgres } from '../support/postgres.js';
import { initdbPath } from '../support/programs.js';

/** The path of one of PostgreSQL's programs. */
export const program = (name) => join(dirname(realpathSync(initdbPath())), name);

export const drivers = {
  pg(url, options) {
    const pool = new pg.Pool({ connectionString: url, application_name: 'feed', ...options }).on('error', () => {});
    onTestFinished(() => pool.end());
    return pool;
  },
  'postgres.js'(url, options, connect = postgres) {
    const sql = connect(url, { onnotice() {}, connection: { application_name: 'feed' }, ...options });
    onTestFinished(() => sql.end({ timeout: 0 }));
    return sql;
  },
};

/** A connection of its own, as a function from SQL to the last statement's rows. */
export async function session(url) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  onTestFinished(() => client.end());
  return async (text) => [await client.query(text)].flat().at(-1).rows;
}

/** The same database, for a role that may create things in it and is no superuser. */
export async function asOwner(database, tables = '') {
  await database.sql(`DO $$ BEGIN CREATE ROLE owner LOGIN; EXCEPTION WHEN duplicate_object THEN END $$;
    GRANT CREATE ON DATABASE ${database.url.split('/').pop()} TO owner; GRANT CREATE ON SCHEMA public TO owner`);
  const url = database.url.replace('rail@', 'owner@');
  const sql = await session(url);
  await sql(tables);
  return { url, sql };
}

/** Making a database takes longer than most tests, so one that a test has finished with is emptied for the next. */
const EMPTY = `DO $$
DECLARE
  name text;
BEGIN
  PERFORM pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()
    AND backend_type = 'client backend';
  FOR name IN SELECT nspname FROM pg_namespace WHERE nspname !~ '^(pg_|information_)' LOOP
    EXECUTE format('DROP SCHEMA IF EXISTS %I CASCADE', name);
  END LOOP;
  CREATE SCHEMA public;
  GRANT USAGE ON SCHEMA public TO PUBLIC;
  EXECUTE format('ALTER DATABASE %I RESET ALL', current_database());
END $$`;

/** Starts a server for the test file, and returns a function that gives an empty database on it. */
export function useServer(settings) {
  let server;
  const spare = [];
  beforeAll(async () => void (server = await startPostgres(settings)));
  afterAll(() => server.stop());
  return async (tables = '') => {
    const url = spare.pop() ?? (await server.createDatabase());
    onTestFinished(() => void spare.push(url));
    const client = new pg.Client(url);
    await client.connect();
    await client.query(EMPTY).finally(() => client.end());
    const sql = await session(url);
    await sql(tables);
    return { url, sql, port: server.port };
  };
}
