/** The feed's effect on writers: no value and no damage to the feed fails a write, and they notify only when asked. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { installSql } from '../../../src/postgres/index.js';
import { findOrInstall } from '../../support/programs.js';
import { asOwner, drivers, session, useServer } from '../servers.js';
import { NEVER, ORDERS, until, watch } from '../support.js';

const createDatabase = useServer();

async function setUp(tables = ORDERS, options) {
  const { url, sql } = await createDatabase(tables);
  return { url, sql, ...(await watch(drivers.pg(url), options)) };
}

const summary = (events) => events.map(({ data }) => data.operation ?? data.record);

describe('a value', () => {
  test('that PostGIS cannot turn into JSON gives a bulk event, unless its column is hidden', async () => {
    const { url, sql } = await createDatabase();
    const [{ folder, major }] = await sql(`SELECT setting AS folder,
      current_setting('server_version_num')::integer / 10000 AS major FROM pg_config WHERE name = 'SHAREDIR'`);
    findOrInstall({
      setting: 'RAIL_POSTGIS',
      find: () => [join(folder, 'extension/postgis.control')].find(existsSync),
      debian: [`postgresql-${major}-postgis-3`, `postgresql-${major}-postgis-3-scripts`],
      advice: `sudo apt-get install postgresql-${major}-postgis-3 (macOS: brew install postgis)`,
    });
    await sql('CREATE EXTENSION postgis; CREATE TABLE orders (id integer PRIMARY KEY, shown geometry, home geometry)');
    const { take } = await watch(drivers.pg(url), { hide: ['home'] });
    const curve = `'CIRCULARSTRING(0 0, 1 1, 2 0)'`;
    await sql(`INSERT INTO orders VALUES (1, ${curve}, NULL), (2, 'POINT(1 2)', ${curve});
      UPDATE orders SET shown = NULL WHERE id = 2; DELETE FROM orders WHERE id = 2`);
    const [point, empty] = [{ type: 'Point', coordinates: [1, 2] }, null].map((shown) => ({ id: 2, shown }));
    expect(summary(await take(4))).toEqual(['create', point, empty, empty]);
  });

  test.for(['division_by_zero', 'assert_failure'])('whose own cast raises %s gives a bulk event', async (condition) => {
    const { sql, take } = await setUp(`CREATE TYPE mood AS ENUM ('a'); CREATE TABLE orders (mood mood);
      CREATE FUNCTION fail(mood) RETURNS json LANGUAGE plpgsql AS 'BEGIN RAISE ${condition}; END';
      CREATE CAST (mood AS json) WITH FUNCTION fail(mood)`);
    await sql(`INSERT INTO orders VALUES ('a'), (NULL)`);
    expect(summary(await take(2))).toEqual(['create', { mood: null }]);
  });

  test('over 64 MB gives a bulk event', async () => {
    const { sql, take } = await setUp();
    await sql(`INSERT INTO orders VALUES (1, repeat('x', 67108864)), (2, NULL)`);
    expect(summary(await take(2))).toEqual(['create', { id: 2, status: null }]);
  });

  test.for(['SQL_ASCII', 'WIN1252'])('in %s with no UTF-8 form gives a bulk event or a gap', async (encoding) => {
    const first = await createDatabase(`CREATE DATABASE "${encoding}" ENCODING ${encoding} TEMPLATE template0`);
    const url = first.url.replace(/\w+$/, encoding);
    const sql = await session(url);
    await sql(ORDERS);
    const { take, gaps } = await watch(drivers['postgres.js'](url), { events: ['odd'] });
    await sql(`INSERT INTO orders VALUES (1, E'\\201'); SELECT FROM rail.rail_emit('odd', to_jsonb(E'\\201'::text));
      INSERT INTO orders VALUES (2, 'plain')`);
    expect(summary(await take(2))).toEqual(['create', { id: 2, status: 'plain' }]);
    expect(gaps).toEqual([{ reason: 'reset', consumer: null, models: [], events: ['odd'] }]);
  });

  test('nested thousands deep holds up no later change', async () => {
    const { sql, take, errors } = await setUp('CREATE TABLE orders (id integer PRIMARY KEY, doc jsonb)');
    await sql(`INSERT INTO orders VALUES (1, (repeat('[', 8000) || repeat(']', 8000))::jsonb);
      UPDATE orders SET id = 2; INSERT INTO orders VALUES (3)`);
    const events = await take(3);
    expect([events.map(({ data }) => data.id ?? data.operation), errors]).toEqual([[1, 'update', 3], []]);
  });
});

test.for([
  ['the outbox is dropped', 'DROP TABLE rail.rail_outbox'],
  ['its other tables are dropped', 'DROP TABLE rail.rail_feed, rail.rail_sources, rail.rail_tables, rail.rail_hidden'],
  ['its helpers are dropped', 'DROP FUNCTION rail.rail_known, rail.rail_columns; DROP SEQUENCE rail.rail_bell'],
  ['its schema is renamed', 'ALTER SCHEMA rail RENAME TO other'],
  ['its ids are set back', `INSERT INTO orders VALUES (9); SELECT setval('rail.rail_outbox_id_seq', 1, false)`],
  ['a setting is nonsense', `SET rail.notify = 'perhaps'; SET search_path = ''`],
])('a write succeeds when %s', async ([, damage]) => {
  const { sql } = await createDatabase(`${ORDERS}; ${installSql({ tables: ['orders'] })} ${damage}`);
  expect(await sql('INSERT INTO public.orders VALUES (1) RETURNING id')).toEqual([{ id: 1 }]);
  await sql('TRUNCATE public.orders');
});

test('serializable writers of different rows do not conflict through the feed', async () => {
  const { url, take } = await setUp(`${ORDERS}; ALTER TABLE orders ADD password text`);
  const writers = [await session(url), await session(url)];
  for (const step of ['BEGIN ISOLATION LEVEL SERIALIZABLE', 'INSERT INTO orders VALUES (pg_backend_pid())', 'COMMIT']) {
    for (const writer of writers) await writer(step);
  }
  expect(await take(2)).toHaveLength(2);
});

test('serializable writers of a partition that no check has seen do not conflict through the feed', async () => {
  const { url, sql } = await createDatabase(`${ORDERS} PARTITION BY RANGE (id); ${installSql({ tables: ['orders'] })}
    CREATE TABLE rest PARTITION OF orders DEFAULT`);
  const writers = [await session(url), await session(url)];
  const write = 'INSERT INTO orders VALUES (pg_backend_pid()), (-pg_backend_pid())';
  for (const step of ['BEGIN ISOLATION LEVEL SERIALIZABLE', write, 'COMMIT']) {
    for (const writer of writers) await writer(step);
  }
  expect([(await sql('TABLE rail.rail_outbox')).length, (await sql('TABLE rail.rail_strangers')).length]).toEqual([
    4, 2,
  ]);
});

test('row-level security does not filter the feed', async () => {
  const { url, sql } = await asOwner(
    await createDatabase(),
    `${ORDERS}; CREATE POLICY blind ON orders FOR INSERT WITH CHECK (true);
    ALTER TABLE orders ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY`,
  );
  const { take } = await watch(drivers.pg(url));
  expect(await sql('INSERT INTO orders VALUES (1); SELECT FROM orders')).toEqual([]);
  expect(summary(await take(1))).toEqual([{ id: 1, status: null }]);
});

describe('notifications', () => {
  /** Resolves with a function that tells whether a write sends one. */
  async function overhear(url) {
    const client = new pg.Client(url);
    await client.connect();
    onTestFinished(() => client.end());
    await client.query('LISTEN rail_outbox_rail');
    let heard = 0;
    client.on('notification', ({ processId }) => (heard += processId === client.processID));
    return async () => {
      const before = heard;
      await client.query('INSERT INTO orders SELECT coalesce(min(id), 0) - 1 FROM orders');
      await client.query('SELECT');
      return heard > before;
    };
  }

  test('are sent only while a reader waits for one', async () => {
    const { url } = await createDatabase(`${ORDERS}; ${installSql({ tables: ['orders'] })}`);
    const notifies = await overhear(url);
    expect(await notifies()).toBe(false);
    const { rail } = await watch(drivers.pg(url));
    await until(notifies).toBe(true);
    await rail.close();
    await until(notifies).toBe(false);
  });

  test('stop while commits overlap, and resume afterwards', async () => {
    const { url, sql, take, events, settle } = await setUp(ORDERS, { poll: NEVER });
    const isAsked = async () => (await sql('SELECT last_value > 0 AS asked FROM rail.rail_bell'))[0].asked;
    await until(isAsked).toBe(true);
    const writers = await Promise.all([1, 2, 3, 4].map(() => session(url)));
    let [written, isOver] = [0, false];
    const writing = writers.map(async (writer) => {
      while (!isOver) await writer(`INSERT INTO orders VALUES (${++written})`);
    });
    await until(isAsked).toBe(false);
    isOver = true;
    await Promise.all(writing);
    await take(written);
    await until(isAsked).toBe(true);
    await sql('INSERT INTO orders VALUES (0)');
    await take(written + 1);
    await settle();
    expect(events).toHaveLength(written + 1);
  });

  test('are not needed to find a transaction that wrote before the reader asked for them', async () => {
    const { url, sql } = await createDatabase(`${ORDERS}; ${installSql({ tables: ['orders'] })}`);
    const silent = await session(url);
    await silent('BEGIN; INSERT INTO orders VALUES (1)');
    const { take, ids } = await watch(drivers.pg(url), { poll: NEVER });
    await sql('INSERT INTO orders VALUES (2)');
    await take(1);
    await silent('COMMIT');
    await take(2);
    expect(ids()).toEqual([2, 1]);
  });

  test('continue for one reader when another detaches', async () => {
    const { url, sql, take } = await setUp(ORDERS, { poll: NEVER });
    const other = await watch(drivers.pg(url));
    await other.settle();
    await other.rail.close();
    await sql('INSERT INTO orders VALUES (1)');
    expect(await take(1)).toHaveLength(1);
  });
});

describe('on a server with two-phase commit', () => {
  const createDatabase = useServer({ max_prepared_transactions: 2 });

  test('a transaction can be prepared, and arrives when it is committed', async () => {
    const { url, sql } = await createDatabase(ORDERS);
    const { take, ids, settle } = await watch(drivers.pg(url), { poll: NEVER });
    await settle();
    await sql(`BEGIN; INSERT INTO orders VALUES (1); PREPARE TRANSACTION 'first'`);
    await sql('INSERT INTO orders VALUES (2)');
    await take(1);
    await sql(`COMMIT PREPARED 'first'`);
    await take(2);
    expect(ids()).toEqual([2, 1]);
  });
});
