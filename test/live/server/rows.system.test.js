/** What a list holds, against a real PostgreSQL. */
import postgres from 'postgres';
import { describe, expect, onTestFinished, test } from 'vitest';
import { liveList } from '../../../src/live/index.js';
import { holdLoads, ORDERS, useDatabases } from '../database.js';
import { connect, gate, serve, until } from '../support.js';

const database = useDatabases();

async function start(list = {}, schema = ORDERS, feedOptions = {}) {
  const db = await database(schema);
  const far = await db.serve(list, {}, feedOptions);
  const tab = await connect(far);
  return { ...db, far, tab };
}

test('a list loads, and follows inserts, updates and deletes with no other load', async () => {
  const { sql, far, tab } = await start();
  const list = tab.open();
  expect(list.states).toEqual([{ rows: [], status: 'loading', error: undefined }]);
  expect(await list.rows()).toEqual([
    { id: 1, tenant: 'a', item: 'tea', total: 0 },
    { id: 2, tenant: 'a', item: 'bun', total: 0 },
  ]);
  await sql(`INSERT INTO orders VALUES (0, 'a', 'jam'); UPDATE orders SET id = 9 WHERE id = 1`);
  await until(() => list.get().rows.map(({ id }) => id)).toEqual([0, 2, 9]);
  await sql('DELETE FROM orders WHERE id = 2');
  expect(await list.ids()).toEqual([0, 9]);
  expect(list.states.slice(1).map(({ status }) => status)).toEqual(['live', 'live', 'live']);
  expect([far.live.stats.loads, far.errors]).toEqual([1, []]);
});

test("a row that moves to another tenant leaves one list and joins the other, and neither sees the other's values", async () => {
  const { sql, far, tab } = await start({ fields: ['item'] });
  const other = await connect(far, 'b');
  const [a, b] = [tab.open(), other.open()];
  await Promise.all([a.synced(), b.synced()]);
  await sql(`UPDATE orders SET tenant = 'b', item = 'moved one', total = 987654321 WHERE id = 1`);
  expect(await a.rows()).toEqual([{ item: 'bun' }]);
  expect(await b.rows()).toEqual([{ item: 'moved one' }, { item: 'pie' }]);
  expect(tab.wire).toContain('"tea"');
  expect(tab.wire).not.toMatch(/moved one|"pie"|"tenant"/);
  expect(other.wire).not.toMatch(/"tea"|"bun"|987654321/);
});

test('a state, its rows and each unchanged row keep their identity, and are frozen', async () => {
  const { sql, tab } = await start({ fields: ['id', 'item', 'tags'] }, `${ORDERS}; ALTER TABLE orders ADD tags jsonb`);
  await sql(`UPDATE orders SET tags = '{"hot": [true]}'`);
  const list = tab.open();
  const [tea, bun] = await list.rows();
  const state = list.get();
  expect([state, state.rows, tea, tea.tags.hot].every(Object.isFrozen)).toBe(true);
  await sql(`UPDATE orders SET total = 5; BEGIN; UPDATE orders SET item = 'never'; ROLLBACK`);
  await list.synced();
  expect(list.get()).toBe(state);
  await sql(`UPDATE orders SET item = 'mint' WHERE id = 1`);
  expect((await list.rows())[1]).toBe(bun);
  expect(tea.item).toBe('tea');
});

test('rows have the form that events have, whether loaded or changed', async () => {
  const { sql, tab } = await start(
    {},
    'CREATE TABLE orders (id bigint PRIMARY KEY, tenant text, price numeric, at timestamptz, data bytea, "__proto__" int)',
  );
  const insert = (id) => sql(`INSERT INTO orders VALUES (${id}, 'a', 1.50, '2020-01-02 03:04Z', '\\x01ff', 4)`);
  await insert('9007199254740993');
  const list = tab.open();
  await list.synced();
  await insert('9007199254740992');
  const rest = [
    ['tenant', 'a'],
    ['price', '1.50'],
    ['at', new Date('2020-01-02T03:04Z')],
    ['data', Buffer.from([1, 255])],
    ['__proto__', 4],
  ];
  expect((await list.rows()).map(Object.entries)).toEqual([
    [['id', '9007199254740992'], ...rest],
    [['id', '9007199254740993'], ...rest],
  ]);
});

test('a transaction that spans many pages of the feed and many frames shows at once', async () => {
  const db = await database();
  const far = await db.serve({}, { socket: { limits: { frameBytes: 2048, unackedBytes: 4096 } } }, { batch: 50 });
  const list = (await connect(far)).open();
  await list.synced();
  await db.sql(`INSERT INTO orders SELECT n, 'a', 'é' FROM generate_series(10, 1009) n`);
  await list.synced();
  expect(list.states.map(({ rows }) => rows.length)).toEqual([0, 2, 1002]);
});

test('a row that moves between two lists of one client is in one of them at a time', async () => {
  const { sql, tab } = await start({ where: (_, { tenant }) => ({ tenant }) });
  const lists = ['a', 'b'].map((tenant) => tab.open('orders', { tenant }));
  await Promise.all(lists.map(({ synced }) => synced()));
  const totals = new Set();
  for (const { subscribe } of lists) subscribe(() => totals.add(lists.flatMap(({ get }) => get().rows).length));
  await sql(`UPDATE orders SET tenant = 'b' WHERE id = 1`);
  expect(await lists[1].ids()).toEqual([1, 3]);
  expect([...totals]).toEqual([3]);
});

test('two lists change together through a move that takes many frames', async () => {
  const db = await database(`${ORDERS}; INSERT INTO orders SELECT n, 'a', 'é' FROM generate_series(4, 1000) n`);
  const socket = { limits: { frameBytes: 2048, unackedBytes: 4096 } };
  const tab = await connect(await db.serve({ where: (_, { tenant }) => ({ tenant }) }, { socket }));
  const lists = ['a', 'b'].map((tenant) => tab.open('orders', { tenant }));
  await Promise.all(lists.map(({ synced }) => synced()));
  const sizes = new Set();
  for (const { subscribe } of lists) subscribe(() => sizes.add(`${lists.map(({ get }) => get().rows.length)}`));
  await db.sql(`UPDATE orders SET tenant = 'b'`);
  await Promise.all(lists.map(({ synced }) => synced()));
  expect([...sizes]).toEqual(['999,1', '0,1000']);
});

test('a list is stale while the feed works through a large transaction', async () => {
  const { sql, far, tab } = await start({}, ORDERS, { batch: 1 });
  const [list, seen] = [tab.open(), gate()];
  await list.synced();
  // No single page is slow, but there are many.
  far.rail.on('db.orders.created', () => Promise.race([seen, new Promise((resolve) => setTimeout(resolve, 100))]));
  await sql(`INSERT INTO orders SELECT n, 'a' FROM generate_series(10, 109) n`);
  await until(list.status).toBe('stale');
  expect(list.get().rows).toHaveLength(2);
  seen.open();
  expect(await list.rows()).toHaveLength(102);
});

test('the snapshot of a load decides which changes still apply, whatever their order', async () => {
  const { sql, session, far, tab } = await start();
  const [early, held] = [await session(), holdLoads(far.source)];
  await early.query('BEGIN; UPDATE orders SET total = total + 1 WHERE id = 1');
  // No notification is sent, so the feed delivers this change after the load has seen it, and after the newer one.
  await sql(`BEGIN; SET LOCAL rail.notify = off; INSERT INTO orders VALUES (4, 'a', 'jam'); COMMIT`);
  const list = tab.open();
  await held.read;
  const heard = far.rail.waitFor('db.orders.deleted', 40_000);
  await early.query('COMMIT');
  await sql('DELETE FROM orders WHERE id = 2');
  await heard;
  held.release();
  expect((await list.rows()).map(({ id, total }) => [id, total])).toEqual([
    [1, 1],
    [4, 0],
  ]);
  expect([list.states.length, far.live.stats.loads]).toEqual([2, 1]);
});

test("a row's changes add up even when a trigger or a deferred key reports them out of order", async () => {
  const { sql, far, tab } = await start(
    {},
    `CREATE TABLE orders (id int PRIMARY KEY DEFERRABLE, tenant text, total int);
    INSERT INTO orders VALUES (1, 'a', 0), (2, 'a', 0);
    CREATE FUNCTION bump() RETURNS trigger LANGUAGE plpgsql AS
      'BEGIN UPDATE orders SET total = total + 100 WHERE id = 2; RETURN NULL; END';
    CREATE TRIGGER bump AFTER UPDATE OF total ON orders FOR EACH ROW WHEN (NEW.id = 1) EXECUTE FUNCTION bump()`,
  );
  const list = tab.open();
  await list.synced();
  for (const column of ['total', 'id']) {
    await sql(`UPDATE orders SET ${column} = ${column} + 1`);
    expect(await list.rows()).toEqual(await sql('SELECT * FROM orders ORDER BY id'));
  }
  expect(far.live.stats.loads).toBe(1);
});

test.for([
  ['timestamptz', 'now()', 'NULL'],
  ['boolean', 'true', 'false'],
])('rows that a %s marks as deleted are left out', async ([type, gone, back]) => {
  const schema = `${ORDERS}; ALTER TABLE orders ADD gone ${type}; UPDATE orders SET gone = ${gone} WHERE id = 1`;
  const { sql, tab } = await start({}, schema, { softDelete: 'gone' });
  const list = tab.open();
  expect(await list.ids()).toEqual([2]);
  await sql(`UPDATE orders SET gone = CASE id WHEN 1 THEN ${back} ELSE ${gone} END`);
  expect(await list.ids()).toEqual([1]);
});

test('a truncate reloads the list, with what its transaction put back', async () => {
  const { sql, tab } = await start();
  const list = tab.open();
  await list.synced();
  await sql(`TRUNCATE orders; INSERT INTO orders VALUES (7, 'a')`);
  expect(await list.ids()).toEqual([7]);
  expect(list.states.slice(1).every(({ rows }) => rows.length)).toBe(true);
});

test('a list follows a migration, fails while a field is missing, and recovers by itself', async () => {
  const db = await database();
  const far = await serve(db.feed(), { orders: {}, items: { model: 'orders', fields: ['item'] } });
  const tab = await connect(far);
  const [list, items] = [tab.open(), tab.open('items')];
  await Promise.all([list.synced(), items.synced()]);
  await db.sql(
    `ALTER TABLE orders ADD size int DEFAULT 3, ALTER total TYPE bigint; ALTER TABLE orders RENAME item TO dish`,
  );
  expect((await list.rows())[0]).toEqual({ id: 1, tenant: 'a', dish: 'tea', total: '0', size: 3 });
  await until(items.status).toBe('stale');
  await until(() => far.errors.map(({ message }) => message).join()).toContain("'item' is hidden, or is not a column");
  await db.sql(`ALTER TABLE orders RENAME dish TO item; UPDATE orders SET item = 'new'`);
  expect(await items.rows()).toEqual([{ item: 'new' }, { item: 'new' }]);
});

test('synced() needs no subscriber and no notification', async () => {
  const { sql, tab } = await start({}, ORDERS, { listen: false, poll: 600_000 });
  const list = liveList(tab.client, 'orders', undefined, { sort: (a, b) => b.id - a.id });
  for (const id of [4, 5]) {
    await sql(`INSERT INTO orders VALUES (${id}, 'a')`);
    await list.synced();
    expect(list.get().rows[0].id).toBe(id);
  }
  await until(() => list.get().status).toBe('stale');
});

test('a list is stale while a listener blocks the feed', async () => {
  const { sql, far, tab } = await start();
  const [list, finished] = [tab.open(), gate()];
  await list.synced();
  far.rail.on('db.orders.deleted', () => finished);
  await sql('DELETE FROM orders WHERE id = 1');
  await until(list.status).toBe('stale');
  await sql(`INSERT INTO orders VALUES (4, 'a')`);
  finished.open();
  expect([await list.ids(), list.status()]).toEqual([[2, 4], 'live']);
});

test('a list of a partitioned table follows a row to another partition, and a partition that is dropped', async () => {
  const { sql, tab } = await start(
    {},
    `CREATE TABLE orders (id int PRIMARY KEY, tenant text) PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF orders FOR VALUES FROM (0) TO (10);
    CREATE TABLE high PARTITION OF orders FOR VALUES FROM (10) TO (20);
    INSERT INTO orders VALUES (1, 'a'), (2, 'a'), (12, 'a')`,
  );
  const list = tab.open();
  await list.synced();
  await sql('UPDATE orders SET id = 11 WHERE id = 1');
  expect(await list.ids()).toEqual([2, 11, 12]);
  await sql('TRUNCATE low');
  expect(await list.ids()).toEqual([11, 12]);
  await sql('DROP TABLE high');
  expect(await list.ids()).toEqual([]);
});

test.for([
  ['an UPDATE inside an ALTER', 'ALTER TABLE orders ALTER total TYPE int USING total + 1'],
  [
    'a write with triggers off',
    'ALTER TABLE orders DISABLE TRIGGER USER; UPDATE orders SET total = 1; ALTER TABLE orders ENABLE TRIGGER USER',
  ],
  ['a savepoint that rolls back', 'UPDATE orders SET total = 1; SAVEPOINT s; DELETE FROM orders; ROLLBACK TO s'],
  [
    'a table that takes its place',
    `CREATE TABLE public.next (LIKE orders INCLUDING ALL); INSERT INTO next SELECT id, tenant, item, 1 FROM orders;
    DROP TABLE orders; ALTER TABLE next RENAME TO orders`,
  ],
])('a list is right after %s', async ([, change]) => {
  const { sql, tab } = await start({ fields: ['total'] });
  const list = tab.open();
  await list.synced();
  await sql(`BEGIN; ${change}; COMMIT`);
  expect(await list.rows()).toEqual([{ total: 1 }, { total: 1 }]);
});

test('a list follows an enum label that is renamed', async () => {
  const schema = `CREATE TYPE step AS ENUM ('new'); ${ORDERS}; ALTER TABLE orders ADD step step DEFAULT 'new'`;
  const { sql, tab } = await start({ fields: ['step'] }, schema);
  const list = tab.open();
  await list.synced();
  await sql(`ALTER TYPE step RENAME VALUE 'new' TO 'fresh'`);
  expect(await list.rows()).toEqual([{ step: 'fresh' }, { step: 'fresh' }]);
});

test('a list works through postgres.js', async () => {
  const db = await database();
  const driver = postgres(db.url, { onnotice() {} });
  onTestFinished(() => driver.end());
  const list = (await connect(await serve(db.feed({}, driver), { orders: {} }))).open();
  await list.synced();
  await db.sql(`INSERT INTO orders VALUES (4, 'a')`);
  expect(await list.ids()).toEqual([1, 2, 4]);
});

describe('a window', () => {
  const MANY = `${ORDERS}; INSERT INTO orders SELECT n, 'a', 'row ' || n || '.', n FROM generate_series(10, 99) n`;

  test('shows the first rows, is refilled as they go, and sends nothing of the others', async () => {
    const { sql, far, tab } = await start({ order: '-total', limit: 3 }, MANY);
    const list = tab.open();
    expect(await list.ids()).toEqual([99, 98, 97]);
    await sql('UPDATE orders SET total = 500 WHERE id = 20; DELETE FROM orders WHERE id IN (98, 99)');
    expect([await list.ids(), far.live.stats.loads]).toEqual([[20, 97, 96], 1]);
    await sql('DELETE FROM orders WHERE id > 50');
    expect([await list.ids(), far.live.stats.loads]).toEqual([[20, 50, 49], 2]);
    expect(list.states.slice(1).map(({ rows, status }) => `${status} ${rows.map(({ id }) => id)}`)).toEqual([
      'live 99,98,97',
      'live 20,97,96',
      'stale 20,97,96',
      'live 20,50,49',
    ]);
    expect(tab.wire.match(/row \d+\./g).sort()).toEqual([20, 49, 50, 96, 97, 98, 99].map((id) => `row ${id}.`));
  });

  test('keeps the identity of a row that only changes its place', async () => {
    const { sql, tab } = await start({ order: 'total', fields: ['id'] });
    const list = tab.open();
    const [first] = await list.rows();
    await sql('UPDATE orders SET total = 9 WHERE id = 1');
    expect((await list.rows())[1]).toBe(first);
  });
});
