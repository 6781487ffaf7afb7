/** Each way in which an event can be lost before Redis or in it, and the gap that reports it. */
import { describe, expect, test } from 'vitest';
import { redisBridge, redisLog } from '../../../src/redis/index.js';
import { collect, createBus, startClient, startProxied, startServer } from '../../socket/support.js';
import { CLIENTS, createSite, emitAll, range, until } from '../support.js';

const SENDER = { send: 'job.*' };
const READER = { receive: 'job.*' };
const WORKER = { receive: 'job.*', group: 'crew' };

const reasons = ({ gaps }) => gaps.map(({ reason, upstream }) => (upstream ? 'upstream' : reason));

describe('Redis restarts from an older snapshot', () => {
  /** Job 0 is in the snapshot. Job 1 is confirmed after it, and its sender closes before Redis loses it. */
  async function loseJob(site) {
    const sender = await site.join(SENDER);
    await emitAll(sender.rail, [0]);
    const snapshot = await site.save();
    await emitAll(sender.rail, [1]);
    await sender.rail.close();
    await site.kill();
    await site.restart(snapshot);
  }

  test('a group that was not running gets one gap, and all that is left', async () => {
    const site = await createSite('ioredis');
    await (await site.join(WORKER)).rail.close();
    await loseJob(site);
    await emitAll((await site.join(SENDER)).rail, [2]);
    const worker = await site.join(WORKER);
    await until(() => worker.jobs).toEqual([0, 2]);
    expect(reasons(worker)).toEqual(['reset']);
  });

  test.for([
    ['a worker', WORKER],
    ['a reader', READER],
  ])('%s that was cut off gets one gap, though nothing is written after it', async ([, options]) => {
    const site = await createSite('node-redis');
    const bus = await site.join(options, site.proxied);
    site.goDown();
    await loseJob(site);
    site.comeBack();
    await until(() => [bus.jobs, reasons(bus)]).toEqual([[0], ['reset']]);
    await emitAll((await site.join(SENDER)).rail, [2]);
    await until(() => bus.jobs).toEqual([0, 2]);
    expect(reasons(bus)).toEqual(['reset']);
  });

  test('a client that was disconnected gets a gap', async () => {
    const site = await createSite('ioredis');
    const first = await startServer({ log: redisLog(site.direct) });
    const near = await startProxied(first.port);
    await near.goOffline();
    const snapshot = await site.save();
    await emitAll(first.rail, [0], 'down.a');
    await first.rail.close();
    await site.kill();
    await site.restart(snapshot);
    near.proxy.targetPort = (await startServer({ log: redisLog(site.direct) })).port;
    await near.goOnline();
    await until(() => near.gaps).toHaveLength(1);
  });
});

test('a replica that lacks a confirmed job is promoted: a reader and a group get one gap, and carry on', async () => {
  const [site, replica] = await Promise.all([createSite('ioredis'), createSite('ioredis')]);
  await site.call('CONFIG', 'SET', 'repl-diskless-sync-delay', '0');
  await replica.call('REPLICAOF', '127.0.0.1', new URL(site.url).port);
  const sender = await site.join(SENDER, site.proxied);
  const buses = await Promise.all([READER, WORKER].map((options) => site.join(options, site.proxied)));
  await emitAll(sender.rail, [0]);
  await until(() => buses.map(({ jobs }) => jobs)).toEqual([[0], [0]]);
  await until(() => replica.call('HGET', 'rail:state', 'place:crew')).toContain(
    await site.call('HGET', 'rail:state', 'last'),
  );

  await replica.call('REPLICAOF', 'NO', 'ONE');
  site.goDown();
  await emitAll((await site.join(SENDER)).rail, [1]);
  site.proxy.targetPort = +new URL(replica.url).port;
  site.comeBack();
  await emitAll(sender.rail, [2]);
  for (const bus of buses) await until(() => [[...new Set(bus.jobs)], reasons(bus)]).toEqual([[0, 2], ['reset']]);
});

test('a worker takes nothing while a module that will listen is still connecting', async () => {
  const site = await createSite('ioredis');
  await emitAll((await site.join(SENDER)).rail, range(3));
  const { rail } = createBus();
  let jobs;
  rail.attach(redisBridge(site.direct, { ...WORKER, start: 'oldest' })).attach({
    name: 'slow',
    async connect() {
      await rail.ready('redis:crew');
      // By the time that a second group has had the jobs, this one would have too.
      const other = await site.join({ ...WORKER, group: 'other', start: 'oldest' });
      await until(() => other.jobs).toEqual(range(3));
      jobs = collect(rail, 'job.*');
    },
  });
  await until(() => jobs).toEqual(range(3));
});

test('a Redis user who may not run INFO works, and does not affect users who may', async () => {
  const site = await createSite('ioredis');
  await site.call('ACL', 'SETUSER', 'app', 'on', '>secret', '~*', '+@all', '-info');
  const limited = CLIENTS.ioredis(site.url, { username: 'app', password: 'secret', enableReadyCheck: false });
  const reader = await site.join(READER, limited);
  for (const [n, client] of [limited, site.direct, limited].entries()) {
    await emitAll((await site.join(SENDER, client)).rail, [n]);
  }
  await until(() => reader.jobs).toEqual(range(3));
  expect([reader.gaps, reader.errors]).toEqual([[], []]);
});

test('a full Redis refuses writes until maxLength is lowered, and then takes them', async () => {
  const site = await createSite('ioredis');
  const first = await site.join({ ...SENDER, timeout: 1000 });
  await emitAll(first.rail, Array(80).fill('x'.repeat(100_000)));
  await site.call('CONFIG', 'SET', 'maxmemory', '5mb');
  first.rail.emit('job.run', 'refused');
  await until(() => first.errors.join()).toContain('OOM');
  expect(await site.call('XLEN', 'rail')).toBe(80);

  const [second, reader] = await Promise.all([site.join({ ...SENDER, maxLength: 5 }), site.join(READER)]);
  await emitAll(second.rail, ['taken']);
  await until(() => reader.jobs).toEqual(['taken', 'refused']);
  expect([second.errors, reader.gaps]).toEqual([[], []]);
});

describe('an event lost before it reaches the stream', () => {
  test('becomes a gap, in order, for the readers and groups that would have received it', async () => {
    const site = await createSite('ioredis');
    const lists = [{ send: '**', eventBytes: 100 }, READER, WORKER, { receive: 'note' }];
    const [sender, reader, worker, other] = await Promise.all(lists.map((each) => site.join(each)));
    for (const bus of [reader, worker]) bus.rail.on('rail.redis.gap', () => void bus.jobs.push('gap'));
    await emitAll(sender.rail, [0, 'x'.repeat(200), 1]);
    const noted = other.rail.waitFor('note', 40_000);
    sender.rail.emit('note');
    await noted;
    await until(() => [reader.jobs, worker.jobs]).toEqual(Array(2).fill([0, 'gap', 1]));
    expect(worker.gaps).toEqual([{ reason: 'trimmed', upstream: true, stream: 'rail', group: 'crew' }]);
    expect([other.gaps, sender.gaps, worker.dead]).toEqual([[], [], []]);
  });

  test("a feed's gap reaches the buses that receive any of its bus's events, and does not come back", async () => {
    const site = await createSite('ioredis');
    const lists = [{ ...SENDER, ...READER }, { ...SENDER, ...READER }, { receive: 'note' }, { send: 'note' }];
    const [sender, reader, other, noter] = await Promise.all(lists.map((each) => site.join(each)));
    await sender.rail.emitAsync('rail.db.gap', { reason: 'pruned', consumer: null, models: ['jobs'] });
    await until(() => reasons(reader)).toEqual(['upstream']);
    const noted = other.rail.waitFor('note', 40_000);
    await emitAll(reader.rail, [1]);
    noter.rail.emit('note');
    await noted;
    expect([await site.call('XLEN', 'rail'), other.gaps, sender.gaps]).toEqual([3, [], []]);
  });

  test("passes on the gap of a socket client, whose events the bus sends, to another process's clients", async () => {
    const site = await createSite('ioredis');
    const [origin, edge] = await Promise.all([startServer(), startServer()]);
    const relay = await startClient(origin.port);
    await relay.rail.attach(redisBridge(site.direct, { send: 'down.*' })).ready();
    await edge.rail.attach(redisBridge(site.direct, { receive: 'down.*' })).ready();
    const near = await startClient(edge.port);
    await emitAll(origin.rail, [() => {}, 1], 'down.a');
    await until(() => [near.down, near.gaps.length]).toEqual([[1], 1]);
  });

  test('uses bounded space in a full queue, however many event names are lost', async () => {
    const site = await createSite('ioredis');
    const [sender, reader] = await Promise.all([
      site.join({ ...SENDER, pendingBytes: 1000 }, site.proxied),
      site.join({ receive: 'job.499' }),
    ]);
    site.goDown();
    for (const n of range(500)) sender.rail.emit(`job.${n}`);
    site.comeBack();
    await until(() => reasons(reader)).toEqual(['upstream']);
    expect(await site.call('XLEN', 'rail')).toBeLessThan(120);
  });
});

test('a plugin that wraps emit and drops the context causes no loop', async () => {
  const site = await createSite('ioredis');
  const lists = [
    { ...SENDER, ...READER },
    { ...SENDER, ...READER },
    { ...SENDER, ...WORKER },
  ];
  const buses = await Promise.all(lists.map((each) => site.join(each)));
  for (const { rail } of buses) {
    for (const method of ['emit', 'emitAsync']) {
      const original = rail[method].bind(rail);
      rail[method] = (event, data) => original(event, data);
    }
  }
  for (const [n, { rail }] of buses.entries()) {
    await emitAll(rail, [n]);
    // The worker's own job goes to the stream alone, and so comes to each bus once as well.
    await until(() => buses.map(({ jobs }) => jobs)).toEqual(Array(3).fill(range(n + 1)));
  }
  expect(await site.call('XLEN', 'rail')).toBe(3);
});
