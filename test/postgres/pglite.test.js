import { PGlite } from '@electric-sql/pglite';
import { drizzle } from 'drizzle-orm/pglite';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { Rail } from '../../src/index.js';
import { postgresRecords } from '../../src/postgres/index.js';
import { feedSuite } from './suite.js';
import { ORDERS, watch } from './support.js';

let db;
beforeAll(async () => void (db = await PGlite.create()));
afterAll(() => db.close());

const sql = async (text) => (await db.exec(text)).at(-1).rows;

// Starting PGlite takes seconds, so the tests share one and empty it.
async function open() {
  const schemas = await sql(
    `SELECT quote_ident(nspname) AS name FROM pg_namespace WHERE nspname !~ '^(pg_|information_)'`,
  );
  await sql(`DROP SCHEMA ${schemas.map(({ name }) => name)} CASCADE; CREATE SCHEMA public`);
  return { database: db, sql };
}

feedSuite(open);

test('the feed does not read while the application has a transaction open on the shared session', async () => {
  await (await open()).sql(ORDERS);
  const { take, ids, errors } = await watch(db, { poll: 1, consumer: 'app', lease: 100 });
  const waits = vi.spyOn(db, 'isInTransaction');
  await sql('BEGIN; INSERT INTO orders VALUES (1)');
  await vi.waitUntil(() => waits.mock.calls.length > 20, 30_000);
  waits.mockRestore();
  await sql('ROLLBACK');
  await sql('INSERT INTO orders VALUES (2)');
  await take(1);
  expect([ids(), errors]).toEqual([[2], []]);
});

test('writes through Drizzle arrive after their transaction commits', async () => {
  await (await open()).sql(ORDERS);
  const orm = drizzle(db);
  const orders = pgTable('orders', { id: integer().primaryKey(), status: text() });
  const { take, ids } = await watch(orm.$client);
  const undone = orm.transaction((tx) =>
    tx
      .insert(orders)
      .values({ id: 1 })
      .then(() => tx.rollback()),
  );
  await expect(undone).rejects.toThrow('Rollback');
  await orm.transaction((tx) => tx.insert(orders).values({ id: 2 }));
  await take(1);
  expect(ids()).toEqual([2]);
});

test.for(['connecting', 'running'])('closing while %s leaves no timer and no LISTEN', async (state) => {
  await (await open()).sql(ORDERS);
  const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
  const before = timers();
  const rail = new Rail().attach(postgresRecords(db, { tables: ['orders'], consumer: 'app' }));
  if (state === 'running') await rail.ready();
  await rail.close();
  expect(timers()).toBeLessThanOrEqual(before);
  expect(await sql('SELECT pg_listening_channels()')).toEqual([]);
});

test('a virtual column, whose value no trigger sees, is left out', async () => {
  await (
    await open()
  ).sql(`CREATE TABLE orders (id integer PRIMARY KEY,
    twice integer GENERATED ALWAYS AS (id * 2) VIRTUAL, thrice integer GENERATED ALWAYS AS (id * 3) STORED)`);
  const { take } = await watch(db);
  await sql('INSERT INTO orders VALUES (1); UPDATE orders SET id = 2');
  const { record, previous } = (await take(2))[1].data;
  expect([previous, record]).toEqual([
    { id: 1, thrice: 3 },
    { id: 2, thrice: 6 },
  ]);
});
