import { describe, expect, onTestFinished, test } from 'vitest';
import { redisBridge, redisLog } from '../../src/redis/index.js';
import { collect, openRaw, startProxied, startServer } from '../socket/support.js';
import { CLIENTS, createSite, emitAll, range, until } from './support.js';

const SHARED = ['down.*', 'both.*'];

async function startTwo(kind, { bridged, ...options } = {}) {
  const site = await createSite(kind);
  const [a, b] = await Promise.all(
    [site.direct, site.proxied].map(async (client) => {
      const far = await startServer({ log: redisLog(client, options) });
      if (bridged) await far.rail.attach(redisBridge(client, { send: SHARED, receive: SHARED })).ready();
      return far;
    }),
  );
  const near = await startProxied(a.port);
  const comeTo = ({ port }) => {
    near.proxy.targetPort = port;
    return near.goOnline();
  };
  return { site, a, b, near, comeTo };
}

describe.for(Object.keys(CLIENTS))('%s', (kind) => {
  test("a session's changes are applied in order, expire, and are read by another server", async () => {
    const site = await createSite(kind);
    const [one, other] = [redisLog(site.direct), redisLog(site.direct)];
    for (const log of [one, other]) {
      onTestFinished(() => log.close());
      await log.open({ entries() {}, gap() {}, error() {} });
    }
    const save = (changes) => one.saveSession('peer', new Map(Object.entries(changes)), 600_000);
    await Promise.all([save({ a: '1', b: '2', empty: '' }), save({ a: undefined }), save({ b: '3' }), save({})]);

    expect(Object.fromEntries(await other.loadSession('peer'))).toEqual({ b: '3', empty: '' });
    expect([...(await other.loadSession('unknown'))]).toEqual([]);
    expect(await site.call('PTTL', 'rail:log:session:peer')).toBeGreaterThan(0);
  });

  test('a client whose server is gone resumes on another, with no gap and no repeat', async () => {
    const { a, b, near, comeTo } = await startTwo(kind);
    await emitAll(b.rail, [0], 'down.a');
    await until(() => near.down).toEqual([0]);
    await near.goOffline();
    await emitAll(a.rail, range(2500).slice(1), 'down.a');
    await a.rail.close();
    await comeTo(b);
    b.rail.emit('down.a', 2500);
    await until(() => near.down).toEqual(range(2501));
    expect([near.gaps, near.opens[1]]).toEqual([[], { resumed: true }]);
  });

  test('with the bridge attached too, each client gets each event once, wherever it began', async () => {
    const { site, a, b, near } = await startTwo(kind, { bridged: true });
    const [other, worker] = await Promise.all([startProxied(b.port), site.join({ send: SHARED })]);
    const [onA, onB] = [a, b].map(({ rail }) => collect(rail, 'down.*'));
    const [echoes, chat] = [near, other].map(({ rail }) => collect(rail, 'both.*'));
    // A listener on the emitting server emits an event between two events of the same name.
    a.rail.on('down.a', (n) => n === 0 && a.rail.emit('down.b', 1));
    for (const n of [0, 2, 3]) a.rail.emit('down.a', n);
    await until(() => onB).toEqual(range(4));
    b.rail.emit('down.a', 4);
    await until(() => near.down).toEqual(range(5));
    near.rail.emit('both.say', 'hello');
    await until(() => chat).toEqual(['hello']);
    worker.rail.emit('down.a', 5);
    await until(() => [onA.length, onB.length]).toEqual([6, 6]);
    for (const [n, { rail }] of [a, b].entries()) await rail.emitAsync('down.a', 6 + n);
    await until(() => [near.down, other.down]).toEqual([range(8), range(8)]);
    expect([echoes, chat]).toEqual([['hello'], ['hello']]);
  });

  test("a client's event that was in flight comes again on the next server, with the same meta.id", async () => {
    const { a, b, near, comeTo } = await startTwo(kind);
    const ids = [];
    a.rail.on('up.a', (_, { id }) => new Promise(() => ids.push(id)));
    b.rail.on('up.a', (_, { id }) => void ids.push(id));
    near.rail.emit('up.a', 1);
    await until(() => ids.length).toBe(1);
    await near.goOffline();
    await comeTo(b);
    await until(() => ids).toEqual([ids[0], ids[0]]);
  });

  test('a client that was away longer than the log reaches gets a gap, and one just within it does not', async () => {
    const { a, b, near, comeTo } = await startTwo(kind, { maxLength: 3 });
    await near.goOffline();
    await emitAll(a.rail, range(3), 'down.a');
    await comeTo(b);
    await until(() => [near.down, near.gaps]).toEqual([range(3), []]);
    await near.goOffline();
    for (const n of range(4)) await emitAll(a.rail, [n], 'down.a');
    await comeTo(a);
    await until(() => near.gaps.length).toBeGreaterThan(0);
  });

  test('Redis restarts empty: connected clients get a gap, and carry on', async () => {
    const { site, b, near } = await startTwo(kind);
    await emitAll(b.rail, [0], 'down.a');
    await until(() => near.down).toEqual([0]);
    await site.kill();
    b.rail.emit('down.a', 1);
    await site.restart();
    await until(() => [near.down, near.gaps]).toEqual([[0, 1], [{ reason: 'The log has restarted' }]]);
  });

  test("another writer's entries are reported, and reach no client, live or replayed", async () => {
    const { site, a, b, near, comeTo } = await startTwo(kind);
    const intrude = async () => {
      await site.call('XADD', 'rail:log', '*', 'hello', 'world');
      await site.call('XADD', 'rail:log', '*', 'rail', '1', 'body', '{"event":"down.a","data":9}');
    };
    await intrude();
    await emitAll(a.rail, [0], 'down.a');
    await until(() => near.down).toEqual([0]);
    await near.goOffline();
    await intrude();
    await emitAll(a.rail, [1], 'down.a');
    await intrude();
    await comeTo(b);
    await until(() => [near.down, a.errors.length]).toEqual([[0, 1], 6]);
    expect(near.gaps).toEqual([]);
  });

  test('a replay of large events comes in pages of a few megabytes', async () => {
    const log = redisLog((await createSite(kind)).direct);
    onTestFinished(log.close);
    const { epoch, offset } = await log.open({ entries() {} });
    const data = JSON.stringify('x'.repeat(2 ** 19));
    await log.append(range(40).map((n) => ({ id: `${n}`, event: 'down.a', data })));
    const pages = [];
    for (let page, at = offset; (page = await log.read({ epoch, offset: at }, 1000)).length; at = page.at(-1).offset) {
      pages.push(page.map(({ id }) => Number(id)));
    }
    expect(pages.flat()).toEqual(range(40));
    expect(Math.max(...pages.map(({ length }) => length))).toBeLessThanOrEqual(16);
  });

  test('an unknown position gives the client a gap, and the server reports no error', async () => {
    const { a } = await startTwo(kind);
    await emitAll(a.rail, [0], 'down.a');
    const { session, epoch } = await (await openRaw(a.port)).hello();
    for (const offset of ['+', '', '1-1', `${'9'.repeat(19)}-0`, `${'9'.repeat(30)}-0`]) {
      expect(await (await openRaw(a.port)).hello({ session, epoch, offset })).toMatchObject({ resumed: false });
    }
    expect(a.errors).toEqual([]);
  });
});
