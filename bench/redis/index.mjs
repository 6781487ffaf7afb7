/**
 * Events from one server process to another through a local Redis that keeps nothing on disk. A round is 50,000 small
 * events in bursts of 100 a tick, counted in order, after one round unmeasured. socket.io sends with `serverSideEmit`,
 * and its stream is given Rail's default length, so that neither is trimmed under its reader.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { startRedis } from '../../test/support/redis.js';
import { rate, startSide } from '../support/side.mjs';

const EVENTS = 50_000;
const RATE = { unit: 'events/s', better: 'higher' };
const AGAINST = { libraries: ['rail', 'socket.io'], baseline: 'socket.io', target: 2 };

const CASES = [
  { name: 'redis: between two servers, ioredis', client: 'ioredis', ...AGAINST },
  { name: 'redis: between two servers, node-redis', client: 'node-redis', ...AGAINST },
  { name: 'redis: to one worker of a group, ioredis', client: 'ioredis', libraries: ['rail'], group: 'workers' },
];

async function startPair(library, client, group = '') {
  const redis = await startRedis();
  const sides = [0, 1].map(() => startSide(new URL('side.mjs', import.meta.url), library, client, redis.url, group));
  await Promise.all(sides.map((side, index) => side.call('join', index === 1)));
  // socket.io's adapter does not say when it has begun to read.
  await sleep(500);
  return {
    round: () => rate(...sides, EVENTS),
    stop: () => Promise.all(sides.map((side) => side.stop())).then(() => redis.stop()),
  };
}

export default async ({ wants, measure }) => {
  for (const { libraries, client, group, ...settings } of CASES.filter(({ name }) => wants(name))) {
    const pairs = await Promise.all(libraries.map((library) => startPair(library, client, group)));
    try {
      for (const pair of pairs) await pair.round();
      const contenders = Object.fromEntries(libraries.map((library, index) => [library, pairs[index].round]));
      await measure({ ...RATE, ...settings, contenders });
    } finally {
      await Promise.all(pairs.map((pair) => pair.stop()));
    }
  }
};
