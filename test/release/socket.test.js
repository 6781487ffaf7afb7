import { describe, expect, onTestFinished, test } from 'vitest';
import * as core from '../../src/index.js';
import * as client from '../../src/socket/index.js';
import * as server from '../../src/socket/server/index.js';
import { createStore } from '../socket/store.js';
import { collect, gate, range, until } from '../socket/support.js';
import { startProxy } from '../support/proxy.js';
import { exportsOf, RELEASES } from './released.js';

const TODAY = { ...core, ...client, ...server };
const [FIRST, SECOND] = RELEASES.map((release) => exportsOf(release, '', '/socket', '/socket/server'));

/** Each release with the present code, in both directions. */
const PAIRS = Object.entries({ 'the first release': FIRST, 'the second release': SECOND }).flatMap(
  ([name, release]) => [
    [name, 'the present code', release, TODAY],
    ['the present code', name, TODAY, release],
  ],
);

const PATIENT = { timeout: 40_000 };
const RICH = {
  at: new Date(5),
  big: 2n ** 70n,
  tags: new Set(['é']),
  bytes: Uint8Array.of(1),
  text: 'x'.repeat(100_000),
};

function busOf({ Rail }) {
  const rail = new Rail();
  onTestFinished(() => rail.close());
  return { rail, errors: collect(rail, 'rail.error'), up: collect(rail, 'up.*'), down: collect(rail, 'down.*') };
}

async function serve(version, options) {
  const far = busOf(version);
  far.server = version.socketServer({
    port: 0,
    authenticate: (id) => ({ id }),
    accept: 'up.*',
    publish: 'down.*',
    ...options,
  });
  await far.rail.attach(far.server).ready();
  return far;
}

async function connect(version, far, options) {
  const proxy = await startProxy(far.server.port);
  onTestFinished(() => proxy.close());
  const near = busOf(version);
  const [url, reconnect] = [`ws://127.0.0.1:${proxy.port}`, { minDelay: 2, maxDelay: 20 }];
  near.client = version.socketClient({ url, reconnect, auth: 'ann', send: 'up.*', receive: '**', ...options });
  const [gaps, evictions, room] = ['rail.socket.gap', 'rail.socket.evicted', 'room.**'].map((name) =>
    collect(near.rail, name),
  );
  await near.rail.attach(near.client).ready();
  return { ...near, proxy, gaps, evictions, room };
}

describe.for(PAIRS)('a client of %s and a server of %s', ([, , clientVersion, serverVersion]) => {
  test('pass events once and in order through cuts, past a small window', async () => {
    const far = await serve(serverVersion, { limits: { unackedBytes: 2000 } });
    const near = await connect(clientVersion, far);
    for (const n of range(600)) {
      near.rail.emit('up.a', n);
      far.rail.emit('down.a', n);
      if (n % 100 === 50)
        await until(() => near.down.length)
          .toBeGreaterThan(n - 40)
          .then(near.proxy.cut);
    }
    far.server.sendTo(() => true, 'down.own', RICH);
    await until(() => [far.up, near.down]).toEqual([range(600), [...range(600), RICH]]);
    expect([near.gaps, near.errors, far.errors]).toEqual([[], [], []]);
  });

  test('pass requests, with replies in their place, and failures', async () => {
    const far = await serve(serverVersion);
    const near = await connect(clientVersion, far);
    far.rail.handle('up.echo', (data) => (far.rail.emit('down.a', 'first'), data));
    far.rail.handle('up.fail', () => Promise.reject(new serverVersion.RailError('STOCK', 'None', { left: 0 })));
    expect([await near.rail.request('up.echo', RICH, PATIENT), near.down]).toEqual([RICH, ['first']]);
    await expect(near.rail.request('up.fail', 0, PATIENT)).rejects.toMatchObject({
      code: 'STOCK',
      message: 'None',
      left: 0,
    });
  });

  test('never run a request twice when the server closes under it', async () => {
    const [old, next] = [await serve(serverVersion), await serve(serverVersion)];
    const near = await connect(clientVersion, old);
    const done = gate();
    old.rail.handle('up.pay', () => done.opened);
    const outcome = near.rail.request('up.pay', 1, PATIENT).catch(({ code }) => code);
    await until(() => old.up).toEqual([1]);
    near.proxy.targetPort = next.server.port;
    const closed = old.rail.close();
    if (serverVersion !== TODAY) await closed;
    done.open('paid');
    expect(await outcome).toMatch(serverVersion === TODAY ? /^paid$/ : /CLOSED|OUTCOME_UNKNOWN/);
    near.rail.emit('up.a', 2);
    await until(() => next.up).toEqual([2]);
  });

  test('stay connected when a caller gives up on a request', async () => {
    const far = await serve(serverVersion);
    const near = await connect(clientVersion, far);
    const done = gate();
    far.rail.handle('up.slow', () => done.opened);
    await expect(near.rail.request('up.slow', 0, { timeout: 20 })).rejects.toMatchObject({ code: 'TIMEOUT' });
    done.open('done');
    expect([await near.rail.request('up.slow', 0, PATIENT), near.proxy.connections]).toEqual(['done', 1]);
  });

  test('announce a gap', async () => {
    const far = await serve(serverVersion, { limits: { logEvents: 1 } });
    const near = await connect(clientVersion, far);
    near.proxy.swallow();
    for (const n of range(3)) await far.rail.emitAsync('down.a', n);
    near.proxy.cut();
    await until(() => near.gaps).toHaveLength(1);
  });

  test('end a connected client by peer.close, which a server of the other version on the log ignores', async () => {
    const store = createStore();
    const [a, b] = [await serve(serverVersion, { log: store.log() }), await serve(clientVersion, { log: store.log() })];
    const [near, other] = [await connect(clientVersion, a), await connect(clientVersion, b)];
    a.server.peers[0].close('Banned');
    a.rail.emit('down.a', 1);
    await until(() => [near.client.state, other.down]).toEqual(['closed', [1]]);
    expect([near.down, other.errors, a.errors, b.errors]).toEqual([[], [], [], []]);
  });

  test('share a log, and a session, with a server of the other version', async () => {
    const store = createStore();
    const [a, b] = [await serve(serverVersion, { log: store.log() }), await serve(clientVersion, { log: store.log() })];
    const near = await connect(clientVersion, a);
    const [{ id }] = a.server.peers;
    for (const [n, far] of [b, a].entries()) {
      near.proxy.swallow();
      far.server.sendTo(id, 'down.own', n);
      near.proxy.targetPort = far.server.port;
      near.proxy.cut();
      await until(() => [near.down, far.server.peers.map((peer) => peer.id)]).toEqual([range(n + 1), [id]]);
    }
    expect(near.gaps).toEqual([]);
  });
});

describe.for(PAIRS.slice(2))('a client of %s and a server of %s', ([, , clientVersion, serverVersion]) => {
  test("survive one refused renewal, if either end is today's", async () => {
    const tokens = ['ann', 'stale'];
    const authenticate = (id) => id !== 'stale' && { id, serial: tokens.length ? 0 : 1 };
    const far = await serve(serverVersion, { authenticate, expires: () => Date.now() + 4000 });
    const near = await connect(clientVersion, far, { auth: () => tokens.shift() ?? 'ann' });
    await until(() => far.server.peers[0]?.user.serial).toBe(1);
    near.rail.emit('up.a', 1);
    await until(() => far.up).toEqual([1]);
    expect(near.errors).toEqual([]);
  });

  test('keep a channel through a cut, until the client is evicted', async () => {
    const far = await serve(serverVersion, { channels: { 'room.{id}': () => true }, publish: '**' });
    const near = await connect(clientVersion, far);
    await near.client.join('room.1');
    near.proxy.swallow();
    await far.rail.emitAsync('room.1.said', 'missed');
    await far.rail.emitAsync('room.2.said', 'elsewhere');
    near.proxy.cut();
    await until(() => near.room).toEqual(['missed']);
    far.server.evict(() => true, 'room.1');
    await until(() => near.evictions).toMatchObject([{ channel: 'room.1' }]);
    expect([near.gaps, near.errors, far.errors]).toEqual([[], [], []]);
  });

  test('renew credentials on the open connection', async () => {
    let issued = 0;
    const far = await serve(serverVersion, { expires: () => Date.now() + 3000 });
    const near = await connect(clientVersion, far, { auth: () => ++issued && 'ann' });
    await until(() => issued).toBeGreaterThan(1);
    near.rail.emit('up.a', 1);
    await until(() => far.up).toEqual([1]);
    expect([near.proxy.connections, near.errors, far.errors]).toEqual([1, [], []]);
  });
});

describe("today's server, with the first release", () => {
  const channels = { 'room.{id}': () => true };

  test('sends no channel to a released client, itself or through a released server on its log', async () => {
    const store = createStore();
    const far = await serve(TODAY, { channels, publish: '**', log: store.log() });
    const clients = [await connect(FIRST, far), await connect(FIRST, await serve(FIRST, { log: store.log() }))];
    far.rail.emit('room.1.a', 'secret');
    far.server.evict(() => true, 'room.1');
    far.rail.emit('down.a', 1);
    await until(() => clients.map(({ down }) => down)).toEqual([[1], [1]]);
    expect(clients.flatMap(({ room, errors }) => [...room, ...errors])).toEqual([]);
  });

  test("renews a released client's credentials by a reconnect that loses no event", async () => {
    let issued = 0;
    const far = await serve(TODAY, { expires: () => Date.now() + 200 });
    const near = await connect(FIRST, far, { auth: () => ++issued && 'ann' });
    let count = 0;
    while (issued < 3) {
      near.rail.emit('up.a', count);
      far.rail.emit('down.a', count++);
      await until(() => [far.up, near.down]).toEqual([range(count), range(count)]);
    }
    expect([near.gaps, near.errors]).toEqual([[], []]);
  });

  test('has a client that reports losing its channels when it connects to a released server', async () => {
    const near = await connect(TODAY, await serve(TODAY, { channels }));
    await near.client.join('room.1');
    const old = await serve(FIRST);
    near.proxy.targetPort = old.server.port;
    near.proxy.cut();
    await until(() => near.evictions).toEqual([{ channel: 'room.1' }]);
    await expect(near.client.join('room.1')).rejects.toMatchObject({
      code: 'UNSUPPORTED',
      message: "'room.1' was not joined: the server is too old to have channels",
    });
    near.rail.emit('up.a', 1);
    await until(() => old.up).toEqual([1]);
  });
});

test.for(PAIRS)('a port carries events, replies and failures from %s to %s', async ([, , from, to]) => {
  const { port1, port2 } = new MessageChannel();
  onTestFinished(() => port1.close());
  const [near, far] = [busOf(from), busOf(to)];
  near.rail.attach(from.portLink({ port: port1, send: 'up.*' })).emit('up.a', RICH);
  far.rail.attach(to.portLink({ port: port2, receive: 'up.*' }));
  far.rail.handle('up.echo', (data) => data);
  far.rail.handle('up.fail', () => Promise.reject(new to.RailError('STOCK', 'None', { left: 0 })));
  expect(await near.rail.request('up.echo', RICH, PATIENT)).toEqual(RICH);
  await expect(near.rail.request('up.fail', 0, PATIENT)).rejects.toMatchObject({ code: 'STOCK', left: 0 });
  expect([far.up, far.errors, near.errors]).toEqual([[RICH, RICH, 0], [], []]);
});

test('a server says that it cannot share a bus with an adapter of an earlier release', async () => {
  const { rail } = await serve(SECOND);
  const server = TODAY.socketServer({ name: 'second', port: 0, authenticate: () => true });
  const attached = (async () => rail.attach(server).ready())();
  await expect(attached).rejects.toThrow(/adapter from rail-bus 0\.1/);
});
