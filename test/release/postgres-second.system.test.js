/** The second release's feed, which wrote outbox format 2, and the present one on the same database. */
import { expect, onTestFinished, test } from 'vitest';
import { emitQuery } from '../../src/postgres/index.js';
import { drivers, useServer } from '../postgres/servers.js';
import { ORDERS, until, watch } from '../postgres/support.js';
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
