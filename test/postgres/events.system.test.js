/** The application's own events, through each way of holding a transaction. */
import { sql as fragment } from 'drizzle-orm';
import { drizzle as overPg } from 'drizzle-orm/node-postgres';
import { drizzle as overPostgresJs } from 'drizzle-orm/postgres-js';
import { Sequelize } from 'sequelize';
import { DataSource } from 'typeorm';
import { expect, onTestFinished, test } from 'vitest';
import { emitQuery, installSql } from '../../src/postgres/index.js';
import { drivers, useServer } from './servers.js';
import { NEVER, ORDERS, until, watch } from './support.js';

const createDatabase = useServer();

const throughDrizzle = (orm) => (work) =>
  orm.transaction((tx) =>
    work((text, values) =>
      tx.execute(values ? fragment`SELECT rail.rail_emit(${values[0]}, ${values[1]}::text::jsonb)` : text),
    ),
  );

/** Each gives a function that runs `work(query)` in a transaction. */
const transactions = {
  pg: (url) => async (work) => {
    const client = await drivers.pg(url).connect();
    await client.query('BEGIN');
    await work((text, values) => client.query(text, values))
      .then(() => client.query('COMMIT'))
      .finally(() => client.release(true));
  },
  'postgres.js': (url) => (work) => drivers['postgres.js'](url).begin((tx) => work(tx.unsafe)),
  'Drizzle over pg': (url) => throughDrizzle(overPg(drivers.pg(url))),
  'Drizzle over postgres.js': (url) => throughDrizzle(overPostgresJs(drivers['postgres.js'](url))),
  Sequelize(url) {
    const orm = new Sequelize(url, { logging: false });
    onTestFinished(() => orm.close());
    return (work) => orm.transaction((transaction) => work((text, bind) => orm.query(text, { bind, transaction })));
  },
  async TypeORM(url) {
    const orm = await new DataSource({ type: 'postgres', url }).initialize();
    onTestFinished(() => orm.destroy());
    return (work) => orm.transaction((manager) => work((text, values) => manager.query(text, values)));
  },
};

async function setUp(options) {
  const { url, sql } = await createDatabase(ORDERS);
  const pool = drivers.pg(url);
  return { url, sql, pool, ...(await watch(pool, { events: ['order.*'], ...options })) };
}

test.for(Object.keys(transactions))(
  'through %s, an event is emitted if and only if its transaction commits',
  async (name) => {
    const { url, take } = await setUp({ poll: NEVER });
    const transaction = await transactions[name](url);
    const parseEventData = (id) => ({ id, at: new Date(5), total: 10n, note: `$1 ? :a $$ '"\\` });
    const pay = (id) => async (query) => {
      await query(`INSERT INTO orders VALUES (${id})`);
      const { text, values } = emitQuery('order.paid', parseEventData(id));
      await query(text, values);
      await query(`DELETE FROM orders`);
      if (id === 1) throw new Error('undone');
    };
    await expect(transaction(pay(1))).rejects.toThrow('undone');
    await transaction(pay(2));
    const events = await take(3);
    expect(events.map(({ event }) => event)).toEqual(['db.orders.created', 'order.paid', 'db.orders.deleted']);
    expect(events[1].data).toEqual(parseEventData(2));
  },
);

test('an event waits for a stopped consumer, and has the same id in every process', async () => {
  const { sql, pool, rail } = await setUp({ consumer: 'mail' });
  await rail.close();
  const other = await watch(pool, { tables: [], events: ['order.paid'] });
  await sql(`SELECT rail.rail_emit('order.paid', '1')`);
  const resumed = await watch(pool, { consumer: 'mail', events: ['order.*'] });
  const [[first], [second]] = [await other.take(1), await resumed.take(1)];
  expect(second).toMatchObject({ data: 1, meta: { id: first.meta.id, origin: 'postgres' } });
});

test('events that were pruned unread, or cannot be decoded, are a gap that names the patterns', async () => {
  const { sql, pool, rail } = await setUp({ consumer: 'late' });
  await rail.close();
  const pruner = await watch(pool, { retention: 50, poll: 20 });
  await sql(`SELECT rail.rail_emit('order.paid')`);
  await until(() => sql('SELECT FROM rail.rail_outbox')).toEqual([]);
  await pruner.rail.close();
  await sql(`SELECT rail.rail_emit('order.odd', '{"$rail.encoded": "{"}'), rail.rail_emit('order.sent')`);
  const { take, gaps, errors } = await watch(pool, { consumer: 'late', events: ['order.*'] });
  expect((await take(1))[0].event).toBe('order.sent');
  const lost = { consumer: 'late', models: [], events: ['order.*'] };
  expect(gaps).toEqual(['pruned', 'reset'].map((reason) => ({ reason, ...lost })));
  expect([errors.map(({ cause }) => cause.code), pruner.events]).toEqual([['INVALID_PAYLOAD'], []]);
});

test('reserved names, patterns and data that cannot be stored are refused', async () => {
  const { sql } = await createDatabase(installSql({ events: ['order.*'] }));
  for (const name of ['rail.error', 'rail:db:gap', 'order.*', '', 'x'.repeat(1001)]) {
    expect(() => emitQuery(name)).toThrow(expect.objectContaining({ code: 'INVALID_NAME' }));
    await expect(sql(`SELECT rail.rail_emit('${name}')`)).rejects.toThrow('Cannot emit');
  }
  await expect(sql('SELECT rail.rail_emit(NULL)')).rejects.toThrow('Cannot emit NULL');
  expect(() => emitQuery('order.paid', { run() {} })).toThrow(expect.objectContaining({ code: 'INVALID_PAYLOAD' }));
  expect(() => emitQuery('order.paid', 1, { scheme: 'x' })).toThrow('scheme');
  expect(() => installSql({ events: ['rail.*'] })).toThrow("Option 'events'");
});

test('a role needs the documented grant to emit, and keeps it through another install', async () => {
  const { sql, take, events } = await setUp();
  await sql('CREATE ROLE clerk; GRANT USAGE ON SCHEMA rail TO clerk');
  const emit = (name) => sql(`SET LOCAL ROLE clerk; SELECT rail.rail_emit('${name}')`);
  await expect(emit('order.refused')).rejects.toThrow('permission denied for function rail_emit');
  await sql(
    `GRANT EXECUTE ON FUNCTION rail.rail_emit TO clerk; DROP FUNCTION rail.rail_json; ${installSql({ events: ['a'] })}`,
  );
  await emit('order.paid');
  await take(1);
  expect(events.map(({ event }) => event)).toEqual(['order.paid']);
});
