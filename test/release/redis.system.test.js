/** Each release and the present code on one Redis, as in a rolling deploy. */
import { describe, expect, onTestFinished, test } from 'vitest';
import { redisLog } from '../../src/redis/index.js';
import { OLD_CLIENTS } from '../redis/old-clients/index.js';
import { collect, createSite, emitAll, range, until } from '../redis/support.js';
import { startClient, startProxied, startServer } from '../socket/support.js';
import { exportsOf, FIRST_RELEASE, RELEASES } from './released.js';

const BOTH = { send: 'job.*', receive: 'job.*' };
const WORKER = { receive: 'job.*', group: 'crew' };

function helpersFor(release) {
  const old = exportsOf(release, '', '/redis', '/socket/server');

  async function startOld(module) {
    const rail = new old.Rail();
    onTestFinished(() => rail.close());
    const [jobs, gaps, errors] = ['job.*', 'rail.redis.gap', 'rail.error'].map((name) => collect(rail, name));
    await rail.attach(module).ready();
    return { rail, jobs, gaps, errors, port: module.port };
  }

  const joinOld = (client, options) => startOld(old.redisBridge(client, options));

  const startOldServer = (site) =>
    startOld(
      old.socketServer({ port: 0, authenticate: (id) => ({ id }), publish: 'down.*', log: old.redisLog(site.direct) }),
    );

  return { joinOld, startOldServer };
}

describe.for(RELEASES)('release $commit', (release) => {
  const { joinOld, startOldServer } = helpersFor(release);

  test("bridges of both versions receive each other's events, with no gap, and store an id once", async () => {
    const site = await createSite('ioredis');
    const before = await joinOld(site.direct, BOTH);
    const present = await site.join(BOTH);
    await before.rail.emitAsync('job.run', 0n, { id: 'row-0' });
    await until(() => present.jobs).toEqual([0n]);
    await present.rail.emitAsync('job.run', 'repeat', { id: 'row-0' });
    await emitAll(present.rail, [1n]);
    await until(() => before.jobs).toEqual([0n, 1n]);
    expect([before, present].flatMap(({ gaps, errors }) => [...gaps, ...errors])).toEqual([]);
  });

  test("a group goes from the release's workers to the present ones and back, with its backlog", async () => {
    const site = await createSite('ioredis');
    await (await joinOld(site.direct, WORKER)).rail.close();
    const sender = await joinOld(site.direct, { send: 'job.*' });
    for (const join of [() => site.join(WORKER), () => joinOld(site.direct, WORKER)]) {
      await emitAll(sender.rail, range(40));
      const worker = await join();
      await until(() => worker.jobs).toEqual(range(40));
      await worker.rail.close();
      expect([worker.gaps, worker.errors]).toEqual([[], []]);
    }
  });

  test("a gap's entry is one gap to the release's readers and workers too", async () => {
    const site = await createSite('ioredis');
    const buses = await Promise.all([BOTH, WORKER].map((options) => joinOld(site.direct, options)));
    await emitAll((await site.join({ send: 'job.*', eventBytes: 100 })).rail, [0, 'x'.repeat(200), 1]);
    for (const bus of buses) await until(() => [bus.jobs, bus.gaps.length, bus.errors]).toEqual([[0, 1], 1, []]);
  });

  test('a client moves between servers of both on one log, with no gap', async () => {
    const site = await createSite('ioredis');
    const before = await startOldServer(site);
    const near = await startProxied(before.port);
    const present = await startServer({ log: redisLog(site.direct) });
    for (const [n, [from, to]] of [
      [before, present],
      [present, before],
    ].entries()) {
      await near.goOffline();
      await emitAll(from.rail, [n], 'down.a');
      near.proxy.targetPort = to.port;
      await near.goOnline();
      await until(() => near.down).toEqual(range(n + 1));
    }
    expect(near.gaps).toEqual([]);
  });

  test("a gap in a shared log reaches the clients of the release's servers", async () => {
    const site = await createSite('ioredis');
    const near = await startClient((await startOldServer(site)).port);
    const present = await startServer({ log: redisLog(site.direct) });
    await emitAll(present.rail, [0, 'x'.repeat(2 ** 21), 1], 'down.a');
    await until(() => [near.down, near.gaps.length]).toEqual([[0, 1], 1]);
  });
});

test('a stream that an old ioredis stored without its keyPrefix is reported, and opens whole once renamed', async () => {
  const site = await createSite('ioredis');
  const client = OLD_CLIENTS['ioredis 5.8'](site.url, { keyPrefix: 'prod:' });
  const { joinOld } = helpersFor(FIRST_RELEASE);
  await (await joinOld(client, WORKER)).rail.close();
  const sender = await joinOld(client, { send: 'job.*' });
  await emitAll(sender.rail, range(3));
  await sender.rail.close();
  const keys = await site.call('KEYS', 'rail*');

  const early = await site.join(WORKER, client);
  expect(early.errors).toMatchObject([{ code: 'INVALID_OPTION', message: expect.stringContaining('rename the keys') }]);
  await early.rail.close();
  for (const key of keys) await site.call('RENAME', key, `prod:${key}`);
  const worker = await site.join(WORKER, client);
  await until(() => worker.jobs).toEqual(range(3));
  expect([worker.gaps, worker.errors]).toEqual([[], []]);
});
