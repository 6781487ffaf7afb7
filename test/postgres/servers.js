import pg from 'pg';
import postgres from 'postgres';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { startPostgres } from '../support/postgres.js';

export const drivers = {
  pg(url, options) {
    const pool = new pg.Pool({ connectionString: url, application_name: 'feed', ...options }).on('error', () => {});
    onTestFinished(() => pool.end());
    return pool;
  },
  'postgres.js'(url, options) {
    const sql = postgres(url, { onnotice() {}, connection: { application_name: 'feed' }, ...options });
    onTestFinished(() => sql.end({ timeout: 0 }));
    return sql;
  },
};

/** A connection of its own, as a function from SQL to the last statement's rows. */
export async function session(url) {
  const client = new pg.Client(url);
  await client.connect();
  onTestFinished(() => client.end());
  return async (text) => [await client.query(text)].flat().at(-1).rows;
}

/** Starts a server for the test file, and returns a function that makes a database on it. */
export function useServer() {
  let server;
  beforeAll(async () => void (server = await startPostgres()));
  afterAll(() => server.stop());
  return async (tables = '') => {
    const url = await server.createDatabase();
    const sql = await session(url);
    await sql(tables);
    return { url, sql, port: server.port };
  };
}
