import Redis from 'ioredis';
import { createClient } from 'redis';
import { onTestFinished } from 'vitest';
import { redisBridge } from '../../src/redis/index.js';
import { collect, createBus } from '../socket/support.js';
import { startProxy } from '../support/proxy.js';
import { startRedis } from '../support/redis.js';

export { collect, range, until } from '../socket/support.js';

/** These clients never connect, because Rail only copies their settings. */
export const CLIENTS = {
  ioredis: (url, options) => new Redis(url, { lazyConnect: true, ...options }),
  'node-redis': (url, options) => createClient({ url, ...options }),
};

/** A Redis server for one test, with a proxy in front of it and `call` for looking at it. `kind` may make clients. */
export async function createSite(kind) {
  const create = CLIENTS[kind] ?? kind;
  let server = await startRedis();
  const { port, url } = server;
  const proxy = await startProxy(port);
  const admin = new Redis(url, { retryStrategy: () => 10, maxRetriesPerRequest: null }).on('error', () => {});
  onTestFinished(async () => {
    admin.disconnect();
    await Promise.all([proxy.close(), server.stop()]);
  });
  const site = {
    url,
    proxy,
    direct: create(url),
    proxied: create(`redis://127.0.0.1:${proxy.port}`),
    call: (...command) => admin.call(...command),
    goDown() {
      proxy.refusing = true;
      proxy.cut();
    },
    comeBack: () => (proxy.refusing = false),
    kill: () => server.stop('SIGKILL'),
    save: () => admin.call('SAVE').then(() => server.snapshot()),
    restart: async (snapshot) => (server = await startRedis(port, snapshot)),
    /** A bus with a bridge, and the data of the `job.*` events that its listeners hear. */
    async join(options, client = site.direct) {
      const bus = createBus();
      const [jobs, gaps, dead] = ['job.*', 'rail.redis.gap', 'rail.redis.dead'].map((name) => collect(bus.rail, name));
      await bus.rail.attach(redisBridge(client, options)).ready();
      return { ...bus, jobs, gaps, dead };
    },
  };
  return site;
}

export const emitAll = (rail, values, event = 'job.run') =>
  Promise.all(values.map((value) => rail.emitAsync(event, value)));
