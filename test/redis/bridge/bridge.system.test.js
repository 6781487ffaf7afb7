import { RESP_TYPES } from 'redis';
import { describe, expect, test } from 'vitest';
import { redisBridge } from '../../../src/redis/index.js';
import { createBus } from '../../socket/support.js';
import { freePort } from '../../support/machine.js';
import { CLIENTS, collect, createSite, emitAll, range, until } from '../support.js';

const BOTH = { send: 'job.*', receive: 'job.*' };
const SENDER = { send: 'job.*' };
const READER = { receive: 'job.*' };

describe.for(Object.keys(CLIENTS))('%s', (kind) => {
  test('events reach every other process once and in order, and never loop', async () => {
    const site = await createSite(kind);
    const [a, b, c] = await Promise.all(range(3).map(() => site.join(BOTH)));
    for (const n of range(10_000)) a.rail.emit('job.run', n);
    await until(() => b.jobs.length).toBe(10_000);
    b.rail.emit('job.run', 10_000);
    for (const { jobs } of [a, b, c]) await until(() => jobs).toEqual(range(10_001));
    expect(await site.call('XLEN', 'rail')).toBe(10_001);
  });

  test('data keeps its types, and meta.id is the same everywhere', async () => {
    const site = await createSite(kind);
    const [a, b, c] = await Promise.all(range(3).map(() => site.join(BOTH)));
    const [metasB, metasC] = [b, c].map(({ rail }) => {
      const metas = [];
      rail.on('job.*', (_, meta) => void metas.push(meta));
      return metas;
    });
    const data = {
      at: new Date(5),
      big: 2n ** 70n,
      map: new Map([[1, NaN]]),
      bytes: Buffer.from([1]),
      text: '\ud800é\n',
    };
    data.self = data;
    a.rail.emit('job."x\\', data, { id: 'given' });
    a.rail.emit('job.run');
    await until(() => metasB.length + metasC.length).toBe(4);
    expect(b.jobs[0]).toEqual(data);
    expect(metasB[0]).toMatchObject({ event: 'job."x\\', id: 'given', origin: 'redis' });
    expect(metasB[1].id).toEqual(expect.any(String));
    expect(metasC).toEqual(metasB);
  });

  test('only listed events are sent, and requests never are', async () => {
    const site = await createSite(kind);
    const a = await site.join({ send: '**' });
    const b = await site.join({ receive: 'job.run' });
    const heard = collect(b.rail, '**');
    a.rail.handle('job.run', () => 'here');
    await a.rail.request('job.run', 0);
    a.rail.emit('rail.custom', 1);
    a.rail.emit('job.other', 2);
    a.rail.emit('job.run', 3);
    await until(() => heard).toEqual([3]);
    expect(await site.call('XLEN', 'rail')).toBe(2);
  });

  test('a repeat of an event with the same meta.id is stored once', async () => {
    const site = await createSite(kind);
    const [a, b, reader] = await Promise.all([site.join(SENDER), site.join(SENDER), site.join(READER)]);
    for (const { rail } of [a, b]) await rail.emitAsync('job.run', 1, { id: 'row-1' });
    await a.rail.emitAsync('job.other', 2, { id: 'row-1' });
    await until(() => reader.jobs).toEqual([1, 2]);
  });

  test('a burst is written in a few round trips, and the stream and its ids are trimmed', async () => {
    const site = await createSite(kind);
    const { rail } = await site.join({ ...SENDER, maxLength: 100 });
    await site.call('CONFIG', 'RESETSTAT');
    await emitAll(rail, range(5000));
    expect(await site.call('INFO', 'commandstats')).toContain('cmdstat_eval:calls=2,');
    for (const n of range(350)) await rail.emitAsync('job.run', n, { id: `${n}` });
    const sizes = [
      ['XLEN', 'rail'],
      ['SCARD', 'rail:seen'],
      ['SCARD', 'rail:seen:older'],
    ];
    expect(await Promise.all(sizes.map((command) => site.call(...command)))).toEqual([100, 50, 100]);
  });

  test('Redis restarts empty: there is one gap, and what was emitted meanwhile arrives', async () => {
    const site = await createSite(kind);
    const [a, b] = await Promise.all([site.join(SENDER), site.join(READER)]);
    await emitAll(a.rail, [0]);
    await until(() => b.jobs).toEqual([0]);
    await site.kill();
    const stored = emitAll(a.rail, [1, 2]);
    await site.restart();
    await stored;
    await until(() => b.jobs).toEqual([0, 1, 2]);
    expect(b.gaps).toEqual([{ reason: 'reset', stream: 'rail', group: null }]);
  });

  test('a loss is announced even if nothing is written after it', async () => {
    const site = await createSite(kind);
    const [a, b] = await Promise.all([site.join(SENDER), site.join(READER, site.proxied)]);
    site.goDown();
    await emitAll(a.rail, [0]);
    await site.call('DEL', 'rail');
    site.comeBack();
    await until(() => b.gaps).toMatchObject([{ reason: 'trimmed' }]);
    await site.call('FLUSHALL');
    await until(() => b.gaps).toMatchObject([{}, { reason: 'reset' }]);
    await emitAll(a.rail, [1]);
    await until(() => b.jobs).toEqual([1]);
    expect(b.gaps).toHaveLength(2);
  });

  test('a reader whose next entry was trimmed gets a gap first, and one whose entry remains does not', async () => {
    const site = await createSite(kind);
    const [a, b] = await Promise.all([site.join({ ...SENDER, maxLength: 5 }), site.join(READER, site.proxied)]);
    b.rail.on('rail.redis.gap', ({ reason }) => b.jobs.push(reason));
    for (const [values, expected] of [
      [range(5), range(5)],
      [range(6), ['trimmed', 1, 2, 3, 4, 5]],
    ]) {
      site.goDown();
      await emitAll(a.rail, values);
      site.comeBack();
      await until(() => b.jobs).toEqual(expected);
      b.jobs.length = 0;
    }
  });

  test('while Redis is down emits queue up to a bound, then fail visibly; none is lost or doubled', async () => {
    const site = await createSite(kind);
    const [a, b] = await Promise.all([site.join({ ...SENDER, pendingBytes: 2000 }, site.proxied), site.join(READER)]);
    site.goDown();
    for (const n of range(20)) a.rail.emit('job.run', n);
    const refused = a.errors.splice(0);
    expect(refused[0]).toMatchObject({
      code: 'OVERFLOW',
      message: expect.stringContaining('2000 bytes wait for Redis'),
    });
    await until(() => a.errors.length).toBe(1);
    site.comeBack();
    await until(() => b.jobs).toEqual(range(20 - refused.length));
    expect(b.jobs.length).toBeGreaterThan(5);
    await until(() => b.gaps).toEqual([{ reason: 'trimmed', upstream: true, stream: 'rail', group: null }]);
  });

  test('a write whose answer is lost is stored once, and a stalled reader carries on', async () => {
    const site = await createSite(kind);
    const [a, b] = await Promise.all(
      [SENDER, READER].map((lists) => site.join({ ...lists, timeout: 1000 }, site.proxied)),
    );
    await emitAll(a.rail, [0]);
    await until(() => b.jobs).toEqual([0]);
    site.proxy.swallow(['down']);
    await emitAll(a.rail, [1, 2]);
    await emitAll(a.rail, [3]);
    await until(() => b.jobs).toEqual(range(4));
    expect([a.errors[0].code, b.errors[0].code, b.gaps]).toEqual(['TIMEOUT', 'TIMEOUT', []]);
  });

  test('nothing is lost or doubled while connections are cut again and again', async () => {
    const site = await createSite(kind);
    const [a, b] = await Promise.all([SENDER, READER].map((lists) => site.join(lists, site.proxied)));
    let chunks = 0;
    site.proxy.onData = () => ++chunks % 23 === 0 && site.proxy.cut();
    for (const round of range(60))
      await emitAll(
        a.rail,
        range(50).map((n) => round * 50 + n),
      );
    await until(() => b.jobs).toEqual(range(3000));
    expect([site.proxy.connections > 10, b.gaps]).toEqual([true, []]);
  });

  test("another writer's malformed entries are reported and skipped, and its good ones are taken", async () => {
    const site = await createSite(kind);
    const [a, b] = await Promise.all([site.join(SENDER), site.join(READER)]);
    const body = '{"event":"job.run","data":"foreign"}';
    for (const fields of [
      ['hello', 'world'],
      ['rail', '1'],
      ['rail', '1', 'body', 'secret'],
      ['rail', '1', 'body', '{"event":"job.run","id":{},"data":1}'],
      ['rail', '1', 'body', '{"event":"job.run","data":{"$rail":["secret"]}}'],
      ['rail', '2', 'body', body],
      ['rail', '1', 'body', '{"event":"rail.error","data":{}}'],
      ['rail', '1', 'body', body],
    ]) {
      await site.call('XADD', 'rail', '*', ...fields);
    }
    await emitAll(a.rail, ['ours']);
    await until(() => b.jobs).toEqual(['foreign', 'ours']);
    expect(b.errors.map(({ code }) => code).sort()).toEqual([
      ...Array(5).fill('MALFORMED_ENTRY'),
      'UNSUPPORTED_VERSION',
    ]);
    expect([b.errors.join().includes('secret'), b.gaps]).toEqual([false, []]);
  });

  test('data that cannot be encoded, or is too large, fails only that event', async () => {
    const site = await createSite(kind);
    const [a, b] = await Promise.all([site.join({ ...SENDER, eventBytes: 100 }), site.join(READER)]);
    await emitAll(a.rail, [{ call() {} }, 'é'.repeat(50), 1]);
    await until(() => b.jobs).toEqual([1]);
    expect(a.errors).toMatchObject([{ path: 'data.call' }, { code: 'TOO_LARGE' }]);
  });

  test('closing writes what waits, and leaves no connection', async () => {
    const site = await createSite(kind);
    const { rail, errors } = createBus();
    rail.attach(redisBridge(site.direct, BOTH)).emit('job.run', 1);
    await rail.close();
    await rail.attach(redisBridge(site.direct, BOTH)).ready();
    rail.emit('job.run', 2);
    await rail.close();
    expect([await site.call('XLEN', 'rail'), errors]).toEqual([2, []]);
    await until(() => site.call('INFO', 'clients')).toContain('connected_clients:1\r');
  });

  test("the client's keyPrefix is put before every key", async () => {
    const site = await createSite(kind);
    const client = CLIENTS[kind](site.url, { keyPrefix: 'app:' });
    const [a, b] = await Promise.all([SENDER, READER].map((lists) => site.join(lists, client)));
    await emitAll(a.rail, [1]);
    await until(() => b.jobs).toEqual([1]);
    expect((await site.call('KEYS', '*')).filter((key) => !key.startsWith('app:rail'))).toEqual([]);
  });

  test.for(['rail:seen', 'rail:seen:older'])('a write that fails on %s stores no part of itself', async (key) => {
    const site = await createSite(kind);
    const [a, b] = await Promise.all([site.join(SENDER), site.join(READER)]);
    await site.call('SET', key, 'text');
    a.rail.emit('job.run', 0);
    const stored = a.rail.emitAsync('job.run', 1, { id: 'given' });
    await until(() => a.errors.join()).toContain('WRONGTYPE');
    await site.call('DEL', key);
    await stored;
    await until(() => b.jobs).toContain(1);
    expect([b.jobs, b.gaps]).toEqual([[0, 1], []]);
  });

  test('a bridge emits nothing more once a listener has detached it', async () => {
    const site = await createSite(kind);
    const [a, b] = await Promise.all([site.join(SENDER), site.join(READER)]);
    b.rail.on('job.run', () => b.rail.detach('redis'));
    await emitAll(a.rail, range(3));
    await until(() => b.jobs).toContain(0);
    expect(b.jobs).toEqual([0]);
  });

  test('ready() names the cause if Redis is unreachable, or the key is not a stream', async () => {
    const site = await createSite(kind);
    await expect(site.join(BOTH, CLIENTS[kind](`redis://127.0.0.1:${await freePort()}`))).rejects.toThrow(
      'ECONNREFUSED',
    );
    await site.call('SET', 'rail', 'text');
    await expect(site.join(BOTH)).rejects.toThrow('WRONGTYPE');
  });
});

test.for([
  ['ioredis', { protocol: 2, keyPrefix: 'app:', db: 3, commandTimeout: 1 }],
  ['ioredis', { protocol: 3, replyMapping: 'resp3' }],
  ['node-redis', { RESP: 2, database: 3 }],
  ['node-redis', { RESP: 3, commandOptions: { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } } }],
])('%s works with %j, and is left as it was', async ([kind, options]) => {
  const site = await createSite(kind);
  const client = CLIENTS[kind](site.url, options);
  const [a, b, c] = await Promise.all(
    [SENDER, READER, { ...READER, group: 'g' }].map((lists) => site.join(lists, client)),
  );
  await emitAll(a.rail, [1]);
  await until(() => [b.jobs, c.jobs]).toEqual([[1], [1]]);
  expect([a.errors, b.errors, c.errors]).toEqual([[], [], []]);
  expect(client.status ?? client.isOpen).toBe(kind === 'ioredis' ? 'wait' : false);
});
