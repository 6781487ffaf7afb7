/** The second release's feed, which wrote outbox format 2, and the present one on the same database. */
import { expect, onTestFinished, test } from 'vitest';
import { emitQuery, installSql } from '../../src/postgres/index.js';
import { drivers, session, useServer } from '../postgres/servers.js';
import { NEVER, ORDERS, refusal, until, watch } from '../postgres/support.js';
import { exportsOf, SECOND_RELEASE } from './released.js';

const released = exportsOf(SECOND_RELEASE, '', '/postgres');

const createDatabase = useServer();

const OPTIONS = { tables: ['orders'], events: ['order.*'] };

async function watchAsReleased(url, options) {
  const rail = new released.Rail();
  const [events, troubles] = [[], []];
  rail.on('**', (data, meta) => void events.push({ event: meta.event, data, meta }));
  for (const name of ['rail.error', 'rail.db.gap']) rail.on(name, (data) => void troubles.push(data));
  const pool = drivers.pg(url);
  onTestFinished(() => rail.close());
  await rail.attach(released.postgresRecords(pool, { ...OPTIONS, ...options })).ready();
  return { rail, pool, events, troubles };
}

const essence = (events) => events.map(({ event, data, meta }) => [meta.id, event, data]);

test.for([true, false])(
  "a consumer's backlog in format 2 arrives as the release read it (install: %s)",
  async (install) => {
    const { url, sql } = await createDatabase(ORDERS);
    await (await watchAsReleased(url, { consumer: 'mail' })).rail.close();
    const old = await watchAsReleased(url);
    await sql(`INSERT INTO orders VALUES (1, 'new'); UPDATE orders SET status = 'paid'`);
    await old.pool.query(released.emitQuery('order.paid', { at: new Date(5), total: 2n ** 70n }));
    await old.pool.query(emitQuery('order.sent', new Set([1])));
    await sql('DELETE FROM orders');
    await until(() => old.events).toHaveLength(5);
    await old.rail.close();

    const present = await watch(drivers.pg(url), { ...OPTIONS, consumer: 'mail', install });
    expect(essence(await present.take(5))).toEqual(essence(old.events));
    expect([present.gaps, present.errors, old.troubles]).toEqual([[], [], []]);
  },
);

test('a released process that is running goes on receiving changes after the present code has started', async () => {
  const { url, sql } = await createDatabase(ORDERS);
  const old = await watchAsReleased(url);
  const present = await watch(drivers.pg(url), OPTIONS);
  await sql(`INSERT INTO orders VALUES (1, 'new'), (2, 'new'); UPDATE orders SET status = 'paid' WHERE id = 2`);
  await present.take(3);
  await until(() => essence(old.events)).toEqual(essence(present.events));
  expect([present.gaps, present.errors, old.troubles]).toEqual([[], [], []]);
});

const formatOf = async (sql) => (await sql('SELECT version FROM rail.rail_feed'))[0].version;

test('an upgrade during writes waits for no open transaction, and both versions deliver every change', async () => {
  const { url, sql } = await createDatabase(ORDERS);
  const old = await watchAsReleased(url, { poll: 50 });
  await (await watchAsReleased(url, { consumer: 'mail' })).rail.close();
  const [slow, writer] = [await session(url), await session(url)];
  await slow('BEGIN; INSERT INTO orders VALUES (0)');
  let [written, isOver] = [0, false];
  const writing = (async () => {
    while (!isOver) await writer(`INSERT INTO orders VALUES (${++written})`);
  })();
  await until(() => written).toBeGreaterThan(20);
  const present = await watch(drivers.pg(url), { ...OPTIONS, consumer: 'mail' });
  await slow('INSERT INTO orders VALUES (-1); COMMIT');
  isOver = true;
  await writing;
  await present.take(written + 2);
  await until(() => old.events).toHaveLength(written + 2);

  const byId = (events) => essence(events).sort(([, , a], [, , b]) => a.id - b.id);
  expect(byId(present.events)).toEqual(byId(old.events));
  // A read that races the upgrade's commit runs the old function on the new version, and is tried again.
  const troubles = old.troubles.filter(({ cause }) => cause?.code !== 'UNSUPPORTED_VERSION');
  expect([await formatOf(sql), present.gaps, present.errors, troubles]).toEqual([3, [], [], []]);
  expect(await refusal(watchAsReleased(url))).toMatch(/^UNSUPPORTED_VERSION: .*has format 3/);
});

test('a running release takes a consumer back after the upgrade, and still notices migrations', async () => {
  const { url, sql } = await createDatabase(`${ORDERS}; ${released.installSql(OPTIONS)}`);
  const present = await watch(drivers.pg(url), { ...OPTIONS, consumer: 'mail', install: false, lease: NEVER });
  const old = await watchAsReleased(url, { consumer: 'mail', poll: 50 });
  await sql(`${installSql(OPTIONS)} INSERT INTO orders VALUES (1)`);
  await present.settle();
  await present.rail.close();
  await sql('INSERT INTO orders VALUES (2); ALTER TABLE orders DROP status');
  await until(() => old.troubles).toContainEqual({ reason: 'reset', consumer: 'mail', models: ['orders'] });
  expect([present.ids(), old.events.map(({ data }) => data.id)]).toEqual([[1], [2]]);
});

test('changes that a released consumer skips, because only its successor watches the table, are a gap', async () => {
  const { url, sql } = await createDatabase(`${ORDERS}; CREATE TABLE refunds (id integer PRIMARY KEY)`);
  const old = await watchAsReleased(url, { consumer: 'mail', lease: NEVER });
  const present = await watch(drivers.pg(url), { ...OPTIONS, tables: ['orders', 'refunds'], consumer: 'mail' });
  await sql('INSERT INTO refunds VALUES (1); INSERT INTO orders VALUES (1)');
  await until(() => old.events).toHaveLength(1);
  await old.rail.close();
  await present.settle();
  expect(present.gaps).toEqual([{ reason: 'reset', consumer: 'mail', models: ['refunds'] }]);
});

test('the upgrade hides a column that is generated from a hidden one, in the backlog too', async () => {
  const { url, sql } = await createDatabase(`CREATE TABLE orders (id integer PRIMARY KEY, password text,
    hint text GENERATED ALWAYS AS (left(password, 6)) STORED)`);
  await (await watchAsReleased(url, { consumer: 'mail' })).rail.close();
  await sql(`INSERT INTO orders VALUES (1, 'before')`);
  const present = await watch(drivers.pg(url), { ...OPTIONS, consumer: 'mail' });
  await sql(`INSERT INTO orders VALUES (2, 'secret')`);
  expect((await present.take(2)).map(({ data }) => data.record)).toEqual([{ id: 1 }, { id: 2 }]);
  expect(JSON.stringify(await sql('TABLE rail.rail_outbox'))).not.toContain('secret');
});
