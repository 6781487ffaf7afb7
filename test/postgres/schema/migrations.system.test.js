/** Migrations under a running feed, which like them connects as an owner without superuser rights. */
import { describe, expect, test } from 'vitest';
import { installSql, uninstallSql } from '../../../src/postgres/index.js';
import { asOwner, drivers, session, useServer } from '../servers.js';
import { NEVER, ORDERS, refusal, until, watch } from '../support.js';

const createDatabase = useServer();

const RESET = { reason: 'reset', consumer: null, models: ['orders'] };

const PARTITIONED = `CREATE TABLE orders (id integer PRIMARY KEY, status text) PARTITION BY RANGE (id);
  CREATE TABLE low PARTITION OF orders FOR VALUES FROM (0) TO (100); INSERT INTO orders VALUES (50)`;

const SEEDED = `${ORDERS}; INSERT INTO orders VALUES (50)`;

async function setUp(tables, options) {
  const { url, sql } = await asOwner(await createDatabase(), tables);
  const pool = drivers.pg(url);
  if (options?.install === false) await sql(installSql({ tables: ['orders'] }));
  return { url, sql, pool, ...(await watch(pool, { poll: NEVER, ...options })) };
}

const outboxOf = async (sql) => JSON.stringify(await sql('SELECT new_row, old_row FROM rail.rail_outbox'));

describe('a gap is announced, and later writes arrive, after', () => {
  test.for([
    [
      'a swap of tables',
      SEEDED,
      'CREATE TABLE fresh (LIKE orders INCLUDING ALL); ALTER TABLE orders RENAME TO stale; ALTER TABLE fresh RENAME TO orders',
    ],
    ['a table is dropped and created again', SEEDED, `DROP TABLE orders; ${ORDERS}`],
    [
      'a table is renamed, written and renamed back',
      SEEDED,
      'ALTER TABLE orders RENAME TO away; DELETE FROM away; ALTER TABLE away RENAME TO orders',
    ],
    [
      'a table visits another schema',
      SEEDED,
      'CREATE SCHEMA far; ALTER TABLE orders SET SCHEMA far; DELETE FROM far.orders; ALTER TABLE far.orders SET SCHEMA public',
    ],
    ['a column is renamed', SEEDED, 'ALTER TABLE orders RENAME status TO state'],
    [
      'two columns swap names',
      `${SEEDED}; ALTER TABLE orders ADD note text`,
      'ALTER TABLE orders RENAME status TO t; ALTER TABLE orders RENAME note TO status; ALTER TABLE orders RENAME t TO note',
    ],
    ['a column is dropped', SEEDED, 'ALTER TABLE orders DROP status'],
    [
      'a column is dropped and created again',
      SEEDED,
      'ALTER TABLE orders DROP status; ALTER TABLE orders ADD status text',
    ],
    ['a column is added with a default', SEEDED, 'ALTER TABLE orders ADD rank integer DEFAULT 3'],
    [
      'a column is added with a default that is then dropped',
      SEEDED,
      'ALTER TABLE orders ADD rank integer DEFAULT 3; ALTER TABLE orders ALTER rank DROP DEFAULT',
    ],
    ['a type changes', SEEDED, 'ALTER TABLE orders ALTER status TYPE integer USING 7'],
    ['values are rewritten within their type', SEEDED, `ALTER TABLE orders ALTER status TYPE text USING 'all'`],
    [
      'a rewrite is followed by other DDL',
      SEEDED,
      `ALTER TABLE orders ALTER status TYPE text USING 'all'; COMMIT; GRANT SELECT ON orders TO PUBLIC`,
    ],
    [
      'an enum label is renamed',
      `CREATE TYPE mood AS ENUM ('a'); ${SEEDED}; ALTER TABLE orders ADD mood mood`,
      `ALTER TYPE mood RENAME VALUE 'a' TO 'b'`,
    ],
    [
      'an enum label within a domain over an array is renamed',
      `CREATE TYPE mood AS ENUM ('a'); CREATE DOMAIN moods AS mood[]; ${SEEDED}; ALTER TABLE orders ADD moods moods`,
      `ALTER TYPE mood RENAME VALUE 'a' TO 'b'`,
    ],
    [
      "a composite's field is renamed",
      `CREATE TYPE place AS (town text); ${SEEDED}; ALTER TABLE orders ADD stops place[]`,
      'ALTER TYPE place RENAME ATTRIBUTE town TO city',
    ],
    ['the triggers are disabled', SEEDED, 'ALTER TABLE orders DISABLE TRIGGER USER; DELETE FROM orders'],
    [
      'the triggers are disabled and enabled',
      SEEDED,
      'ALTER TABLE orders DISABLE TRIGGER USER; DELETE FROM orders; ALTER TABLE orders ENABLE TRIGGER USER',
    ],
    ['a trigger is set to fire on replicas', SEEDED, 'ALTER TABLE orders ENABLE REPLICA TRIGGER "!rail_row"'],
    ['the row trigger is dropped', SEEDED, 'DROP TRIGGER "!rail_row" ON orders; DELETE FROM orders'],
    ['the truncate trigger is dropped', SEEDED, 'DROP TRIGGER "!rail_truncate" ON orders; TRUNCATE orders'],
    ['the trigger function is dropped', SEEDED, 'DROP FUNCTION rail.rail_capture CASCADE; DELETE FROM orders'],
    [
      'a partition is attached with rows',
      `${PARTITIONED}; CREATE TABLE high (LIKE orders); INSERT INTO high VALUES (150)`,
      'ALTER TABLE orders ATTACH PARTITION high DEFAULT',
    ],
    [
      'a partition is detached',
      PARTITIONED,
      'ALTER TABLE orders DETACH PARTITION low; DELETE FROM low; CREATE TABLE rest PARTITION OF orders DEFAULT',
    ],
    [
      'a partition is detached, written and attached',
      PARTITIONED,
      'ALTER TABLE orders DETACH PARTITION low; DELETE FROM low; ALTER TABLE orders ATTACH PARTITION low DEFAULT',
    ],
    ['a partition is dropped', PARTITIONED, 'DROP TABLE low; CREATE TABLE rest PARTITION OF orders DEFAULT'],
    ['a partition is truncated', PARTITIONED, 'TRUNCATE low'],
    ["a partition's trigger is disabled", PARTITIONED, 'ALTER TABLE low DISABLE TRIGGER USER; DELETE FROM orders'],
    [
      'a table becomes a partition of its successor',
      SEEDED,
      'ALTER TABLE orders RENAME TO low; CREATE TABLE orders (LIKE low INCLUDING ALL) PARTITION BY RANGE (id); ALTER TABLE orders ATTACH PARTITION low DEFAULT',
    ],
  ])('%s', async ([, tables, migration]) => {
    const { sql, settle, gaps, ids, errors } = await setUp(tables);
    await settle();
    await sql(migration);
    await settle();
    expect(gaps).toEqual([RESET]);
    await sql('INSERT INTO orders (id) VALUES (1)');
    await settle();
    expect([ids(), gaps, errors]).toEqual([[1], [RESET], []]);
  });
});

test('migrations that change no row and miss no write announce nothing', async () => {
  const { sql, settle, gaps, events, errors } = await setUp(
    `CREATE TYPE mood AS ENUM ('a'); ${PARTITIONED};
    ALTER TABLE orders ADD mood mood; CREATE TABLE bare (LIKE orders); CREATE TABLE lines (id integer)`,
    { tables: ['orders', 'lines'] },
  );
  for (const migration of [
    'CREATE INDEX ON orders (status)',
    'ALTER TABLE orders ADD note text',
    `ALTER TABLE orders ALTER status SET DEFAULT 'new', ALTER id SET NOT NULL`,
    `ALTER TYPE mood ADD VALUE 'b'`,
    'GRANT SELECT ON orders TO PUBLIC',
    'VACUUM (FREEZE, ANALYZE) orders',
    'VACUUM FULL lines',
    'CREATE TABLE high PARTITION OF orders FOR VALUES FROM (100) TO (200); INSERT INTO orders VALUES (150)',
    'ALTER TABLE bare ADD note text; ALTER TABLE orders ATTACH PARTITION bare DEFAULT',
    'TRUNCATE orders',
    installSql({ tables: ['orders'], hide: ['token'] }),
  ]) {
    await sql(migration);
    await settle();
    expect([migration, gaps]).toEqual([migration, []]);
  }
  expect([events.map(({ event }) => event), errors]).toEqual([['db.orders.created', 'db.orders.bulk'], []]);
});

test('the feed notices by itself, and ignores writes to the table that was renamed', async () => {
  const { sql, gaps, take, ids, settle } = await setUp(SEEDED, { poll: 50 });
  await sql('ALTER TABLE orders RENAME TO stale; CREATE TABLE orders (LIKE stale INCLUDING ALL); DELETE FROM stale');
  await until(() => gaps).toContainEqual(RESET);
  await settle();
  await sql('INSERT INTO stale VALUES (9); TRUNCATE stale; INSERT INTO orders VALUES (1)');
  await take(1);
  expect(ids()).toEqual([1]);
});

test('a consumer gets the gap of a migration that ran while it was stopped, after the changes before it', async () => {
  const { sql, pool, rail } = await setUp(ORDERS, { consumer: 'mail' });
  await rail.close();
  await sql(`INSERT INTO orders VALUES (1); DROP TABLE orders; ${ORDERS}; INSERT INTO orders VALUES (2)`);
  const heard = [];
  const listen = (rail) => ['db.**', 'rail.db.gap'].map((name) => rail.on(name, ({ id }) => heard.push(id ?? 'gap')));
  const [, unnamed] = [await watch(pool, { consumer: 'mail' }, listen), await watch(pool)];
  await sql('INSERT INTO orders VALUES (3)');
  await unnamed.take(1);
  await until(() => heard).toEqual([1, 'gap', 3]);
  expect(unnamed.gaps).toEqual([]);
});

test.for(['DROP TABLE high', 'TRUNCATE high'])(
  'a partition that no check has seen gives a gap after %s',
  async (end) => {
    const { sql, settle, gaps, ids } = await setUp(PARTITIONED);
    await sql(`CREATE TABLE high PARTITION OF orders DEFAULT; INSERT INTO orders VALUES (150), (151); COMMIT; ${end}`);
    await settle();
    expect([ids(), gaps, await sql('SELECT FROM rail.rail_strangers')]).toEqual([[150, 151], [RESET], []]);
  },
);

test('two watched tables that swap names are both followed, and keep their columns hidden', async () => {
  const options = { tables: ['orders', 'lines'], hide: { orders: ['status'] } };
  const { sql, settle, gaps, events } = await setUp(
    `${ORDERS}; CREATE TABLE lines (LIKE orders INCLUDING ALL)`,
    options,
  );
  await sql('ALTER TABLE orders RENAME TO t; ALTER TABLE lines RENAME TO orders; ALTER TABLE t RENAME TO lines');
  await settle();
  await sql(`INSERT INTO orders VALUES (1, 'secret'); INSERT INTO lines VALUES (2, 'secret')`);
  await settle();
  expect(new Set(gaps.flatMap(({ models }) => models))).toEqual(new Set(options.tables));
  expect(events.map(({ data }) => [data.model, data.record])).toEqual([
    ['orders', { id: 1 }],
    ['lines', { id: 2 }],
  ]);
});

test('a new key gives a gap, and the ids of later changes', async () => {
  const { sql, settle, gaps, ids } = await setUp(ORDERS);
  await sql('ALTER TABLE orders DROP CONSTRAINT orders_pkey, ADD PRIMARY KEY (id, status)');
  await sql(`INSERT INTO orders VALUES (1, 'new')`);
  await settle();
  expect([ids(), gaps]).toEqual([[{ id: 1, status: 'new' }], [RESET]]);
});

test('a missing table is reported once, does not affect the other tables, and is followed when it returns', async () => {
  const tables = ['orders', 'lines'];
  const { sql, settle, gaps, errors, ids } = await setUp(`${ORDERS}; CREATE TABLE lines (LIKE orders INCLUDING ALL)`, {
    tables,
  });
  await sql('DROP TABLE orders; INSERT INTO lines VALUES (1)');
  await settle();
  await sql(ORDERS);
  await settle();
  await sql('INSERT INTO orders VALUES (2)');
  await settle();
  expect([ids(), gaps]).toEqual([
    [1, 2],
    [RESET, RESET],
  ]);
  expect(errors.map(({ cause }) => [cause.code, cause.message])).toEqual([
    ['UNKNOWN_MODEL', 'The change feed is missing writes to public.orders: there is no such table'],
  ]);
});

test('with install off, a lost trigger is reported, with a gap then and another when a migration repairs it', async () => {
  const { sql, settle, gaps, errors, ids } = await setUp(ORDERS, { install: false });
  await sql('ALTER TABLE orders DISABLE TRIGGER USER');
  await settle();
  expect([gaps, errors.map(({ cause }) => cause.code)]).toEqual([[RESET], ['NOT_INSTALLED']]);
  await sql(`INSERT INTO orders VALUES (1); ${installSql({ tables: ['orders'] })} INSERT INTO orders VALUES (2)`);
  await settle();
  expect([ids(), gaps, errors.length]).toEqual([[2], [RESET, RESET], 1]);
});

test('a repair that an open transaction blocks is reported, and made when that ends', async () => {
  const { url, sql, settle, gaps, errors, ids } = await setUp(ORDERS);
  const slow = await session(url);
  await settle();
  await sql('ALTER TABLE orders DISABLE TRIGGER USER');
  await slow('BEGIN; INSERT INTO orders VALUES (1)');
  await settle();
  expect(errors.map(({ cause }) => cause.cause.code)).toEqual(['55P03']);
  await slow('COMMIT');
  await settle();
  await sql('INSERT INTO orders VALUES (2)');
  await settle();
  expect([ids(), gaps]).toEqual([[2], [RESET, RESET]]);
});

test('a table that was uninstalled on purpose is reported, and left alone', async () => {
  const { sql, settle, gaps, errors } = await setUp(ORDERS);
  await sql(uninstallSql({ tables: ['orders'] }));
  await settle();
  expect([gaps, errors.map(({ cause }) => cause.code)]).toEqual([[RESET], ['NOT_INSTALLED']]);
  expect(await sql(`SELECT FROM pg_trigger WHERE tgrelid = 'orders'::regclass`)).toEqual([]);
});

test("a migration that keeps the table locked delays no other table's changes", async () => {
  const tables = ['orders', 'lines'];
  const { url, sql, settle, ids, errors } = await setUp(`${PARTITIONED}; CREATE TABLE lines (id integer PRIMARY KEY)`, {
    tables,
  });
  await (
    await session(url)
  )('BEGIN; ALTER TABLE orders ALTER status TYPE varchar(9)');
  await sql('INSERT INTO lines VALUES (1)');
  await settle();
  expect([ids(), errors]).toEqual([[1], []]);
});

test('a soft-delete column that is dropped is reported', async () => {
  const { sql, settle, errors } = await setUp(ORDERS, { softDelete: 'status' });
  await sql('ALTER TABLE orders DROP status');
  await settle();
  expect(errors.map(({ cause }) => cause.message)).toEqual([expect.stringContaining(`no column 'status'`)]);
});

describe('a hidden value stays out of the outbox', () => {
  const USERS = 'CREATE TABLE orders (id integer PRIMARY KEY, password_hash text, note text)';
  const RENAME = 'ALTER TABLE orders RENAME password_hash TO digest';
  const write = (id, column = 'digest') => `INSERT INTO orders (id, ${column}) VALUES (${id}, 'secret')`;

  test.for([
    ['when its column is renamed', USERS, RENAME],
    ['when its column is renamed and retyped', USERS, `${RENAME}; ALTER TABLE orders ALTER digest TYPE varchar(9)`],
    [
      'when its column takes the name of a shown one',
      USERS,
      'ALTER TABLE orders DROP note; ALTER TABLE orders RENAME password_hash TO note',
      'note',
    ],
    [
      'when its column is added, written and renamed',
      ORDERS,
      `ALTER TABLE orders ADD password_hash text; ${write(9, 'password_hash')}; ${RENAME}`,
    ],
    [
      'in a partition whose columns are in another order',
      `${USERS} PARTITION BY RANGE (id); CREATE TABLE low (password_hash text, note text, id integer NOT NULL); ALTER TABLE orders ATTACH PARTITION low DEFAULT`,
      RENAME,
    ],
    [
      'when the new table of a swap has another name for it',
      USERS,
      `DROP TABLE orders; ${USERS.replace('password_hash', 'digest')}; ${installSql({ tables: ['orders'] })}`,
    ],
    [
      'when the table is copied after the rename',
      USERS,
      `${RENAME}; ALTER TABLE orders RENAME TO stale; CREATE TABLE orders (LIKE stale INCLUDING ALL); ${installSql({ tables: ['orders'] })}`,
    ],
  ])('%s', async ([, tables, migration, column]) => {
    const { sql, settle, events, errors } = await setUp(tables);
    await sql(`${migration}; ${write(1, column)}`);
    await settle();
    await sql(`${write(2, column)}; UPDATE orders SET id = 3 WHERE id = 2`);
    await settle();
    expect([events.slice(-3).map(({ data }) => data.id), errors]).toEqual([[1, 2, 3], []]);
    expect(JSON.stringify(events) + (await outboxOf(sql))).not.toContain('secret');
  });

  test('when no feed runs, and the writer has a snapshot from before the rename', async () => {
    const { url, sql, rail } = await setUp(USERS);
    await rail.close();
    const writer = await session(url);
    await writer('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
    await sql(RENAME);
    await writer(`${write(1)}; COMMIT`);
    expect(await sql('SELECT new_row FROM rail.rail_outbox')).toEqual([{ new_row: '{"id": 1, "note": null}' }]);
  });
});

describe('partitions and inheritance', () => {
  test('a table with INHERITS children is refused, and one that gains a child is reported with a gap', async () => {
    const { sql, pool, settle, gaps, errors } = await setUp(ORDERS);
    await sql('CREATE TABLE special () INHERITS (orders); INSERT INTO special VALUES (1)');
    await settle();
    expect([gaps, errors.map(({ cause }) => cause.message)]).toEqual([[RESET], [expect.stringContaining('inherits')]]);
    expect(await refusal(watch(pool))).toMatch(/^INVALID_OPTION: .*public.orders.*special, which inherits/);
  });

  test.for([[['orders', 'low']], [['low', 'orders']]])('watching %s is refused', async ([tables]) => {
    const { url } = await createDatabase(PARTITIONED);
    expect(await refusal(watch(drivers.pg(url), { tables }))).toMatch(
      /^INVALID_OPTION: .*one is a partition of the other/,
    );
  });

  test('a partition can be watched in a schema of its own', async () => {
    const { sql, pool, take } = await setUp(PARTITIONED);
    const low = await watch(pool, { tables: ['low'], schema: 'other', hide: ['status'] });
    await sql(`INSERT INTO orders VALUES (1, 'new')`);
    const [[whole], [part]] = [await take(1), await low.take(1)];
    expect([whole.data.record, part.data.record]).toEqual([{ id: 1, status: 'new' }, { id: 1 }]);
  });
});
