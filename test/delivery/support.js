/** Sets up a database, a Redis, and any number of servers and tabs. One row has a version that counts its changes. */
import Redis from 'ioredis';
import pg from 'pg';
import { afterAll, beforeAll } from 'vitest';
import { Rail } from '../../src/index.js';
import { postgresRecords } from '../../src/postgres/index.js';
import { redisBridge, redisLog } from '../../src/redis/index.js';
import { socketClient } from '../../src/socket/index.js';
import { socketServer } from '../../src/socket/server/index.js';
import { collect } from '../socket/support.js';
import { startPostgres } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';
import { startRedis } from '../support/redis.js';

export const ROWS = 'db.orders.*';

/**
 * Starts the stores for a test file, and returns a function that gives each test an isolated set-up, called a world.
 */
export function useWorlds() {
  const stores = { count: 0 };
  beforeAll(async () => {
    [stores.postgres, stores.redis] = await Promise.all([startPostgres(), startRedis()]);
  });
  afterAll(() => Promise.all([stores.postgres.stop(), stores.redis.stop()]));
  return (context) => createWorld(stores, context);
}

async function createWorld(stores, { expect, onTestFinished }) {
  const schema = `world_${++stores.count}`;
  const ends = [];
  onTestFinished(async () => {
    for (const end of ends.reverse()) await end();
  });
  const own = (thing, end) => (ends.push(() => end(thing)), thing);
  const proxyTo = async (port) => own(await startProxy(port), (proxy) => proxy.close());
  const createBus = () => own(new Rail({ history: 0 }), (rail) => rail.close());
  const until = (read) => expect.poll(read, { timeout: 40_000, interval: 10 });

  const createPool = (connectionString) =>
    own(
      new pg.Pool({ connectionString }).on('error', () => {}),
      (each) => each.end(),
    );

  const pool = createPool(stores.postgres.url);
  await pool.query(`CREATE SCHEMA ${schema};
    CREATE TABLE ${schema}.orders (id integer PRIMARY KEY, version integer, tenant text, note text);
    INSERT INTO ${schema}.orders VALUES (1, 0, 'ann', '')`);

  const watched = { tables: [`${schema}.orders`], schema: `${schema}_feed` };
  const world = {
    until,
    /** The version of the latest write that has started. */
    version: 0,
    write: (note = '') => pool.query(`UPDATE ${schema}.orders SET version = $1, note = $2`, [++world.version, note]),
    query: (text) => pool.query(text.replaceAll('$feed', `${schema}_feed`).replaceAll('$orders', `${schema}.orders`)),

    /** Creates a server's adapters, each from `true` or extra options. `start` attaches the named ones in order. */
    async createServer({ consumer, bridge, log, feed, socket } = {}) {
      const toRedis = await proxyTo(stores.redis.port);
      const toPostgres = await proxyTo(+new URL(stores.postgres.url).port);
      const database = createPool(Object.assign(new URL(stores.postgres.url), { port: toPostgres.port }).href);
      const rail = createBus();
      ends.push(() => void (toRedis.refusing = toPostgres.refusing = false));
      const redis = new Redis(toRedis.port, '127.0.0.1', { lazyConnect: true });
      const stream = schema;
      const modules = {
        socket: socketServer({
          port: 0,
          authenticate: (id) => ({ id }),
          publish: ROWS,
          ...(log && { log: redisLog(redis, { stream }) }),
          ...socket,
        }),
        bridge: bridge && redisBridge(redis, { stream, send: ROWS, receive: ROWS, ...bridge }),
        ownFeed: postgresRecords(database, { ...watched, name: 'own' }),
        feed: postgresRecords(database, {
          ...watched,
          ...(consumer && { consumer: 'web' }),
          ...feed,
        }),
      };
      const server = {
        rail,
        errors: collect(rail, 'rail.error'),
        gaps: collect(rail, 'rail.redis.gap'),
        heard: collect(rail, ROWS),
        get port() {
          return modules.socket.port;
        },
        async start(order = ['socket', 'bridge', 'feed']) {
          for (const part of order) if (modules[part]) await rail.attach(modules[part]).ready();
          return server;
        },
        loseRedis: () => ((toRedis.refusing = true), toRedis.cut()),
        crash: () => [toRedis, toPostgres].forEach((proxy) => Object.assign(proxy, { refusing: true }).cut()),
        regainRedis: () => (toRedis.refusing = false),
      };
      return server;
    },
    startServer: async (parts, order) => (await world.createServer(parts)).start(order),

    /** A client that loads the row when it opens and after each gap, and otherwise trusts its events. */
    async openTab(server, options) {
      const proxy = await proxyTo(server.port);
      const rail = createBus();
      const url = `ws://127.0.0.1:${proxy.port}`;
      const client = socketClient({
        url,
        auth: 'ann',
        receive: ROWS,
        reconnect: { minDelay: 5, maxDelay: 50 },
        ...options,
      });
      const tab = {
        rail,
        client,
        /** Versions and the word 'gap', as they came. */
        trace: [],
        version: world.version,
        /** Versions that arrived twice, out of order, or after missing versions that no gap announced. */
        wrong: [],
        gaps: () => tab.trace.filter((item) => item === 'gap').length,
        isCurrent: () => until(() => tab.version === world.version || tab.trace).toBe(true),
        async leave() {
          proxy.refusing = true;
          proxy.cut();
          await until(() => client.state).toBe('connecting');
        },
        async comeTo({ port }) {
          Object.assign(proxy, { targetPort: port, refusing: false });
          await until(() => client.state).toBe('open');
        },
      };
      rail.on(ROWS, ({ record: { version } }) => {
        if (version > tab.version + 1 || version <= tab.trace.at(-1)) tab.wrong.push(version);
        tab.trace.push(version);
        tab.version = version;
      });
      rail.on('rail.socket.gap', () => {
        tab.trace.push('gap');
        tab.version = world.version;
      });
      await rail.attach(client).ready();
      return tab;
    },
  };
  return world;
}
