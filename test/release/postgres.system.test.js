/** The first release's feed and today's on one database, as in a rolling deploy. */
import { expect, onTestFinished, test } from 'vitest';
import { installSql } from '../../src/postgres/index.js';
import { asOwner, drivers, session, useServer } from '../postgres/servers.js';
import { NEVER, ORDERS, refusal, until, watch } from '../postgres/support.js';
import { FIRST_RELEASE } from './released.js';

const { Rail } = FIRST_RELEASE.load('rail-bus');
const first = FIRST_RELEASE.load('rail-bus/postgres');

const createDatabase = useServer();

const tables = ['orders'];

const INSTALLED = `${ORDERS}; ${first.installSql({ tables })}`;

const formatOf = async (sql) => (await sql('SELECT version FROM rail.rail_feed'))[0].version;

async function watchAsReleased(url, options) {
  const rail = new Rail();
  const [events, troubles] = [[], []];
  rail.on('db.**', (data, meta) => void events.push({ event: meta.event, data, meta }));
  for (const name of ['rail.error', 'rail.db.gap']) rail.on(name, (data) => void troubles.push(data));
  const pool = drivers.pg(url);
  onTestFinished(() => rail.close());
  await rail.attach(first.postgresRecords(pool, { tables, ...options })).ready();
  return { rail, events, troubles };
}

const essence = (events) => events.map(({ event, data, meta }) => [meta.id, event, data]);

test('an upgrade while writers run keeps the backlog, the consumers, the ids and the running release', async () => {
  const { url, sql } = await asOwner(await createDatabase(), ORDERS);
  const old = await watchAsReleased(url);
  await (await watchAsReleased(url, { consumer: 'mail' })).rail.close();
  const slow = await session(url);
  await slow('BEGIN; INSERT INTO orders VALUES (0)');
  let [written, isOver] = [0, false];
  const writers = [await session(url), await session(url), await session(url)];
  const writing = writers.map(async (writer) => {
    while (!isOver) await writer(`INSERT INTO orders VALUES (${++written})`);
  });
  await until(() => written).toBeGreaterThan(50);

  const fresh = await watch(drivers.pg(url), { consumer: 'mail' });
  expect(await formatOf(sql)).toBe(3);
  await slow('INSERT INTO orders VALUES (-1); COMMIT');
  const upgradedAt = written;
  await until(() => written).toBeGreaterThan(upgradedAt + 50);
  isOver = true;
  await Promise.all(writing);
  await fresh.settle();
  await until(() => old.events.length).toBe(written + 2);

  const byId = (events) => essence(events).sort(([, , a], [, , b]) => a.id - b.id);
  expect(byId(fresh.events)).toEqual(byId(old.events));
  // A read that races the upgrade's commit runs the old function on the new version, and is tried again.
  const troubles = old.troubles.slice(old.troubles[0]?.cause?.code === 'UNSUPPORTED_VERSION' ? 1 : 0);
  expect([fresh.gaps, fresh.errors, troubles]).toEqual([[], [], []]);
});

test('after an upgrade, a running release takes over a consumer and sees a gap as a bulk, but cannot start', async () => {
  const { url, sql } = await createDatabase(INSTALLED);
  const fresh = await watch(drivers.pg(url), { consumer: 'mail', install: false, lease: NEVER });
  const old = await watchAsReleased(url, { consumer: 'mail', poll: 50 });
  await sql(installSql({ tables }));
  await sql(`INSERT INTO orders VALUES (1); SELECT rail.rail_emit('order.paid')`);
  await fresh.take(1);
  await fresh.rail.close();
  await sql('INSERT INTO orders VALUES (2); ALTER TABLE orders DROP status');
  await watch(drivers.pg(url));
  await until(() => old.events.map(({ data }) => data.id ?? data)).toEqual([
    2,
    { model: 'orders', operation: 'update' },
  ]);
  expect([fresh.gaps, fresh.errors, old.troubles]).toEqual([[], [], []]);
  expect(await refusal(watchAsReleased(url))).toMatch(/^UNSUPPORTED_VERSION: .*has format 3/);
});

test('with install off, format 1 is served as it is, and the migration is taken up without a restart', async () => {
  const { url, sql } = await createDatabase(INSTALLED);
  const pool = drivers.pg(url);
  const { take, ids, gaps, errors } = await watch(pool, { install: false, consumer: 'mail' });
  await sql('INSERT INTO orders VALUES (1)');
  await take(1);
  expect(await formatOf(sql)).toBe(1);
  await watchAsReleased(url, { install: false });
  const needsEvents = watch(pool, { install: false, events: ['order.*'] });
  expect(await refusal(needsEvents)).toMatch(/^NOT_INSTALLED: .*format 1, and events need format 2/);

  await sql(`${installSql({ tables })} INSERT INTO orders VALUES (2)`);
  await take(2);
  expect([ids(), gaps, errors]).toEqual([[1, 2], [], []]);
  await sql('ALTER TABLE orders DROP status');
  await until(() => gaps).toHaveLength(1);
});

test("a reader with the release's rights leaves format 1 alone, and needs no more after a superuser's upgrade", async () => {
  const database = await createDatabase();
  const { sql } = await asOwner(database, INSTALLED);
  await database.sql(`CREATE ROLE reader LOGIN; GRANT USAGE ON SCHEMA rail TO reader;
    GRANT SELECT ON ALL SEQUENCES IN SCHEMA rail TO reader;
    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA rail TO reader`);
  const pool = drivers.pg(database.url.replace('rail@', 'reader@'));
  const before = await watch(pool, { consumer: 'mail' });
  expect(await formatOf(sql)).toBe(1);
  await database.sql(installSql({ tables }));
  const after = await watch(pool);
  await sql('INSERT INTO orders VALUES (1)');
  await Promise.all([before.take(1), after.settle()]);
  expect([before.events[0].data.record, after.ids()]).toEqual([{ id: 1, status: null }, [1]]);
  expect([await formatOf(sql), before.errors, after.errors]).toEqual([3, [], []]);
});

test('a table that was swapped under the release is followed after the upgrade, with a gap', async () => {
  const { url, sql } = await asOwner(await createDatabase(), INSTALLED);
  await (await watchAsReleased(url, { consumer: 'mail' })).rail.close();
  await sql('ALTER TABLE orders RENAME TO stale; CREATE TABLE orders (LIKE stale INCLUDING ALL)');
  const { settle, ids, gaps } = await watch(drivers.pg(url), { consumer: 'mail' });
  await sql('INSERT INTO stale VALUES (9); INSERT INTO orders VALUES (1)');
  await settle();
  expect([ids(), gaps]).toEqual([[1], [{ reason: 'reset', consumer: 'mail', models: ['orders'] }]]);
});
