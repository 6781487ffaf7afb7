import Redis from 'ioredis';
import { createClientPool, createCluster, createMultiDbClient, createSentinel } from 'redis';
import { expect, test } from 'vitest';
import { redisBridge, redisLog } from '../../src/redis/index.js';

const redis = new Redis({ lazyConnect: true });

test.for([
  [undefined, 'Options must be an object'],
  [{}, "'send'"],
  [{ send: 'rail.error' }, "'send'"],
  [{ send: 'a', steam: 'x' }, "Unknown option 'steam'"],
  [{ send: 'a', stream: '' }, "'stream'"],
  [{ send: 'a', maxLength: 0.5 }, "'maxLength'"],
  [{ send: 'a', group: 'g' }, "'receive'"],
  [{ receive: 'a', prefetch: 2 }, "given with 'group'"],
  [{ receive: 'a', group: 'g', tries: 0 }, "'tries'"],
  [{ receive: 'a', group: 'g', start: '$' }, "'start'"],
])('a bridge refuses %j', ([options, message]) => {
  expect(() => redisBridge(redis, options)).toThrow(
    expect.objectContaining({ code: 'INVALID_OPTION', message: expect.stringContaining(message) }),
  );
});

test('anything but a client for one server is refused', () => {
  expect(() => redisLog('redis://127.0.0.1')).toThrow('an ioredis or node-redis client');
  expect(() => redisLog(new Redis.Cluster([], { lazyConnect: true }))).toThrow('Cluster is not supported');
  expect(() => redisLog(createCluster({ rootNodes: [] }))).toThrow('Cluster is not supported');
});

test("node-redis's clients for several servers are refused by name", () => {
  const sentinel = createSentinel({ name: 'main', sentinelRootNodes: [{ host: '127.0.0.1', port: 1 }] });
  expect(() => redisBridge(sentinel, { send: 'a' })).toThrow('createSentinel is not supported');
  const { client } = createMultiDbClient({ databases: [{ options: { url: 'redis://127.0.0.1:1' } }] });
  expect(() => redisLog(client)).toThrow('multi-database client is not supported');
  expect(() => redisLog(createClientPool())).toThrow('an ioredis or node-redis client');
});
