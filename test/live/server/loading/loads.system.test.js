/** What a load reads, how long it may take, and what counts against the limits meanwhile. */
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startProxy } from '../../../support/proxy.js';
import { listStarter, ORDERS, useDatabases } from '../../database.js';
import { byParam, connect, gate, range, serve, until } from '../../support.js';

const database = useDatabases();

const start = listStarter(database);

/** Serves through a proxy that counts what the database sends. */
async function startMetered(schema, list, options) {
  const db = await database(schema);
  const proxy = await startProxy(db.port);
  onTestFinished(() => proxy.close());
  const far = await serve(db.feed({}, db.poolAt(db.url.replace(db.port, proxy.port))), { orders: list }, options);
  const meter = { bytes: 0 };
  proxy.onData = (direction, { length }) => direction === 'down' && (meter.bytes += length);
  return { ...db, proxy, far, meter, tab: await connect(far) };
}

describe('a table of documents', () => {
  const DOCUMENTS = `${ORDERS}; ALTER TABLE orders ADD body text;
    INSERT INTO orders (id, tenant, body) SELECT n, 'a', repeat('x', 100000) FROM generate_series(10, 309) n`;

  test('is read without the columns that the list does not show', async () => {
    const { tab, meter } = await startMetered(DOCUMENTS, { fields: ['id'] });
    expect([(await tab.open().rows()).length, meter.bytes < 100_000]).toEqual([302, true]);
  });

  test('is refused within a page of its limit, and is loaded again only after it changes', async () => {
    const { sql, far, tab, meter } = await startMetered(DOCUMENTS, {}, { limits: { listBytes: 500_000 } });
    const list = tab.open();
    await until(list.code).toBe('TOO_LARGE');
    expect(meter.bytes).toBeLessThan(2_000_000);
    await Promise.all([far.rail.waitFor('db.orders.deleted', 40_000), sql(`DELETE FROM orders WHERE tenant = 'b'`)]);
    expect(far.live.stats).toMatchObject({ loads: 1, bytes: 0 });
    await sql('TRUNCATE orders');
    await until(list.status).toBe('live');
  });

  test('never sends the server a row that is larger than a frame', async () => {
    const { tab, meter } = await startMetered(DOCUMENTS, {}, { socket: { limits: { frameBytes: 4096 } } });
    await expect(tab.open().synced()).rejects.toThrow('larger than a frame');
    expect(meter.bytes).toBeLessThan(100_000);
  });

  test('fits in a window whose spare rows would not', async () => {
    const { sql, tab } = await start({ order: '-id', limit: 2 }, { limits: { listBytes: 350_000 } }, DOCUMENTS);
    const list = tab.open();
    expect(await list.ids()).toEqual([309, 308]);
    await sql('DELETE FROM orders WHERE id > 307');
    expect(await list.ids()).toEqual([307, 306]);
  });
});

test('a json value that PostgreSQL cannot convert is delivered, and one that cannot be sent is left out', async () => {
  const { sql, tab } = await start({ fields: ['id', 'meta'] }, {}, `${ORDERS}; ALTER TABLE orders ADD meta json`);
  const list = tab.open();
  await list.synced();
  const meta = { preview: 'hi 😀'.slice(0, 4), nul: '\0' };
  await sql('UPDATE orders SET meta = $1 WHERE id = 1', [JSON.stringify(meta)]);
  await sql('UPDATE orders SET meta = $1 WHERE id = 2', ['['.repeat(200) + ']'.repeat(200)]);
  await sql(`INSERT INTO orders (id, tenant, meta) VALUES (4, 'a', '[1]')`);
  expect(await list.rows()).toEqual([{ id: 1, meta }, { id: 2 }, { id: 4, meta: [1] }]);
});

test.for(['step', 'stage'])(
  'a filter on the enum column %s uses its index, and finds a label that is added later',
  async (column) => {
    const db = await database(`CREATE TYPE step AS ENUM ('new', 'done'); CREATE DOMAIN stage AS step;
    CREATE TABLE orders (id int PRIMARY KEY, step step, stage stage); CREATE INDEX wanted ON orders (${column});
    INSERT INTO orders SELECT n, 'done', 'done' FROM generate_series(1, 20000) n; ANALYZE orders`);
    const pool = new pg.Pool({ connectionString: db.url });
    const far = await serve(db.feed({}, pool), { orders: { where: () => ({ [column]: ['new', 'late'] }) } });
    const list = (await connect(far)).open();
    await list.synced();
    await db.sql(`ALTER TYPE step ADD VALUE 'late'`);
    await db.sql(`INSERT INTO orders VALUES (0, 'late', 'late')`);
    expect(await list.ids()).toEqual([0]);
    // A connection reports its statistics when it ends.
    await far.rail.close().then(() => pool.end());
    await until(() =>
      db.sql(`SELECT FROM pg_stat_user_indexes WHERE indexrelname = 'wanted' AND idx_scan > 0`),
    ).toHaveLength(1);
  },
);

test('a limit without an order takes the first rows by primary key', async () => {
  const { tab } = await start({ limit: 1 });
  expect(await tab.open().ids()).toEqual([1]);
});

describe('a slow load', () => {
  /** Converting a row sleeps, which stands in for a slow scan. */
  const slowBy = (seconds) => `CREATE TYPE slow AS ENUM ('x');
    CREATE TABLE orders (id int PRIMARY KEY, tenant text, slow slow); INSERT INTO orders VALUES (1, 'a', 'x');
    CREATE FUNCTION slowly(slow) RETURNS json LANGUAGE sql AS 'SELECT to_json($1::text) FROM pg_sleep(${seconds})';
    CREATE CAST (slow AS json) WITH FUNCTION slowly(slow)`;

  test("may take longer than the feed's timeout", async () => {
    const db = await database(slowBy(2.5));
    const far = await db.serve({}, {}, { timeout: 2000 });
    expect([await (await connect(far)).open().ids(), far.live.stats.loads]).toEqual([[1], 1]);
  });

  test('is ended by the database at loadTime, so retries never pass limits.loads', async () => {
    const list = { where: (_, { id }) => ({ id: [1, id] }) };
    const { sql, far, tab } = await start(list, { limits: { loadTime: 200, loads: 2 } }, slowBy(600));
    for (const id of range(4)) tab.open('orders', { id });
    const sleeping = [];
    await until(async () => {
      sleeping.push((await sql(`SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'`)).length);
      return far.live.stats.loads;
    }).toBeGreaterThan(8);
    expect([Math.max(...sleeping), far.errors[0].code]).toEqual([2, 'TIMEOUT']);
  });
});

test.for([2, 3, 10])(
  "with a pool of %i, a locked table holds up neither the application nor other tables' lists",
  async (max) => {
    const db = await database(`${ORDERS}; CREATE TABLE shops (id int PRIMARY KEY); INSERT INTO shops VALUES (1)`);
    const pool = new pg.Pool({ connectionString: db.url, max });
    onTestFinished(() => pool.end());
    const feed = db.feed({ tables: ['orders', 'shops'] }, pool);
    const far = await serve(feed, { orders: { where: byParam }, shops: { where: byParam } });
    const [locker, tab] = [await db.session(), await connect(far)];
    await locker.query('BEGIN; LOCK orders');
    const blocked = range(6).map((id) => tab.open('orders', { id }));
    await until(() => far.live.stats.loads).toBeGreaterThan(6);
    expect((await pool.query('SELECT * FROM shops')).rowCount).toBe(1);
    expect(await tab.open('shops', { id: 1 }).ids()).toEqual([1]);
    await locker.query('COMMIT');
    expect([await blocked[1].ids(), far.errors]).toEqual([[1], []]);
  },
);

test("a closed list's running where() counts against its user until it ends", async () => {
  const released = gate();
  let calls = 0;
  const where = ({ user }) => (user.tenant === 'a' ? ++calls && released : { tenant: 'b' });
  const { far, tab } = await start(
    { where },
    { limits: { lists: 3 }, socket: { authenticate: (tenant) => ({ id: tenant, tenant }) } },
  );
  for (const id of range(3)) {
    const list = tab.open('orders', { id });
    await until(() => calls).toBe(id + 1);
    list.stop();
  }
  const last = tab.open('orders', { id: 3 });
  await until(tab.open('missing').code).toBe('UNKNOWN_LIST');
  expect([await (await connect(far, 'b')).open().ids(), calls]).toEqual([[3], 3]);
  released.open({ id: 1 });
  expect(await last.ids()).toEqual([1]);
});

test('one user cannot take all the memory, nor fail a list that another user shares', async () => {
  const { sql, far, tab } = await start(
    { where: (_, { id }) => ({ id: [1, id] }) },
    { limits: { totalBytes: 100_000, listBytes: 12_000 }, socket: { authenticate: (id) => ({ id }) } },
    `${ORDERS}; UPDATE orders SET item = repeat('x', 5000) WHERE id = 1`,
  );
  const outcomes = [];
  for (const id of range(8))
    outcomes.push(
      await tab
        .open('orders', { id: id + 4 })
        .synced()
        .then(
          () => 'live',
          ({ code }) => code,
        ),
    );
  expect(outcomes).toEqual([...Array(4).fill('live'), ...Array(4).fill('OVERFLOW')]);
  const shared = (await connect(far, 'b')).open('orders', { id: 4 });
  await shared.synced();
  await sql(`INSERT INTO orders VALUES (4, 'a', repeat('x', 6000))`);
  expect(await shared.ids()).toEqual([1, 4]);
});

test('updates that are kept for slow clients count, and are dropped to make room for a list', async () => {
  const { sql, far, tab } = await start({ where: byParam }, { limits: { totalBytes: 36_000, userBytes: 36_000 } });
  const list = tab.open('orders', { id: 1 });
  await list.synced();
  for (const letter of 'abcde')
    await sql(`UPDATE orders SET item = repeat('${letter}', 4000) WHERE id = 1`).then(list.synced);
  expect(far.live.stats.bytes).toBeGreaterThan(24_000);
  await sql(`UPDATE orders SET item = repeat('x', 10000) WHERE id = 2`);
  expect([await tab.open('orders', { id: 2 }).ids(), list.status()]).toEqual([[2], 'live']);
  expect(far.live.stats.bytes).toBeLessThan(16_000);
});

test("a list is stale while the feed's connection is frozen", async () => {
  const { proxy, far, tab } = await startMetered(ORDERS, {});
  const list = tab.open();
  await list.synced();
  proxy.swallow();
  await until(list.status).toBe('stale');
  // The feed itself has not noticed yet.
  expect(far.errors).toEqual([]);
  proxy.cut();
  await until(list.status).toBe('live');
});

test('large lists of many users leave room for a small list to open and grow', async () => {
  const { sql, far } = await start(
    { where: (_, { id, copy }) => ({ id: [id, -copy] }) },
    { limits: { totalBytes: 50_000 }, socket: { authenticate: (id) => ({ id }) } },
    `${ORDERS}; UPDATE orders SET item = repeat('x', 9600) WHERE id = 1`,
  );
  const open = async (user, id) => (await connect(far, `${user}`)).open('orders', { id, copy: user });
  for (const user of [1, 2, 3, 4]) await (await open(user, 1)).synced();
  await expect((await open(5, 1)).synced()).rejects.toMatchObject({ code: 'OVERFLOW' });
  const small = await open(6, 2);
  await sql(`UPDATE orders SET item = repeat('x', 2000) WHERE id = 2`);
  expect(await small.ids()).toEqual([2]);
});
