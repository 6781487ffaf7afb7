/** Opens the frozen databases in fixtures/, as an upgraded application would. */
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { FORMAT } from '../../src/postgres/sql/names.js';
import { installSql, uninstallSql } from '../../src/postgres/index.js';
import { drivers, useServer } from './servers.js';
import { until, watch } from './support.js';

const createDatabase = useServer();

const frozen = (format) => readFileSync(new URL(`fixtures/format-${format}.sql`, import.meta.url), 'utf8');

const tables = ['orders', 'seats'];

async function openFormat(format, options) {
  const { url, sql } = await createDatabase(frozen(format));
  const settings = { tables, softDelete: { orders: 'deleted_at' }, retention: Infinity, ...options };
  return { sql, ...(await watch(drivers.pg(url), settings)) };
}

const numbersOf = (events) => events.map(({ meta }) => +meta.id.split('-')[1]);

describe.for([1, 2, 3])('format %i', (format) => {
  test.for([true, false])('gives every change that it holds (install: %s)', async (install) => {
    const { take, gaps, errors } = await openFormat(format, { consumer: 'unread', install });
    const created = {
      id: '9007199254740993',
      status: 'new',
      total: '12345678901234567890.10',
      placed: new Date('2026-01-01T00:00:00.123Z'),
      receipt: Buffer.from([0, 255]),
      deleted_at: null,
    };
    const paid = { ...created, status: 'paid' };
    const marked = { ...paid, deleted_at: new Date('2026-01-02T00:00Z') };
    const seat = { hall: 'a', place: 1 };
    const order = { model: 'orders', id: created.id, previous: null, changed: null };
    const events = await take(7);
    expect(events.map(({ event, data }) => [event, data])).toEqual([
      ['db.orders.created', { ...order, record: created }],
      ['db.orders.updated', { ...order, record: paid, previous: created, changed: ['status'] }],
      ['db.orders.deleted', { ...order, record: marked, previous: paid, changed: ['deleted_at'], soft: true }],
      ['db.orders.restored', { ...order, record: paid, previous: marked, changed: ['deleted_at'] }],
      ['db.seats.created', { model: 'seats', id: seat, record: seat, previous: null, changed: null }],
      ['db.orders.deleted', { ...order, record: paid }],
      ['db.seats.bulk', { model: 'seats', operation: 'truncate' }],
    ]);
    expect(events.map(({ meta }) => meta.id)).toEqual(
      [2, 3, 4, 5, 6, 7, 8].map((number) => `0123456789abcdef-${number}-474846204000`),
    );
    expect([gaps, errors]).toEqual([[], []]);
  });

  test.for([
    ['killed', [3, 4, 5, 6, 7, 8], []],
    ['waiting', [6, 8], []],
    ['behind', [2, 3, 4, 5, 6, 7, 8], [{ reason: 'pruned', consumer: 'behind', models: ['seats'] }]],
  ])("resumes the consumer '%s' where it stood", async ([consumer, numbers, lost]) => {
    const { take, gaps, errors } = await openFormat(format, { consumer });
    expect([numbersOf(await take(numbers.length)), gaps, errors]).toEqual([numbers, lost, []]);
  });

  test('goes on recording, hiding and pruning, and can be uninstalled', async () => {
    const { sql, take, rail, errors } = await openFormat(format, { retention: 3600_000 });
    await sql(`INSERT INTO orders (id, card) VALUES (1, 'secret')`);
    const events = await take(1);
    expect([numbersOf(events), events[0].data.id, errors]).toEqual([[9], '1', []]);
    await until(() => sql('SELECT id, new_row FROM rail.rail_outbox')).toEqual([
      { id: '9', new_row: expect.not.stringContaining('secret') },
    ]);
    await rail.close();
    await sql(uninstallSql());
    expect(await sql(`SELECT FROM pg_namespace WHERE nspname = 'rail'`)).toEqual([]);
  });
});

test('the installed SQL equals the frozen fixture of the current format', async () => {
  const { sql } = await createDatabase(frozen(FORMAT));
  const objects = () =>
    sql(`SELECT pg_get_functiondef(oid) AS text FROM pg_proc WHERE pronamespace = 'rail'::regnamespace
        AND proname <> 'rail_known'
      UNION ALL SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE NOT tgisinternal
      UNION ALL SELECT indexdef FROM pg_indexes WHERE schemaname = 'rail'
      UNION ALL SELECT concat_ws(' ', table_name, ordinal_position, column_name, udt_name, is_nullable, column_default)
        FROM information_schema.columns WHERE table_schema = 'rail'
      UNION ALL SELECT 'version ' || version FROM rail.rail_feed ORDER BY 1`);
  const stored = await objects();
  await sql(uninstallSql() + installSql({ tables, hide: { orders: ['card'] } }));
  expect(await objects()).toEqual(stored);
  expect(stored).toContainEqual({ text: `version ${FORMAT}` });
});
