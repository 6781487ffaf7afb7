import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { RailError } from '../../../../src/index.js';
import { socketClient } from '../../../../src/socket/index.js';
import { socketServer } from '../../../../src/socket/server/index.js';
import { createStore } from '../../store.js';
import {
  caughtUp,
  collect,
  gate,
  openRaw,
  outage,
  range,
  startClient,
  startPair,
  startProxied,
  startServer,
  until,
} from '../../support.js';

const OPEN = { 'room.{id}': () => true };
const usersIn = (server, channel) => server.members(channel).map(({ user }) => user.id);

describe('a channel', () => {
  test('reaches only its members, whatever publish and receive say', async () => {
    const far = await startServer({ channels: OPEN, publish: '**' });
    const [ann, bob] = [await startClient(far.port), await startClient(far.port, { auth: 'bob' })];
    const raw = await openRaw(far.port);
    await raw.hello({ auth: 'eve' });
    await Promise.all([ann.client.join('room.1'), bob.client.join('room.10')]);
    for (const name of ['room.1', 'room.1.a', 'room.1.a.b', 'room:1:a', 'room.10.a', 'room.2.a'])
      far.rail.emit(name, name);
    far.server.sendTo(() => true, 'room.1.own', 'own');
    await caughtUp(far, ann, bob);
    await until(() => raw.messages('event').map(([, , name]) => name)).toEqual([expect.stringMatching(/^down\./)]);
    expect([ann.room, bob.room]).toEqual([['room.1', 'room.1.a', 'room.1.a.b', 'room:1:a', 'own'], ['room.10.a']]);
    expect(['room.1', 'room.2'].map((name) => usersIn(far.server, name))).toEqual([['ann'], []]);
  });

  test('has a guard that gets the peer and the parameters, and the longest pattern decides', async () => {
    const asked = [];
    const guard = (name, verdict) => async (peer, params) => asked.push([name, peer.user.id, params]) && verdict;
    const { far, near } = await startPair({
      channels: {
        'room.{id}': guard('any', true),
        'room.lobby': guard('lobby', true),
        'room.{id}.staff': guard('staff', false),
      },
    });
    await near.client.join('room.7');
    await near.client.join('room.lobby');
    await expect(near.client.join('room.7.staff')).rejects.toMatchObject({ code: 'FORBIDDEN' });
    for (const name of ['room.7.staff', 'room.7.staff.pay', 'room.7.news']) far.rail.emit(name, name);
    await caughtUp(far, near);
    expect(near.room).toEqual(['room.7.news']);
    expect(asked).toEqual([
      ['any', 'ann', { id: '7' }],
      ['lobby', 'ann', {}],
      ['staff', 'ann', { id: '7' }],
    ]);
  });

  test('can be joined only by its complete name', async () => {
    const { far, near } = await startPair({ channels: OPEN });
    for (const name of ['room', 'room.1.a', 'room.*', 'room.**', 'room.{id}', 'hall.1', 'rail.error', '']) {
      await expect(near.client.join(name), name).rejects.toMatchObject({ code: 'UNKNOWN_CHANNEL' });
      expect(() => far.server.members(name)).toThrow(expect.objectContaining({ code: 'UNKNOWN_CHANNEL' }));
    }
    const cause = "'room.a@b.c' is a name within the channel 'room.a@b': an id cannot hold '.' or ':'";
    await expect(near.client.join('room.a@b.c')).rejects.toThrow(cause);
    expect(() => far.server.evict(() => true, 'room.a@b.c')).toThrow(cause);
    await expect(near.client.join(7)).rejects.toMatchObject({ code: 'INVALID_NAME' });
    expect(near.closes).toEqual([]);
  });

  test.for([[['room.{id}']], [{ 'room.{id}': true }], [{ 'room.**': () => true }], [{ 'rail.{id}': () => true }]])(
    'given as %j is refused at once',
    ([channels]) => expect(() => socketServer({ port: 0, authenticate: () => true, channels })).toThrow(/channels/),
  );

  test('is subject to allow', async () => {
    const { far, near } = await startPair({ channels: OPEN, allow: (_peer, _event, data) => data !== 'secret' });
    await near.client.join('room.1');
    for (const data of ['secret', 'plain']) far.rail.emit('room.1.a', data);
    await until(() => near.room).toEqual(['plain']);
  });

  test('takes an event or request only from a member, and only if it is accepted', async () => {
    const far = await startServer({ channels: OPEN, accept: 'room.*.say' });
    const heard = collect(far.rail, 'room.**');
    const [ann, bob] = await Promise.all(
      ['ann', 'bob'].map((auth) => startClient(far.port, { auth, send: 'room.**' })),
    );
    await Promise.all([ann, bob].map(({ client }) => client.join('room.1')));
    ann.rail.emit('room.2.say', 'not a member');
    ann.rail.emit('room.1.shout', 'not accepted');
    ann.rail.emit('room.1.say', 'hello');
    await until(() => bob.room).toEqual(['hello']);
    await until(() => ann.errors).toMatchObject([{ code: 'FORBIDDEN' }, { code: 'NOT_ACCEPTED' }]);
    expect([heard, ann.room]).toEqual([['hello'], ['not a member', 'not accepted', 'hello']]);
    await expect(ann.rail.request('room.2.say')).rejects.toMatchObject({ code: 'FORBIDDEN' });
  });

  test('takes what is emitted while the guard runs, and just before a leave', async () => {
    const guard = gate();
    const { far, near } = await startPair(
      { channels: { 'room.{id}': () => guard.opened }, accept: 'room.**', limits: { unackedBytes: 100 } },
      { send: 'room.**' },
    );
    const heard = collect(far.rail, 'room.**');
    const joining = near.client.join('room.1');
    near.rail.emit('room.1.say', 'early');
    await caughtUp(far, near);
    guard.open(true);
    const room = await joining;
    for (const n of range(20)) near.rail.emit('room.1.say', n);
    room.leave();
    await until(() => far.server.members('room.1')).toEqual([]);
    expect([heard, near.errors]).toEqual([['early', ...range(20)], []]);
  });
});

describe('join', () => {
  test('is reference-counted, so a leave undoes only its own join', async () => {
    let asked = 0;
    const { far, near } = await startPair({ channels: { 'room.{id}': () => ++asked > 0 } });
    const [first, second] = await Promise.all([near.client.join('room.1'), near.client.join('room:1')]);
    first.leave();
    first.leave();
    far.rail.emit('room.1.a', 1);
    await until(() => near.room).toEqual([1]);
    second.leave();
    far.rail.emit('room.1.a', 2);
    await until(() => far.server.members('room.1')).toEqual([]);
    await near.client.join('room.1');
    far.rail.emit('room.1.a', 3);
    await until(() => near.room).toEqual([1, 3]);
    expect([asked, near.evictions]).toEqual([2, []]);
  });

  test('waits for a connection, and delivers no event from before the join', async () => {
    const { far, near } = await startPair({ channels: OPEN });
    await near.goOffline();
    const joining = near.client.join('room.1');
    far.rail.emit('room.1.a', 'before');
    await near.goOnline();
    await joining;
    far.rail.emit('room.1.a', 'after');
    await until(() => near.room).toEqual(['after']);
  });

  test('fails on a client that is not attached, or that closes first', async () => {
    await expect(socketClient({ url: 'ws://127.0.0.1:1' }).join('room.1')).rejects.toMatchObject({ code: 'NOT_SENT' });
    const { near } = await startPair({ channels: { 'room.{id}': () => gate().opened } });
    const failure = near.client.join('room.1').catch((error) => error);
    await near.rail.close();
    expect(await failure).toMatchObject({ code: 'NOT_SENT' });
  });

  test('fails with what the guard throws on purpose, and hides the rest', async () => {
    const errors = { full: new RailError('ROOM_FULL', 'Full'), down: outage(), bug: new ReferenceError('secret') };
    const { far, near } = await startPair({
      channels: { 'room.{id}': (_, { id }) => (errors[id] ? Promise.reject(errors[id]) : gate().opened) },
    });
    const outcome = (id) => near.client.join(`room.${id}`).catch(({ code, message }) => `${code}: ${message}`);
    expect(await Promise.all(Object.keys(errors).map(outcome))).toEqual([
      'ROOM_FULL: Full',
      ...Array(2).fill('REMOTE_ERROR: The server failed'),
    ]);
    expect(far.errors.map(({ message }) => message)).toEqual([errors.down.message, 'secret']);
  });

  test('fails when the guard outlasts authTime', async () => {
    const { near } = await startPair({ channels: { 'room.{id}': () => gate().opened }, limits: { authTime: 300 } });
    await expect(near.client.join('room.1')).rejects.toMatchObject({ code: 'TRY_LATER' });
  });

  test('is bounded in number and in name, and names the limit', async () => {
    const { near } = await startPair({ channels: OPEN, limits: { channels: 2, nameLength: 20 } });
    const [first] = await Promise.all(['room.1', 'room.2'].map((name) => near.client.join(name)));
    await expect(near.client.join('room.3')).rejects.toThrow('the limit is 2 channels');
    first.leave();
    await expect(near.client.join(`room.${'x'.repeat(16)}`)).rejects.toThrow('limit of 20 characters');
    await expect(near.client.join('x'.repeat(2 ** 20))).rejects.toMatchObject({ code: 'TOO_LARGE' });
    expect((await near.client.join('room.3')).channel).toBe('room.3');
  });
});

describe('membership', () => {
  test('survives a reconnect: it is authorised again, then replayed in order', async () => {
    let asked = 0;
    const slowly = () => new Promise((resolve) => setTimeout(resolve, 20, ++asked > 0));
    const { far, near } = await startPair({ channels: { 'room.{id}': slowly } });
    const heard = collect(near.rail, '*.a');
    await near.client.join('room.a');
    await near.goOffline();
    for (const n of range(6)) far.rail.emit(n % 2 ? 'room.a' : 'down.a', n);
    await near.goOnline();
    await until(() => heard).toEqual(range(6));
    expect([asked, near.gaps, near.evictions]).toEqual([2, [], []]);
  });

  test('that is refused on reconnect becomes an eviction, and none of its events are replayed', async () => {
    let banned;
    const { far, near } = await startPair({ channels: { 'room.{id}': (_, { id }) => id !== banned } });
    await Promise.all(['room.1', 'room.2'].map((name) => near.client.join(name)));
    await near.goOffline();
    let seen = '';
    near.proxy.onData = (_, chunk) => (seen += chunk);
    banned = '1';
    far.rail.emit('room.1.a', 'secret');
    far.rail.emit('room.2.a', 'plain');
    await near.goOnline();
    await until(() => near.room).toEqual(['plain']);
    expect(near.evictions).toEqual([{ channel: 'room.1' }]);
    expect(seen).not.toContain('secret');
  });

  test('survives an outage of its guard', async () => {
    let failures = 0;
    const { far, near } = await startPair({
      channels: { 'room.{id}': () => failures-- <= 0 || Promise.reject(outage()) },
    });
    await near.client.join('room.1');
    await near.goOffline();
    failures = 2;
    far.rail.emit('room.1.a', 1);
    near.proxy.refusing = false;
    await until(() => near.room).toEqual([1]);
    expect([far.errors.length, near.evictions, near.gaps]).toEqual([2, [], []]);
  });

  test('backs off while that outage lasts', async () => {
    let failures = 0;
    const { near } = await startPair(
      { channels: { 'room.{id}': () => failures-- <= 0 || Promise.reject(outage()) } },
      { reconnect: { minDelay: 2, maxDelay: 60_000 } },
    );
    await near.client.join('room.1');
    const spies = [vi.spyOn(Math, 'random').mockReturnValue(1), vi.spyOn(globalThis, 'setTimeout')];
    onTestFinished(() => spies.forEach((spy) => spy.mockRestore()));
    failures = 5;
    near.proxy.cut();
    await until(() => failures).toBe(-1);
    const delays = spies[1].mock.calls.filter(([action]) => action.name === 'connect').map(([, delay]) => delay);
    expect([delays, near.closes.length]).toEqual([[2, 4, 8, 16, 32, 64], 6]);
  });

  test('survives a gap, and a restart of the server', async () => {
    const { near } = await startPair({ channels: OPEN });
    await near.client.join('room.1');
    const next = await startServer({ channels: OPEN });
    near.proxy.targetPort = next.port;
    near.proxy.cut();
    await until(() => near.gaps).toHaveLength(1);
    // A page reloads its state at the gap, so it must get whatever comes after.
    next.rail.emit('room.1.a', 1);
    await until(() => near.room).toEqual([1]);
  });

  test('moves to another server on the same log, which delivers for both', async () => {
    const store = createStore();
    const [a, b] = await Promise.all([0, 1].map(() => startServer({ log: store.log(), channels: OPEN })));
    const near = await startProxied(a.port);
    await near.client.join('room.1');
    b.rail.emit('room.1.a', 1);
    await until(() => near.room).toEqual([1]);
    await near.goOffline();
    await a.rail.emitAsync('room.1.a', 2);
    near.proxy.targetPort = b.port;
    await near.goOnline();
    await until(() => near.room).toEqual([1, 2]);
    await until(() => [a, b].map(({ server }) => usersIn(server, 'room.1'))).toEqual([[], ['ann']]);

    a.server.evict(b.server.peers[0].id, 'room.1');
    a.rail.emit('room.1.a', 3);
    await caughtUp(a, near);
    expect([near.room, near.evictions, near.gaps]).toEqual([[1, 2], [{ channel: 'room.1' }], []]);
  });

  test('is required by a server on that log that does not know the channel', async () => {
    const store = createStore();
    const a = await startServer({ log: store.log(), channels: OPEN });
    const b = await startServer({ log: store.log(), publish: '**' });
    const near = await startClient(b.port, { receive: '**' });
    a.rail.emit('room.1.a', 'secret');
    await caughtUp(a, near);
    expect(near.room).toEqual([]);
  });

  test('of a nested channel is required by a server that knows only the outer one, which reports the difference once', async () => {
    const store = createStore();
    const a = await startServer({ log: store.log(), channels: { ...OPEN, 'room.{id}.staff': () => false } });
    const b = await startServer({ log: store.log(), channels: OPEN });
    const near = await startClient(b.port);
    await near.client.join('room.1');
    for (const name of ['room.1.staff.pay', 'room.1.staff', 'room.1.news']) a.rail.emit(name, name);
    await caughtUp(a, near);
    expect([near.room, a.errors]).toEqual([['room.1.news'], []]);
    expect(b.errors).toMatchObject([{ code: 'INVALID_OPTION', message: expect.stringMatching(/room\.1\.staff\.pay/) }]);
  });

  test("is reported when another server on the log publishes a channel's event to all", async () => {
    const store = createStore();
    const a = await startServer({ log: store.log(), channels: OPEN });
    const b = await startServer({ log: store.log(), publish: '**' });
    b.rail.emit('room.1.a');
    await until(() => a.errors).toMatchObject([{ message: expect.stringContaining("the same 'channels'") }]);
  });
});

describe('evict', () => {
  test('tells the client, ends the events, and leaves a new join to the guard', async () => {
    const far = await startServer({ channels: OPEN });
    const [ann, bob] = [await startClient(far.port), await startClient(far.port, { auth: 'bob' })];
    const [stale] = await Promise.all([ann, bob].map(({ client }) => client.join('room.1')));
    far.server.evict((peer) => peer.user.id === 'ann', 'room.1');
    expect(usersIn(far.server, 'room.1')).toEqual(['bob']);
    far.rail.emit('room.1.a', 1);
    await until(() => ann.evictions).toEqual([{ channel: 'room.1' }]);
    await ann.client.join('room.1');
    stale.leave();
    far.rail.emit('room.1.a', 2);
    await caughtUp(far, ann, bob);
    expect([ann.room, bob.room, bob.evictions]).toEqual([[2], [1, 2], []]);
  });

  test.for(['away', 'behind a silent cut'])('reaches a client that is %s', async (where) => {
    const { far, near } = await startPair({ channels: OPEN });
    await near.client.join('room.1');
    const [{ id }] = far.server.peers;
    if (where === 'away') await near.goOffline();
    else near.proxy.swallow();
    far.server.evict(id, 'room.1');
    await far.rail.emitAsync('room.1.a', 'secret');
    await near.goOffline().then(near.goOnline);
    await caughtUp(far, near);
    expect([near.room, near.evictions, far.server.members('room.1')]).toEqual([[], [{ channel: 'room.1' }], []]);
  });

  test.for(['in memory', 'shared'])('comes after what was emitted before it, with a log %s', async (kind) => {
    const { far, near } = await startPair({ channels: OPEN, log: kind === 'shared' ? createStore().log() : undefined });
    await near.client.join('room.1');
    near.rail.on('rail.socket.evicted', () => near.room.push('evicted'));
    far.rail.emit('room.1.a', 'before');
    far.server.evict(() => true, 'room.1');
    far.rail.emit('room.1.a', 'after');
    await caughtUp(far, near);
    expect([near.room, near.gaps]).toEqual([['before', 'evicted'], []]);
  });

  test('accepts nothing more from the client while the log lags, and stays in force if the log is lost', async () => {
    const store = createStore();
    const log = store.log();
    const { far, near } = await startPair({ channels: OPEN, accept: 'room.**', log }, { send: 'room.**' });
    await near.client.join('room.1');
    const stuck = gate();
    log.before = () => stuck.opened;
    far.rail.emit('down.a');
    far.server.evict(() => true, 'room.1');
    near.rail.emit('room.1.say');
    await until(() => near.errors).toMatchObject([{ code: 'FORBIDDEN' }]);
    expect(far.server.members('room.1')).toEqual([]);
    store.restart();
    await until(() => near.evictions).toEqual([{ channel: 'room.1' }]);
    stuck.open();
  });

  test.for(['by a function', 'in a gap'])('%s makes other servers rerun the guard for their members', async (how) => {
    const store = createStore();
    let banned;
    const channels = { 'room.{id}': ({ user }) => new Promise(setImmediate).then(() => user.id !== banned) };
    const [a, b] = await Promise.all([0, 1].map(() => startServer({ log: store.log(), channels })));
    const [ann, bob] = await Promise.all(['ann', 'bob'].map((auth) => startClient(b.port, { auth })));
    await Promise.all([ann, bob].map(({ client }) => client.join('room.1')));
    a.rail.emit('room.1.a', 'before');
    await caughtUp(a, ann, bob);
    banned = 'ann';
    if (how === 'in a gap') store.restart();
    else a.server.evict(({ user }) => user.id === banned, 'room.1');
    a.rail.emit('room.1.a', 'after');
    await caughtUp(a, ann, bob);
    expect([ann.room, ann.evictions]).toEqual([['before'], [{ channel: 'room.1' }]]);
    expect([bob.room, bob.evictions]).toEqual([['before', 'after'], []]);
  });

  test('overrules a guard that is still running', async () => {
    const [called, guard] = [gate(), gate()];
    const { far, near } = await startPair({ channels: { 'room.{id}': () => (called.open(), guard.opened) } });
    const joining = near.client.join('room.1');
    await called.opened;
    far.server.evict(() => true, 'room.1');
    guard.open(true);
    await expect(joining).rejects.toMatchObject({ code: 'FORBIDDEN' });
  });
});
