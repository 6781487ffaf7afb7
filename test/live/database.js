import pg from 'pg';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { postgresRecords } from '../../src/postgres/index.js';
import { startPostgres } from '../support/postgres.js';
import { connect, gate, serve } from './support.js';
import { CHANGE_STREAM } from '../../src/internal/symbols.js';

export const ORDERS = `CREATE TABLE orders (id int PRIMARY KEY, tenant text, item text, total int DEFAULT 0, password text);
  INSERT INTO orders (id, tenant, item) VALUES (1, 'a', 'tea'), (2, 'a', 'bun'), (3, 'b', 'pie')`;

/** Holds each load's answer back, after the database has given it, until `release()`. */
export function holdLoads(feed) {
  const load = feed[CHANGE_STREAM].load.bind(feed[CHANGE_STREAM]);
  const [read, released] = [gate(), gate()];
  feed[CHANGE_STREAM].load = async (...args) => {
    const loaded = await load(...args);
    read.open();
    await released;
    return loaded;
  };
  return { read, release: released.open };
}

/** Starts a server for this file. Returns a function that gives a test an empty database with `schema` in it. */
export function useDatabases() {
  let postgres;
  let admin;
  beforeAll(async () => {
    postgres = await startPostgres();
    admin = new pg.Pool({ connectionString: postgres.url }).on('error', () => {});
  });
  afterAll(() => admin.end().then(() => postgres.stop()));

  return async (schema = ORDERS) => {
    await admin.query('DROP SCHEMA IF EXISTS public, rail CASCADE; CREATE SCHEMA public');
    await admin.query(schema);
    const poolAt = (url) => {
      const made = new pg.Pool({ connectionString: url }).on('error', () => {});
      onTestFinished(() => made.end());
      return made;
    };
    const pool = poolAt(postgres.url);
    const feed = (options, through = pool) => postgresRecords(through, { tables: ['orders'], ...options });
    return {
      port: postgres.port,
      url: postgres.url,
      pool,
      poolAt,
      feed,
      sql: async (text, values) => (await admin.query(text, values)).rows,
      serve: (list, options, feedOptions) => serve(feed(feedOptions), { orders: list }, options),
      /** A connection of its own, for a transaction that stays open. */
      async session() {
        const client = await admin.connect();
        onTestFinished(() => client.release(true));
        return client;
      },
    };
  };
}

/** Returns a function that serves one list from a new database, and connects a client to it. */
export const listStarter =
  (database) =>
  async (list = {}, options = {}, schema = ORDERS) => {
    const db = await database(schema);
    const far = await db.serve(list, options);
    return { ...db, far, tab: await connect(far) };
  };
