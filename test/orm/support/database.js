import pg from 'pg';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { startPostgres } from '../../support/postgres.js';
import { SCHEMA } from './drivers.js';
import { listen } from './listen.js';

/** Runs a server for the test file. The returned function gives a test empty tables, an ORM and a listening bus. */
export function usePostgres() {
  let server;
  let other;
  beforeAll(async () => {
    server = await startPostgres();
    other = new pg.Client(server.url);
    await other.connect();
  });
  afterAll(async () => {
    await other?.end();
    await server?.stop();
  });

  /** With `options` null, nothing is attached. `rows` reads through a connection that is not the ORM's. */
  return async function start(open, options = {}, railOptions = {}) {
    await other.query(SCHEMA);
    const db = await open(server.url);
    onTestFinished(() => db.close());
    const bus = listen(railOptions);
    if (options) bus.rail.attach(db.records(options));
    const rows = async (sql) => (await other.query(sql)).rows;
    const titles = async () => (await rows('SELECT title FROM orders ORDER BY id')).map(({ title }) => title);
    return { db, rows, titles, url: server.url, ...bus };
  };
}
