/** Installing the feed beside a running application, and the rights that it leaves to other roles. */
import { describe, expect, test } from 'vitest';
import { installSql, uninstallSql } from '../../../src/postgres/index.js';
import { asOwner, drivers, session, useServer } from '../servers.js';
import { ORDERS, until, watch } from '../support.js';

const createDatabase = useServer();

const tables = ['a', 'b', 'c'];

const TABLES = tables.map((name) => `CREATE TABLE ${name} (id integer)`).join('; ');

describe.for([
  ['a connecting feed', '', (url) => watch(drivers.pg(url), { tables, timeout: 40_000 }), 6],
  ['installSql', '', async (url) => (await session(url))(installSql({ tables })), 6],
  ['uninstallSql', installSql({ tables }), async (url) => (await session(url))(uninstallSql()), 0],
])('%s', ([, before, change, triggers]) => {
  test('holds no lock, and asks for none, while it waits for an open transaction', async () => {
    const { url, sql } = await createDatabase(`${TABLES}; ${before}`);
    const [open, other] = [await session(url), await session(url)];
    await open('BEGIN; INSERT INTO c VALUES (1)');
    const changing = change(url);
    await until(() => sql(`SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'`)).toHaveLength(1);
    // Writing to the tables in the opposite order is what makes an installer that holds its locks deadlock.
    await other('SET lock_timeout = 400; INSERT INTO c VALUES (2); INSERT INTO a VALUES (2)');
    await open('INSERT INTO b VALUES (1); INSERT INTO a VALUES (1); COMMIT');
    await changing;
    expect(await sql(`SELECT FROM pg_trigger WHERE tgname LIKE '!rail%'`)).toHaveLength(triggers);
  });
});

test("installSql gives up at the migration's lock_timeout, and leaves that setting as it was", async () => {
  const { url, sql } = await createDatabase(TABLES);
  const open = await session(url);
  await open('BEGIN; INSERT INTO b VALUES (1)');
  await sql('SET lock_timeout = 200');
  await expect(sql(installSql({ tables }))).rejects.toThrow('An open transaction is using b');
  await open('COMMIT');
  expect(await sql(`${installSql({ tables })} SHOW lock_timeout`)).toEqual([{ lock_timeout: '200ms' }]);
});

test("a table's owner can add partitions after another role has installed the feed", async () => {
  const database = await createDatabase();
  const { sql } = await asOwner(database, `${ORDERS} PARTITION BY LIST (id)`);
  const { take, ids } = await watch(drivers.pg(database.url));
  await sql(`CREATE TABLE one PARTITION OF orders FOR VALUES IN (1); CREATE TABLE two (LIKE orders);
    ALTER TABLE orders ATTACH PARTITION two FOR VALUES IN (2); INSERT INTO orders VALUES (1), (2)`);
  await take(2);
  expect(ids()).toEqual([1, 2]);
});

test('a role that puts the trigger function on a table of its own adds nothing to the outbox', async () => {
  const database = await createDatabase(`${ORDERS}; ${installSql({ tables: ['orders'], schema: 'public' })}`);
  const { sql } = await asOwner(database, 'CREATE TABLE mine (id integer); CREATE TEMP TABLE events (id integer)');
  for (const [table, claimed] of [
    ['mine', 'public.mine'],
    ['mine', 'public.orders'],
    ['events', 'events'],
  ]) {
    await sql(`CREATE OR REPLACE TRIGGER t AFTER INSERT ON ${table} FOR EACH ROW
      EXECUTE FUNCTION rail_capture('${claimed}', '{}'); INSERT INTO ${table} VALUES (1)`);
  }
  expect(await database.sql('TABLE rail_outbox')).toEqual([]);
});

test.for(['rail', 'public'])('default privileges give no role access to a feed in schema %s', async (schema) => {
  const grant = (action, preposition) =>
    ['TABLES', 'SEQUENCES', 'FUNCTIONS', 'SCHEMAS']
      .map((kind) => `ALTER DEFAULT PRIVILEGES ${action} ALL ON ${kind} ${preposition} owner`)
      .join('; ');
  const database = await createDatabase();
  const { sql } = await asOwner(database);
  await database.sql(
    `${grant('GRANT', 'TO')}; ${ORDERS}; ${installSql({ tables: ['orders'], schema })} ${grant('REVOKE', 'FROM')}`,
  );
  for (const statement of ['TABLE %.rail_outbox', 'DELETE FROM %.rail_consumers', `SELECT %.rail_emit('paid')`]) {
    await expect(sql(statement.replace('%', schema))).rejects.toThrow('permission denied');
  }
  await expect(sql(`SELECT setval('${schema}.rail_outbox_id_seq', 1)`)).rejects.toThrow('permission denied');
  expect(await sql('INSERT INTO orders VALUES (1) RETURNING id')).toEqual([{ id: 1 }]);
});
