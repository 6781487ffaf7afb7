import { describe, expect, test } from 'vitest';
import { createStore } from '../../store.js';
import { caughtUp, collect, openRaw, startClient, startPair, startProxied, startServer, until } from '../../support.js';

describe('authentication', () => {
  test('it runs for every connection, with a fresh token, and the peer has the latest user', async () => {
    let token = 0;
    const authenticate = async ({ token }, request) => ({ id: 'ann', token, url: request.url });
    const { far, near } = await startPair({ authenticate }, { auth: async () => ({ token: ++token }), path: '/?a' });
    near.proxy.cut();
    await until(() => near.opens).toEqual([{ resumed: false }, { resumed: true }]);
    expect(far.server.peers.map(({ user }) => user)).toEqual([{ id: 'ann', token: 2, url: '/?a' }]);
  });

  test.for([() => null, () => JSON.parse('secret'), () => Promise.reject(new Error('secret'))])(
    'a refusal is final and says so (%#)',
    async (refuse) => {
      let authenticate = () => 'ann';
      const { far, near } = await startPair({ authenticate: () => authenticate() });
      await near.goOffline();
      near.rail.emit('up.a', 1);
      authenticate = refuse;
      near.proxy.refusing = false;
      await until(() => near.client.state).toBe('closed');
      near.rail.emit('up.a', 2);
      expect(near.closes.at(-1)).toEqual({ code: 4401, reason: 'Authentication failed' });
      expect(near.errors.map(({ code }) => code)).toEqual(['NOT_SENT', 'REFUSED', 'NOT_SENT']);
      expect([far.up, near.proxy.connections]).toEqual([[], 2]);
    },
  );

  test('it has a deadline, for a silent client and for a slow authenticate', async () => {
    const far = await startServer({ authenticate: () => new Promise(() => {}), limits: { authTime: 200 } });
    const [silent, waiting] = await Promise.all([openRaw(far.port), openRaw(far.port)]);
    waiting.send(['hello', { version: 1 }]);
    for (const { closed } of [silent, waiting]) {
      expect(await closed).toEqual({ code: 1013, reason: 'The handshake took too long' });
    }
  });

  test('an auth function that fails is reported and tried again', async () => {
    let calls = 0;
    const { near } = await startPair({}, { auth: () => (calls++ ? 'ann' : Promise.reject(new Error('No token'))) });
    await until(() => near.client.state).toBe('open');
    expect(near.errors).toMatchObject([{ message: 'No token' }]);
  });

  test('no event is sent or accepted before it succeeds', async () => {
    const far = await startServer();
    const raw = await openRaw(far.port);
    await far.rail.emitAsync('down.a');
    raw.send(['emit', 1, 'up.a', 1]);
    expect((await raw.closed).code).toBe(4000);
    expect([far.up, raw.frames]).toEqual([[], []]);
  });

  test('peer.close ends the client for good, with a reason of any length', async () => {
    const { far, near } = await startPair();
    far.server.peers[0].close('é'.repeat(200));
    await until(() => near.closes).toEqual([{ code: 4400, reason: 'é'.repeat(61) }]);
    expect([near.client.state, far.server.peers]).toEqual(['closed', []]);
  });
});

describe('peer.close', () => {
  test.for(['away', 'behind a silent cut'])('ends a client that is %s, until it is restarted', async (where) => {
    const { far, near } = await startPair();
    const [peer] = far.server.peers;
    if (where === 'away') await near.goOffline();
    else near.proxy.swallow();
    near.rail.emit('up.a', 'queued');
    peer.close('Banned');
    near.proxy.refusing = false;
    near.proxy.cut();
    await until(() => near.closes.at(-1)).toEqual({ code: 4400, reason: 'Banned' });
    near.client.reconnect();
    near.rail.emit('up.a', 'fresh');
    await until(() => [far.up, near.gaps]).toEqual([['fresh'], [{ reason: 'The session was ended' }]]);
  });

  test.for(['before', 'after'])('ends a client %s it moves to another server on the log', async (when) => {
    const store = createStore();
    const [a, b] = await Promise.all([0, 1].map(() => startServer({ log: store.log() })));
    const near = await startProxied(a.port);
    const witness = await startClient(b.port, { auth: 'bob' });
    const [peer] = a.server.peers;
    await near.goOffline();
    near.proxy.targetPort = b.port;
    if (when === 'after') await near.goOnline();
    peer.close('Banned');
    await caughtUp(a, witness);
    near.proxy.refusing = false;
    await until(() => near.closes.at(-1)).toEqual({ code: 4400, reason: 'Banned' });
    expect([witness.closes, witness.down]).toEqual([[], []]);
  });

  test('ends a client that returns to a server which has started since', async () => {
    const store = createStore();
    const a = await startServer({ log: store.log() });
    const near = await startProxied(a.port);
    const [peer] = a.server.peers;
    await near.goOffline();
    peer.close('Banned');
    await a.rail.emitAsync('down.a', 'secret');
    near.proxy.targetPort = (await startServer({ log: store.log() })).port;
    near.proxy.refusing = false;
    await until(() => [near.closes.at(-1), near.down]).toEqual([{ code: 4400, reason: 'Banned' }, []]);
  });

  test('is remembered for no more sessions than idleSessions', async () => {
    const far = await startServer({ limits: { idleSessions: 1 } });
    const sessions = [];
    for (const auth of ['ann', 'bob']) {
      sessions.push({ auth, ...(await (await openRaw(far.port)).hello({ auth })) });
      far.server.peers[0].close();
    }
    const [ann, bob] = await Promise.all([openRaw(far.port), openRaw(far.port)]);
    bob.send(['hello', { version: 1, ...sessions[1] }]);
    expect([(await ann.hello(sessions[0])).resumed, (await bob.closed).code]).toEqual([false, 4400]);
  });
});

describe('sessions', () => {
  test('one user cannot resume the session of another, nor disturb it', async () => {
    const far = await startServer();
    const ann = await openRaw(far.port);
    const { session, epoch, offset } = await ann.hello();
    far.server.sendTo(far.server.peers[0].id, 'down.private');
    await until(() => ann.messages('event').length).toBe(1);

    const bob = await openRaw(far.port);
    const welcome = await bob.hello({ auth: 'bob', session, epoch, offset });
    far.rail.emit('down.public');
    await until(() => bob.messages('event').map(([, , event]) => event)).toEqual(['down.public']);
    expect(welcome.resumed).toBe(false);
    expect(bob.messages('gap')[0][1]).toBe('The session belongs to another user');
    expect(new Set(far.server.peers.map(({ id }) => id)).size).toBe(2);
  });

  test('identify says which users are the same', async () => {
    let issued = 0;
    const { near } = await startPair({
      authenticate: (name) => ({ name, at: issued++ }),
      identify: ({ name }) => name,
    });
    near.proxy.cut();
    await until(() => near.opens[1]).toEqual({ resumed: true });
  });

  test('a newer connection replaces the older one', async () => {
    const far = await startServer();
    const [older, newer] = await Promise.all([openRaw(far.port), openRaw(far.port)]);
    const { session, epoch, offset } = await older.hello();
    await newer.hello({ session, epoch, offset });
    expect([(await older.closed).code, far.server.peers.length]).toEqual([4002, 1]);
  });
});

describe('allow', () => {
  test('it filters live events, sendTo and replayed events, by the current rights of the user', async () => {
    const rooms = new Set(['a', 'b']);
    const { far, near } = await startPair({ allow: (peer, _, { room }) => peer.user.id === 'ann' && rooms.has(room) });
    for (const room of 'cb') far.rail.emit('down.say', { room });
    far.server.sendTo(() => true, 'down.say', { room: 'c' });
    await until(() => near.down.length).toBe(1);
    await near.goOffline();
    for (const room of 'bca') await far.rail.emitAsync('down.say', { room });
    rooms.delete('b');
    await near.goOnline();
    await until(() => near.down).toEqual([{ room: 'b' }, { room: 'a' }]);
  });

  test.for([() => JSON.parse(''), async () => true])(
    'a throw or a promise means no, and is reported (%#)',
    async (bad) => {
      const { far, near } = await startPair({ allow: (_, event) => event === 'down.good' || bad() });
      far.rail.emit('down.bad', 1);
      far.rail.emit('down.good', 2);
      await until(() => near.down).toEqual([2]);
      expect(far.errors).toHaveLength(1);
    },
  );
});

describe('what a client sends', () => {
  test('an event outside accept is refused, and the sender told', async () => {
    const { far, near } = await startPair({}, { send: '*' });
    const heard = collect(far.rail, '*');
    near.rail.emit('admin.drop', 1);
    near.rail.emit('up.a', 2);
    await until(() => near.errors).toMatchObject([{ code: 'NOT_ACCEPTED' }]);
    await until(() => heard).toEqual([2]);
  });

  test('a client can neither send nor receive rail.* events, even when everything is accepted and published', async () => {
    const far = await startServer({ accept: '*', publish: '**' });
    const raw = await openRaw(far.port);
    await raw.hello();
    const own = collect(far.rail, 'rail.**');
    raw.send(['emit', 1, 'rail.error', {}], ['emit', 2, 'rail:error', {}], ['ask', 3, 'rail.db.x', {}]);
    await until(() => raw.messages('fail').map(([, , { code }]) => code)).toEqual(Array(3).fill('NOT_ACCEPTED'));
    expect(own).toEqual([]);
    far.rail.emit('rail.mine');
    far.rail.emit('down.a');
    await until(() => raw.messages('event').map(([, , event]) => event)).toEqual(['down.a']);
    expect(() => far.server.sendTo(() => true, 'rail.error')).toThrow('outside rail.*');
  });

  test('only the server can set meta', async () => {
    const { far, near } = await startPair();
    const metas = [];
    far.rail.on('up.a', (_, meta) => void metas.push({ ...meta }));
    near.rail.emit('up.a', { peer: 'root' }, { peer: 'root', id: 'chosen', origin: 'redis', admin: true });
    const [peer] = far.server.peers;
    await until(() => metas).toEqual([
      { event: 'up.a', kind: 'emitAsync', params: {}, origin: 'socket-server', id: `${peer.id}.1`, peer },
    ]);
  });

  test('its data alters no prototype', async () => {
    const { far, near } = await startPair();
    near.rail.emit('up.a', JSON.parse('{"__proto__":{"admin":true},"constructor":{"prototype":{"admin":true}}}'));
    await until(() => far.up.length).toBe(1);
    expect([far.up[0].admin, {}.admin, Object.keys(far.up[0])[0]]).toEqual([undefined, undefined, '__proto__']);
  });
});

describe('origins', () => {
  test('a page of another origin is refused before authenticate, unless it is listed', async () => {
    let calls = 0;
    const far = await startServer({ origins: ['https://app.example'], authenticate: () => ++calls });
    for (const origin of ['https://other.example', 'null', 'http://127.0.0.1:1']) {
      const raw = await openRaw(far.port, { origin });
      raw.send(['hello', { version: 1 }]);
      expect((await raw.closed).code).toBe(4403);
    }
    expect(calls).toBe(0);
    for (const origin of ['https://app.example', `http://127.0.0.1:${far.port}`]) {
      await (await openRaw(far.port, { origin })).hello();
    }
    expect((await startClient(far.port)).client.state).toBe('open');
    expect(calls).toBe(3);
  });
});
