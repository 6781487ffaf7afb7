/** Rail's share of the application's connection pool. */
import { createRequire } from 'node:module';
import { PGlite } from '@electric-sql/pglite';
import { drizzle as overPg } from 'drizzle-orm/node-postgres';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { drizzle as overPglite } from 'drizzle-orm/pglite';
import { drizzle as overPostgresJs } from 'drizzle-orm/postgres-js';
import pg from 'pg';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { driverFor } from '../../../src/postgres/connection/driver.js';
import { installPackage } from '../../support/packages.js';
import { startProxy } from '../../support/proxy.js';
import { drivers, useServer } from '../servers.js';
import { gate, NEVER, ORDERS, until, watch } from '../support.js';

const createDatabase = useServer();

const oldest = createRequire(`${installPackage(new URL('../oldest/', import.meta.url))}/`);

const connectors = {
  ...drivers,
  'postgres.js 3.0': (url, options) => drivers['postgres.js'](url, options, oldest('postgres-3.0')),
  'postgres.js 3.4': (url, options) => drivers['postgres.js'](url, options, oldest('postgres-3.4')),
};

const LONG = { timeout: 30_000 };

const run = (connection, text) => (connection.unsafe ? connection.unsafe(text) : connection.query(text));

const sleepers = (sql) => sql(`SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'`);

describe('a pg pool', () => {
  test.for([1, 2, 3])('of %i serves three feeds, and the application can still take all of it', async (max) => {
    const { url, sql } = await createDatabase(ORDERS);
    const pool = drivers.pg(url, { max });
    const options = [{}, { consumer: 'mail' }, { schema: 'other' }];
    const feeds = await Promise.all(options.map((each) => watch(pool, { poll: NEVER, ...each })));
    expect(pool.totalCount).toBe(1);
    const clients = await Promise.all(Array.from({ length: max }, () => pool.connect()));
    for (const client of clients) expect((await client.query('SELECT pg_listening_channels()')).rows).toEqual([]);
    await sql('INSERT INTO orders VALUES (1)');
    for (const client of clients) client.release();
    await Promise.all(feeds.map(({ take }) => take(1)));
    await sql('INSERT INTO orders VALUES (2)');
    await Promise.all(feeds.map(({ take }) => take(2)));
    expect(feeds.flatMap(({ errors }) => errors)).toEqual([]);
  });

  test('is shared by the ESM and CommonJS builds', async () => {
    const pool = drivers.pg((await createDatabase(ORDERS)).url);
    const require = createRequire(import.meta.url);
    await watch(pool);
    const rail = new (require('rail-bus').Rail)();
    onTestFinished(() => rail.close());
    await rail.attach(require('rail-bus/postgres').postgresRecords(pool, { tables: ['orders'] })).ready();
    expect(pool.totalCount).toBe(1);
  });

  test.for([1, 2])("of %i that a consumer's listeners use up still lets it renew its lease", async (max) => {
    const { url, sql } = await createDatabase(ORDERS);
    const pool = drivers.pg(url, { max });
    const { passed, open } = gate();
    let holders = 0;
    const hold = () => pool.connect().then((client) => (holders++, passed.then(() => client.release())));
    const { errors } = await watch(pool, { consumer: 'mail', lease: 300 }, (rail) => rail.on('db.**', hold));
    await sql('INSERT INTO orders VALUES (1), (2), (3)');
    await until(() => holders).toBe(max);
    for (let renewals = 0; renewals < 3; renewals++) {
      const [{ expires }] = await sql('SELECT expires::text FROM rail.rail_consumers');
      await until(() => sql(`SELECT FROM rail.rail_consumers WHERE expires > '${expires}'`)).toHaveLength(1);
    }
    open();
    await until(() => holders).toBe(3);
    const connections = `SELECT FROM pg_stat_activity WHERE datname = current_database()
      AND backend_type = 'client backend' AND pid <> pg_backend_pid()`;
    await until(async () => (await sql(connections)).length).toBeLessThanOrEqual(max);
    expect(errors).toEqual([]);
  });

  test('that is full, when no other connection can be opened, makes a consumer report its expired lease and continue', async () => {
    const { url, sql } = await createDatabase(ORDERS);
    const pool = drivers.pg(url, { max: 1 });
    const { passed, open } = gate();
    const hold = () => pool.connect().then((client) => passed.then(() => client.release()));
    const { errors, take } = await watch(pool, { consumer: 'mail', lease: 300 }, (rail) => rail.on('db.**', hold));
    pool.options.onConnect = () => Promise.reject(new Error('no room'));
    await sql('INSERT INTO orders VALUES (1)');
    await until(() => errors[0]).toMatchObject({ event: 'lease', cause: { message: 'no room' } });
    open();
    await sql('INSERT INTO orders VALUES (2)');
    expect((await take(2)).length).toBe(2);
  });

  test("serves a consumer's listener while the application holds all of the other connections", async () => {
    const { url, sql } = await createDatabase(ORDERS);
    const pool = drivers.pg(url, { max: 3 });
    const job = () => pool.query('DELETE FROM orders');
    const { take } = await watch(pool, { consumer: 'mail' }, (rail) => rail.on('db.orders.created', job));
    const clients = [await pool.connect(), await pool.connect()];
    await sql('INSERT INTO orders VALUES (1)');
    await take(2).finally(() => clients.forEach((client) => client.release()));
    expect(await sql('TABLE orders')).toEqual([]);
  });

  test('is fully available to the application while a consumer waits to retry', async () => {
    const { url, sql } = await createDatabase(ORDERS);
    const pool = drivers.pg(url, { max: 2 });
    const options = { consumer: 'mail', retries: 1, retryDelay: NEVER };
    const { errors } = await watch(pool, options, (rail) => rail.on('db.**', () => Promise.reject(new Error('down'))));
    await sql('INSERT INTO orders VALUES (1)');
    await until(() => errors).toHaveLength(1);
    const client = await pool.connect();
    expect((await pool.query('TABLE orders').finally(() => client.release())).rowCount).toBe(1);
  });

  test('can end before the bus closes, and the feed reports that', async () => {
    const pool = new pg.Pool({ connectionString: (await createDatabase(ORDERS)).url });
    const { errors } = await watch(pool, { consumer: 'mail' });
    await pool.end();
    await until(() => errors[0]?.cause.message).toMatch('after calling end');
  });
});

test("on postgres.js 3, a feed that times out behind the application's queries leaves their results alone", async () => {
  const { url, sql } = await createDatabase(ORDERS);
  const pool = connectors['postgres.js 3.4'](url, { max: 2 });
  const { errors, take } = await watch(pool, { poll: 20, timeout: 1500 });
  await sql('SELECT pg_advisory_lock(1)');
  const blocked = [1, 2, 3, 4].map((n) =>
    pool.unsafe(`SELECT ${n} AS n FROM pg_advisory_xact_lock_shared(1)`).execute(),
  );
  await until(() => errors[0]?.cause.code).toBe('TIMEOUT');
  const later = [5, 6, 7, 8].map((n) => pool`SELECT ${n}::integer AS n`.execute());
  await sql('SELECT pg_advisory_unlock(1); INSERT INTO orders VALUES (1)');
  expect((await Promise.all([...blocked, ...later])).map(([{ n }]) => n)).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
  await take(1);
});

test("on postgres.js 4, a feed's retries during an outage do not make the pool reject later queries", async () => {
  const { url, sql, port } = await createDatabase(ORDERS);
  const proxy = await startProxy(port);
  onTestFinished(() => proxy.close());
  // The pool keeps the options that it has parsed, and the LISTEN connection has taken a copy by the time they change.
  let listenFailures = 0;
  const backoff = () => (listenFailures++, 0);
  const pool = drivers['postgres.js'](url.replace(`:${port}/`, `:${proxy.port}/`), { backoff });
  const { take } = await watch(pool, { consumer: 'mail', poll: 50 });
  let poolFailures = 0;
  pool.options.backoff = (attempt) => (poolFailures++, attempt > 2 ? 3600 : 0);

  await proxy.close();
  await sql('INSERT INTO orders VALUES (1)');
  await until(() => listenFailures > 5 && poolFailures > 0).toBe(true);
  await proxy.reopen();
  expect(await pool`SELECT 1 AS one`).toEqual([{ one: 1 }]);
  expect((await take(1))[0].data.id).toBe(1);
});

describe.for(Object.keys(connectors))('a snapshot on %s', (name) => {
  async function setUp(max) {
    const { url, sql } = await createDatabase(ORDERS);
    const pool = connectors[name](url, { max });
    return { sql, pool, driver: driverFor(pool) };
  }

  test.for([2, 10])('sees one state, cannot write, and leaves no setting behind (pool of %i)', async (max) => {
    const { sql, pool, driver } = await setUp(max);
    const counts = await driver.readSnapshot(LONG, async ({ connection, query }) => {
      await run(connection, `SET app.owner = 'ann'`);
      const before = await query('SELECT count(*)::text FROM orders WHERE id > $1::text::integer', ['0']);
      await sql('INSERT INTO orders VALUES (1)');
      return [before, await query('SELECT count(*)::text FROM orders')];
    });
    expect(counts).toEqual([[['0']], [['0']]]);
    const write = driver.readSnapshot(LONG, ({ connection }) => run(connection, 'DELETE FROM orders'));
    await expect(write).rejects.toThrow('read-only transaction');
    expect(JSON.stringify(await run(pool, `SELECT current_setting('app.owner', true)`))).not.toContain('ann');
  });

  test('that runs out of time has ended in the database when it rejects', async () => {
    const { sql, driver } = await setUp(4);
    const slow = driver.readSnapshot({ timeout: 700 }, ({ query }) => query('SELECT pg_sleep(600)'));
    await expect(slow).rejects.toMatchObject({ code: 'TIMEOUT' });
    expect(await sleepers(sql)).toEqual([]);
  });

  test('that is aborted ends although its callback hangs, and refuses later statements', async () => {
    const { driver } = await setUp(4);
    const controller = new AbortController();
    let kept;
    const running = driver.readSnapshot({ ...LONG, signal: controller.signal }, ({ connection }) => {
      kept = connection;
      controller.abort(new Error('left'));
      return new Promise(() => {});
    });
    const waiting = driver.readSnapshot({ ...LONG, signal: controller.signal }, () => 'ran');
    await Promise.all([running, waiting].map((each) => expect(each).rejects.toThrow('left')));
    expect(() => run(kept, 'SELECT 1')).toThrow('The transaction has ended');
    expect(await driver.readSnapshot(LONG, () => 'next')).toBe('next');
  });

  test('whose connection is killed rejects, and the next one works', async () => {
    const { sql, driver } = await setUp(4);
    const killed = driver.readSnapshot(LONG, ({ query }) => query('SELECT pg_sleep(600)')).catch(() => 'failed');
    await until(() => sleepers(sql)).toHaveLength(1);
    await sql(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event = 'PgSleep'`);
    expect(await killed).toBe('failed');
    await until(() => driver.readSnapshot(LONG, ({ query }) => query(`SELECT 'ok'`)).catch(String)).toEqual([['ok']]);
  });

  test('is queued, so that the application and the feed keep their connections', async () => {
    const { pool, driver } = await setUp(5);
    const { take } = await watch(pool, { poll: 50 });
    const { passed, open } = gate();
    let started = 0;
    const all = Array.from({ length: 9 }, () => driver.readSnapshot(LONG, () => (started++, passed)));
    await until(() => started).toBe(2);
    await run(pool, 'INSERT INTO orders VALUES (1)');
    await take(1);
    expect([started, driver.snapshotLimit]).toEqual([2, 2]);
    open();
    await Promise.all(all);
  });
});

describe('Drizzle runs on the connection of a snapshot', () => {
  const orders = pgTable('orders', { id: integer() });
  const FILLED = `${ORDERS}; INSERT INTO orders VALUES (7)`;
  const readWith = (drizzle, pool) =>
    driverFor(pool).readSnapshot(LONG, ({ connection }) => drizzle(connection).select().from(orders));

  test.for([
    ['pg', overPg],
    ['postgres.js', overPostgresJs],
  ])('with %s', async ([name, drizzle]) => {
    expect(await readWith(drizzle, drivers[name]((await createDatabase(FILLED)).url))).toEqual([{ id: 7 }]);
  });

  let db;
  afterAll(() => db?.close());

  test("with PGlite, after the application's open transaction has ended", async () => {
    db = await PGlite.create();
    await db.exec(`${FILLED}; COMMIT; BEGIN; INSERT INTO orders VALUES (8)`);
    const reading = readWith(overPglite, db);
    await new Promise((resolve) => setTimeout(resolve, 50));
    await db.exec('INSERT INTO orders VALUES (9); ROLLBACK');
    expect(await reading).toEqual([{ id: 7 }]);
  });
});
