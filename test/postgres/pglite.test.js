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

test("the application's open transaction on the shared session is not read from", async () => {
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

test('version 1 of the stored format is read and written as it was released', async () => {
  await (await open()).sql(ORDERS);
  await (await watch(db, { consumer: 'mail' })).rail.close();
  const columns =
    await sql(`SELECT table_name || ': ' || string_agg(column_name || ' ' || udt_name, ', ' ORDER BY ordinal_position) AS line
    FROM information_schema.columns WHERE table_schema = 'rail' GROUP BY table_name ORDER BY table_name`);
  expect(columns.map(({ line }) => line)).toEqual([
    'rail_consumers: name text, position jsonb, owner text, expires timestamptz',
    'rail_feed: version int4, install text, home oid',
    'rail_marks: taken timestamptz, snapshot pg_snapshot',
    'rail_outbox: id int8, xid xid8, written timestamptz, source text, operation text, new_row text, old_row text',
    'rail_sources: source text, hidden _text, pruned_xid xid8, pruned_by pg_snapshot',
  ]);
  expect(await sql('SELECT version FROM rail.rail_feed')).toEqual([{ version: 1 }]);

  await sql(`UPDATE rail.rail_feed SET install = '0123456789abcdef';
    UPDATE rail.rail_consumers SET position =
      '{"install": "0123456789abcdef", "done": "3:3:", "top": "0", "upto": "9:9:", "last": "2", "after": "1"}';
    INSERT INTO rail.rail_outbox (xid, written, source, operation, new_row, old_row) VALUES
      ('5', '2026-01-01 00:00+00', 'public.orders', 'I', '{"id": 1, "status": "new"}', NULL),
      ('5', '2026-01-01 00:00+00', 'public.orders', 'U', '{"id": 1, "status": "paid"}', '{"id": 1, "status": "new"}');
    INSERT INTO orders VALUES (2, 'new')`);
  const [resumed] = await (await watch(db, { consumer: 'mail' })).take(2);
  expect(resumed).toMatchObject({ event: 'db.orders.updated', meta: { id: '0123456789abcdef-2-474846204000' } });
  expect(await sql('SELECT source, operation, new_row, old_row FROM rail.rail_outbox WHERE id = 3')).toEqual([
    { source: 'public.orders', operation: 'I', new_row: '{"id": 2, "status": "new"}', old_row: null },
  ]);
});
