/** Live lists between the second release, which introduced them, and the present code. */
import { describe, expect, onTestFinished, test } from 'vitest';
import * as core from '../../src/index.js';
import * as liveClient from '../../src/live/index.js';
import * as liveServer from '../../src/live/server/index.js';
import * as postgres from '../../src/postgres/index.js';
import * as socketClient from '../../src/socket/index.js';
import * as socketServer from '../../src/socket/server/index.js';
import { drivers, useServer } from '../postgres/servers.js';
import { until } from '../postgres/support.js';
import { startProxy } from '../support/proxy.js';
import { exportsOf, SECOND_RELEASE } from './released.js';

const TODAY = { ...core, ...liveClient, ...liveServer, ...postgres, ...socketClient, ...socketServer };
const RELEASE = exportsOf(SECOND_RELEASE, '', '/live', '/live/server', '/postgres', '/socket', '/socket/server');

const createDatabase = useServer();

const SCHEMA = `CREATE TABLE orders (id int PRIMARY KEY, shop text, item text, placed timestamptz DEFAULT '2026-01-01Z');
  INSERT INTO orders SELECT n, 'north', repeat('x', 200) FROM generate_series(1, 3000) n`;

const LATEST = 'SELECT id, item FROM orders ORDER BY item, id DESC LIMIT 3';

describe.for([
  ['a released client and the present server', RELEASE, TODAY],
  ['the present client and a released server', TODAY, RELEASE],
])('%s', ([, near, far]) => {
  async function start() {
    const { url, sql } = await createDatabase(SCHEMA);
    const feed = far.postgresRecords(drivers.pg(url), { tables: ['orders'] });
    const server = far.socketServer({ port: 0, authenticate: (shop) => ({ shop }) });
    const where = ({ user }) => ({ shop: user.shop });
    const lists = far.liveLists(server, {
      orders: { from: feed, where },
      newest: { from: feed, model: 'orders', where, order: '-id', limit: 2 },
      closed: { from: feed, model: 'orders', where: () => false },
      ...(far === TODAY && { latest: { from: feed, query: (_peer, _params, connection) => connection.query(LATEST) } }),
    });
    const [serverBus, clientBus] = [new far.Rail(), new near.Rail()];
    onTestFinished(() => Promise.all([clientBus.close(), serverBus.close()]));
    await serverBus.attach(feed).attach(server).attach(lists).ready();

    const proxy = await startProxy(server.port);
    onTestFinished(() => proxy.close());
    const reconnect = { minDelay: 2, maxDelay: 20 };
    const client = near.socketClient({ url: `ws://127.0.0.1:${proxy.port}`, auth: 'north', reconnect });
    await clientBus.attach(client).ready();

    function open(name) {
      const list = near.liveList(client, name);
      list.subscribe(() => {});
      return { ...list, rows: () => list.synced().then(() => list.get().rows) };
    }
    return { sql, proxy, lists, open };
  }

  test('keep a list of several pages, and a window, equal to the database', async () => {
    const { sql, open } = await start();
    const [orders, newest] = [open('orders'), open('newest')];
    for (const change of [
      'SELECT 1',
      `INSERT INTO orders VALUES (3001, 'north', 'tea'), (3002, 'south', 'pie')`,
      `UPDATE orders SET shop = 'south' WHERE id = 3001; UPDATE orders SET item = 'bun' WHERE id = 7`,
      'DELETE FROM orders WHERE id > 2000',
      'TRUNCATE orders',
    ]) {
      await sql(change);
      const expected = await sql(`SELECT * FROM orders WHERE shop = 'north' ORDER BY id`);
      expect(await orders.rows()).toEqual(expected);
      expect(await newest.rows()).toEqual(expected.slice(-2).reverse());
      await until(() => [orders.get().status, newest.get().status]).toEqual(['live', 'live']);
    }
  });

  test('resume a list after a cut, without loading it again', async () => {
    const { sql, proxy, lists, open } = await start();
    const orders = open('orders');
    await orders.rows();
    proxy.refusing = true;
    proxy.cut();
    await until(() => orders.get().status).toBe('stale');
    await sql('DELETE FROM orders WHERE id = 1');
    proxy.refusing = false;
    expect([(await orders.rows())[0].id, lists.stats.loads]).toEqual([2, 1]);
  });

  // A released server has no queries.
  if (far === TODAY) {
    test('keep a query equal to the database as its rows change places', async () => {
      const { sql, open } = await start();
      const latest = open('latest');
      for (const change of ['SELECT 1', `UPDATE orders SET item = 'bun' WHERE id IN (7, 2998)`]) {
        await sql(change);
        expect(await latest.rows()).toEqual(await sql(LATEST));
      }
    });
  }

  test('say why a list has failed', async () => {
    const { open } = await start();
    const failing = [open('closed'), open('missing')];
    await until(() => failing.map((list) => list.get().error?.code)).toEqual(['FORBIDDEN', 'UNKNOWN_LIST']);
  });
});
