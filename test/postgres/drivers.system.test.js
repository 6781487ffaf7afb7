import { createRequire } from 'node:module';
import { eq } from 'drizzle-orm';
import { drizzle as overPg } from 'drizzle-orm/node-postgres';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { drizzle as overPostgresJs } from 'drizzle-orm/postgres-js';
import postgres from 'postgres';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { installPackage } from '../support/packages.js';
import { startProxy } from '../support/proxy.js';
import { drivers, useServer } from './servers.js';
import { feedSuite } from './suite.js';
import { NEVER, ORDERS, until, watch } from './support.js';

const createDatabase = useServer();

const oldest = createRequire(`${installPackage(new URL('oldest/', import.meta.url))}/`);

const connectors = {
  ...drivers,
  'postgres.js 3.0': (url) => drivers['postgres.js'](url, {}, oldest('postgres-3.0')),
};

describe.for(Object.keys(connectors))('%s', (name) => {
  feedSuite(async () => {
    const { url, sql } = await createDatabase();
    return { database: connectors[name](url), sql };
  });
});

describe.for([
  ['pg', overPg],
  ['postgres.js', overPostgresJs],
])('%s', ([name, drizzle]) => {
  const connect = drivers[name];

  test('writes through Drizzle arrive after their transaction commits', async () => {
    const orm = drizzle(connect((await createDatabase(ORDERS)).url));
    const orders = pgTable('orders', { id: integer().primaryKey(), status: text() });
    const { take } = await watch(orm.$client);
    const undone = orm.transaction(async (tx) => {
      await tx.insert(orders).values({ id: 9 });
      tx.rollback();
    });
    await expect(undone).rejects.toThrow('Rollback');
    await orm.transaction(async (tx) => {
      await tx.insert(orders).values({ id: 1 });
      await tx
        .insert(orders)
        .values({ id: 1 })
        .onConflictDoUpdate({ target: orders.id, set: { status: 'paid' } });
    });
    await orm.delete(orders).where(eq(orders.id, 1));
    expect((await take(3)).map(({ event, data }) => [event, data.record])).toEqual([
      ['db.orders.created', { id: 1, status: null }],
      ['db.orders.updated', { id: 1, status: 'paid' }],
      ['db.orders.deleted', { id: 1, status: 'paid' }],
    ]);
  });
});

describe.for(Object.keys(connectors))('%s', (name) => {
  const connect = connectors[name];

  async function behindProxy(options) {
    const { url, sql, port } = await createDatabase(ORDERS);
    const proxy = await startProxy(port);
    onTestFinished(() => proxy.close());
    const feed = await watch(connect(url.replace(`:${port}`, `:${proxy.port}`)), options);
    await sql('INSERT INTO orders VALUES (1)');
    await feed.take(1);
    return { sql, proxy, ...feed };
  }

  test('a reader whose connections are killed reconnects, catches up and listens again', async () => {
    // That version does not say when it listens again, so what came in between is found by the next poll.
    const { sql, take, ids } = await behindProxy({ poll: name === 'postgres.js 3.0' ? 50 : NEVER });
    await sql(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity
      WHERE application_name = 'feed' AND datname = current_database(); INSERT INTO orders VALUES (2)`);
    await take(2);
    await sql('INSERT INTO orders VALUES (3)');
    await take(3);
    expect(ids()).toEqual([1, 2, 3]);
  });

  test('a reader whose connections stall gives them up and catches up', async () => {
    const { sql, proxy, take, ids, errors } = await behindProxy({ poll: 50, timeout: 2000, consumer: 'mail' });
    proxy.swallow();
    await sql('INSERT INTO orders VALUES (2)');
    await take(2);
    expect(ids()).toEqual([1, 2]);
    expect(errors.every(({ module }) => module === 'postgres')).toBe(true);
  });

  test('a database that is out of reach is reported, and nothing is lost when it returns', async () => {
    const { sql, proxy, take, ids, errors } = await behindProxy({ poll: 50, timeout: 2000 });
    proxy.refusing = true;
    proxy.cut();
    await sql('INSERT INTO orders VALUES (2)');
    await until(() => errors[0]).toMatchObject({ module: 'postgres', event: 'read' });
    proxy.refusing = false;
    await take(2);
    expect(ids()).toEqual([1, 2]);
  });

  test('closing ends although the connection is stalled', async () => {
    const { proxy, rail } = await behindProxy({ poll: 50, timeout: 2000, consumer: 'mail' });
    proxy.swallow();
    await rail.close();
    expect(rail.getModules()).toEqual([]);
    proxy.cut();
  });

  test('processes that start together install the feed once, whatever their isolation level', async () => {
    const { url, sql } = await createDatabase(ORDERS);
    await sql(`ALTER DATABASE ${url.split('/').pop()} SET default_transaction_isolation = serializable`);
    const feeds = await Promise.all([1, 2, 3, 4].map(() => watch(connect(url))));
    await sql('INSERT INTO orders VALUES (1)');
    await Promise.all(feeds.map(({ take }) => take(1)));
    expect(await sql('SELECT count(*)::integer FROM rail.rail_outbox')).toEqual([{ count: 1 }]);
  });
});

test('postgres.js 3.4 survives a stall during which new connections are refused', async () => {
  const { url, sql, port } = await createDatabase(ORDERS);
  const [proxy, closed] = [await startProxy(port), await startProxy(port)];
  onTestFinished(() => proxy.close());
  const database = drivers['postgres.js'](url.replace(`:${port}`, `:${proxy.port}`), {}, oldest('postgres-3.4'));
  const { take, errors, settle } = await watch(database, { poll: 50, timeout: 2000 });
  await settle();
  await closed.close();
  database.options.port[0] = closed.port;
  proxy.swallow();
  await sql('INSERT INTO orders VALUES (1)');
  await until(() => errors.map(({ cause }) => cause.code)).toContain('ECONNREFUSED');
  database.options.port[0] = proxy.port;
  expect(await take(1)).toHaveLength(1);
});

test('postgres.js writes arrive, and its transforms do not touch the feed', async () => {
  const sql = drivers['postgres.js']((await createDatabase(ORDERS)).url, { transform: postgres.pascal });
  const { take } = await watch(sql, { consumer: 'mail' });
  await sql.begin(async (tx) => void (await tx`INSERT INTO orders VALUES (${1}, ${'new'})`));
  expect((await take(1))[0].data.record).toEqual({ id: 1, status: 'new' });
});

test('the feed polls where LISTEN is refused', async () => {
  const { url, sql } = await createDatabase(ORDERS);
  const pool = drivers.pg(url).on('connect', (client) => {
    const query = client.query.bind(client);
    client.query = (text) => query(text.replace(/^LISTEN/, 'REFUSED'));
  });
  const { take, errors } = await watch(pool, { poll: 20 });
  await sql('INSERT INTO orders VALUES (1)');
  await take(1);
  expect(errors).toEqual([]);
});

test('closing gives the connection back', async () => {
  const pool = drivers.pg((await createDatabase(ORDERS)).url);
  await (await watch(pool, { consumer: 'mail' })).rail.close();
  await expect(watch(pool, { tables: ['missing'] })).rejects.toThrow('There is no table "missing"');
  expect(pool.totalCount).toBe(0);
});

test('the feed runs without a global performance object, as on Node 14', async () => {
  const { url, sql } = await createDatabase(ORDERS);
  vi.stubGlobal('performance', undefined);
  onTestFinished(() => vi.unstubAllGlobals());
  const { rail } = await watch(drivers.pg(url), { consumer: 'mail' });
  const [created] = await Promise.all([rail.waitFor('db.**', 45_000), sql('INSERT INTO orders VALUES (1)')]);
  vi.unstubAllGlobals();
  expect(created.id).toBe(1);
});
