import { once } from 'node:events';
import { connect as connectTcp } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { RailError } from '../../src/index.js';
import { stonyxClient } from '../../src/stonyx/index.js';
import { stonyxServer } from '../../src/stonyx/server/index.js';
import { startProxy } from '../support/proxy.js';
import { busWith, dropContext, upTo } from './bus.js';
import { decrypt, encrypt, globalKeyOf, KEY, MODES, stockClient, until } from './stock.js';

describe.for(MODES)('stonyxServer with stock clients, $mode', ({ encryption }) => {
  async function start(options) {
    const lists = { accept: ['chat.*'], publish: ['chat.*'] };
    const server = stonyxServer({ port: 0, authKey: KEY, encryption, ...lists, ...options });
    const bus = busWith(server);
    await bus.rail.ready();
    const connect = (more) => stockClient(server.port, { encryption, ...more });
    return { server, connect, join: async (more) => (await connect(more)).authenticated, ...bus };
  }

  test('answers the auth and the heartbeat as Stonyx does, on any path, and sends nothing unasked', async () => {
    const { join } = await start();
    const client = await join({ path: '/any/path' });
    await client.roundTrip();
    const sessionKey = encryption ? expect.stringMatching(/^[\w+/]{43}=$/) : undefined;
    expect(client.received).toEqual([
      { request: 'auth', response: 'success', sessionKey },
      { request: 'heartBeat', response: true },
    ]);
    expect(client.binary).toEqual([encryption, encryption]);
  });

  test("a responder's result is the reply, unless it is null or undefined", async () => {
    const { rail, join } = await start();
    rail.handle('chat.echo', async ({ value }) => value);
    const [client, other] = [await join(), await join()];
    for (const value of [false, null, 0, undefined, { a: 1 }]) client.send('chat.echo', { value });
    await until(() => expect(client.responsesTo('chat.echo')).toEqual([false, 0, { a: 1 }]));
    await other.roundTrip();
    expect(other.responsesTo('chat.echo')).toEqual([]);
  });

  test('a message that nothing answers is an event, published to everyone but its sender', async () => {
    const { rail, join, heard, errors } = await start({ publish: ['chat.*', '**'] });
    const [client, other] = [await join(), await join()];
    for (const index of upTo(20)) client.send('chat.say', index);
    await until(() => expect(other.responsesTo('chat.say')).toEqual(upTo(20)));
    await rail.request('chat.say', 'a local request').catch(() => {});
    rail.emit('chat.say', 'local');
    await client.roundTrip();
    expect(client.responsesTo('chat.say')).toEqual(['local']);
    expect([heard('chat.say').slice(0, 20), errors()]).toEqual([upTo(20), []]);
  });

  test.for([[[]], [['chat.say']]])('a plugin that drops the context loses no peer (oneWay: %j)', async ([oneWay]) => {
    const { rail, server, join, log } = await start({ oneWay });
    dropContext(rail);
    const [client, other] = [await join(), await join()];
    client.send('chat.say', 1);
    await until(() => expect(other.responsesTo('chat.say')).toEqual([1]));
    await client.roundTrip();
    expect(log.at(-1).meta).toMatchObject({ origin: 'stonyx-server', peer: server.peers[0] });
    expect(client.responsesTo('chat.say')).toEqual([]);
  });

  test('a oneWay name arrives by emit, and gets no reply', async () => {
    const { rail, join, log } = await start({ oneWay: ['chat.say'] });
    rail.handle('chat.say', () => 'reply');
    const [client, other] = [await join(), await join()];
    client.send('chat.say', 1);
    await until(() => expect(other.responsesTo('chat.say')).toEqual([1]));
    await client.roundTrip();
    expect([log.at(-1).meta.kind, client.responsesTo('chat.say')]).toEqual(['emit', []]);
  });

  test('a peer gets its user from authenticate, appears in meta, can be closed, and causes join and leave events', async () => {
    const authenticate = async ({ name }, request) => ({ name, path: request.url });
    const { server, join, log, heard } = await start({ authenticate });
    const client = await join({ authData: { name: 'first' }, path: '/x' });
    client.write('{"request":"chat.say","data":{"__proto__":{"admin":true}},"peer":"forged","origin":"forged"}');
    await client.roundTrip();
    const [peer] = server.peers;
    const { data, meta } = log.at(-1);
    expect(peer.user).toEqual({ name: 'first', path: '/x' });
    expect([meta.peer, meta.origin]).toEqual([peer, 'stonyx-server']);
    expect([data.admin, {}.admin, Object.keys(data)]).toEqual([undefined, undefined, ['__proto__']]);
    peer.close();
    expect((await client.closed).code).toBe(1000);
    for (const event of ['join', 'leave']) expect(heard(`rail.socket.${event}`)).toEqual([{ peerId: peer.id }]);
    expect(server.peers).toEqual([]);
  });

  test.for([
    ['a wrong key', {}, { authKey: 'wrong' }],
    ['a wrong key inside a readable message', {}, { authData: { authKey: 'wrong' } }],
    ['no key', {}, { authData: { authKey: null } }],
    ['the other setting of encryption', {}, { encryption: !encryption }],
    ['a falsy user', { authenticate: () => null }, {}],
    ['a failing authenticate', { authenticate: () => Promise.reject(new Error('secret')) }, {}],
  ])('%s is refused by closing, never by a reply', async ([, options, more]) => {
    const { connect, heard } = await start(options);
    const client = await connect(more);
    expect(await client.closed).toEqual({
      code: expect.toBeOneOf([1007, 1008]),
      reason: expect.not.stringMatching(/secret/),
    });
    expect([client.received, client.unreadable, heard('rail.socket.join')]).toEqual([[], [], []]);
    expect(heard('rail.socket.refused')).toMatchObject([{ reason: expect.stringMatching(/authKey|authenticate/) }]);
  });

  test("an outage in authenticate is reported, and Rail's client connects once it is over", async () => {
    const outages = [
      Object.assign(new Error('secret'), { code: 'ECONNREFUSED' }),
      new RailError('TRY_LATER', 'secret'),
    ];
    const { server, heard, errors } = await start({
      authenticate: () => !outages[0] || Promise.reject(outages.shift()),
    });
    const reconnect = { minDelay: 1, maxDelay: 5 };
    const near = busWith(stonyxClient({ url: `ws://127.0.0.1:${server.port}`, authKey: KEY, encryption, reconnect }));
    await until(() => expect(near.heard('rail.socket.open')).toHaveLength(1));
    expect(near.heard('rail.socket.close')).toEqual(
      Array(2).fill({ code: 1013, reason: 'Authentication is unavailable' }),
    );
    expect([errors(), heard('rail.socket.refused'), near.errors()]).toEqual([['ECONNREFUSED', 'TRY_LATER'], [], []]);
  });

  test("a listener's changes to a message do not reach the other peers", async () => {
    const { rail, join } = await start();
    rail.on('chat.say', (data) => void (data.text = 'changed'), { priority: -1 });
    const [client, other] = [await join(), await join()];
    client.send('chat.say', { text: 'said' });
    await until(() => expect(other.responsesTo('chat.say')).toEqual([{ text: 'said' }]));
  });

  test('before auth, heartbeats and unknown names are ignored, nothing is pushed, and a known name closes', async () => {
    const { rail, connect, heard } = await start();
    const client = await connect({ silent: true });
    rail.emit('chat.news');
    for (const text of ['{"request":"heartBeat"}', '{"request":"other"}', '{}', '7']) client.write(text);
    client.send('chat.say');
    expect(await client.closed).toEqual({ code: 1008, reason: 'Not authenticated' });
    expect([client.received, heard('chat.say')]).toEqual([[], []]);
  });

  test.for(['chat.say', 'auth'])("'%s' sent directly after the auth message closes the connection", async (name) => {
    const { connect, heard } = await start({ authenticate: () => new Promise(() => {}) });
    const client = await connect();
    client.send(name, { authKey: KEY });
    expect([(await client.closed).code, heard('chat.say')]).toEqual([1008, []]);
  });

  test.for([true, false])('authentication has a deadline (silent client: %s)', async (silent) => {
    const { connect } = await start({ authenticate: () => new Promise(() => {}), limits: { authTime: 50 } });
    expect(await (await connect({ silent })).closed).toEqual({ code: 1013, reason: 'Authentication timed out' });
  });

  test('the number of pending connections is limited, and authenticated ones do not count', async () => {
    const { connect, join, heard } = await start({ limits: { strangers: 1 } });
    const member = await join();
    const oldest = await connect({ silent: true });
    await join();
    await oldest.closed;
    await member.roundTrip();
    expect(heard('rail.socket.refused')).toMatchObject([
      { reason: expect.stringContaining("'pendingConnections' is 1") },
    ]);
  });

  test('a second auth makes a new peer, and its reply comes under the global key', async () => {
    const { server, join, heard } = await start({ authenticate: ({ name }) => name });
    const client = await join({ authData: { name: 'first' } });
    client.send('auth', { authKey: KEY, name: 'second' });
    await until(() => expect(client.unreadable.length + client.received.length).toBe(2));
    const reply = encryption ? JSON.parse(decrypt(client.unreadable[0], globalKeyOf(KEY))) : client.received[1];
    client.sessionKey = reply.sessionKey && Buffer.from(reply.sessionKey, 'base64');
    await client.roundTrip();
    expect([server.peers.map(({ user }) => user), heard('rail.socket.leave').length]).toEqual([['second'], 1]);
  });

  test('nothing is sent or accepted without a list, and rail.* and the reserved names never are', async () => {
    const wide = ['rail.**', 'rail:*', '{any}'];
    for (const list of [undefined, wide]) {
      const { rail, join, log } = await start({ accept: list, publish: list });
      const client = await join();
      for (const name of ['rail.mine', 'chat.say', 'auth', 'heartBeat']) rail.emit(name);
      log.length = 0;
      for (const name of ['rail.error', 'chat.say', ['a'], undefined]) client.send(name);
      await client.roundTrip();
      expect([log, client.received.map(({ request }) => request)]).toEqual([[], ['auth', 'heartBeat']]);
    }
  });

  test('allow selects the peers, and one that throws or is async sends to none', async () => {
    const rules = { yes: () => true, no: () => false, late: async () => true, broken: () => JSON.parse('{') };
    const { rail, join, errors } = await start({
      authenticate: ({ rule }) => rule,
      allow: ({ user }) => rules[user](),
    });
    const clients = [];
    for (const rule of ['broken', 'late', 'no', 'yes']) clients.push(await join({ authData: { rule } }));
    rail.emit('chat.say', 1);
    for (const client of clients) await client.roundTrip();
    expect(clients.map((client) => client.responsesTo('chat.say'))).toEqual([[], [], [], [1]]);
    expect(errors()).toEqual([expect.stringMatching(/JSON/), 'INVALID_OPTION']);
  });

  test('an empty query result from authenticate, allow or a sendTo predicate counts as false', async () => {
    const none = { rowCount: 0, rows: [] };
    const { server, connect, join } = await start({
      authenticate: ({ known }) => (known ? 'user' : none),
      allow: (_, event) => event === 'note' || [],
    });
    expect((await (await connect()).closed).code).toBe(1008);
    await join({ authData: { known: true } });
    const counts = [
      server.sendTo(() => true, 'secret'),
      server.sendTo(() => none, 'note'),
      server.sendTo(() => 1, 'note'),
    ];
    expect(counts).toEqual([0, 0, 1]);
    for (const late of [async () => false, () => Promise.resolve(false)]) {
      expect(() => server.sendTo(late, 'note')).toThrow('must be synchronous');
    }
  });

  test('sendTo selects peers by id or predicate, and refuses reserved names', async () => {
    const { server, join } = await start({ allow: (_, event) => event === 'note' });
    const clients = [await join(), await join()];
    expect(server.sendTo(() => true, 'secret')).toBe(0);
    const { id } = server.peers[0];
    const counts = [id, (peer) => peer.id !== id, 'nobody'].map((target, index) =>
      server.sendTo(target, 'note', index),
    );
    for (const client of clients) await client.roundTrip();
    expect([counts, ...clients.map((client) => client.responsesTo('note'))]).toEqual([[1, 1, 0], [0], [1]]);
    for (const name of ['auth', 'heartBeat', 'rail.error']) expect(() => server.sendTo(id, name)).toThrow(/outside/);
  });

  test.for([
    ['throws', () => Promise.reject(new Error('secret')), 'secret'],
    ['asks in vain itself', (rail) => rail.request('missing'), 'NO_RESPONDER'],
  ])('a responder that %s closes its connection without revealing the error', async ([, responder, error]) => {
    const { rail, join, errors } = await start();
    rail.handle('chat.fail', () => responder(rail));
    const client = await join();
    client.send('chat.fail');
    expect(await client.closed).toEqual({ code: 1011, reason: 'Request failed' });
    expect([client.received.length, errors()]).toEqual([1, [error]]);
  });

  test('invalid data, a late responder and a value that cannot be encoded each fail only that message', async () => {
    const { rail, join, errors } = await start({ limits: { replyTime: 200 } });
    rail.use('chat.invalid', () => Promise.reject(new RailError('INVALID_PAYLOAD', 'invalid')));
    rail.handle('chat.big', () => 1n);
    rail.handle('chat.late', () => new Promise(() => {}));
    const client = await join();
    rail.emit('chat.say', new Set());
    for (const name of ['invalid', 'big', 'late']) client.send(`chat.${name}`);
    await until(() => expect(errors().sort()).toEqual([...Array(3).fill('INVALID_PAYLOAD'), 'TIMEOUT']));
    await client.roundTrip();
    expect(client.received).toHaveLength(2);
  });

  test.for([
    ['broken JSON', (client) => client.write('{'), 1007],
    ['null', (client) => client.write('null'), 1007],
    ['deep nesting', (client) => client.write('['.repeat(200) + ']'.repeat(200)), 1007],
    ['too many bytes', (client) => client.send('chat.say', 'x'.repeat(1000)), 1009],
    ['a frame under the global key', ({ socket }) => socket.send(encrypt('{}', globalKeyOf(KEY))), 1007],
    [
      'base64',
      ({ socket, sessionKey }) => socket.send(encrypt('{}', sessionKey ?? globalKeyOf(KEY)).toString('base64')),
      1007,
    ],
    ['text that is not UTF-8', ({ socket }) => socket.send(Buffer.of(0xff), { binary: false }), 1007],
  ])('%s closes that connection, and the server keeps running', async ([, send, code]) => {
    const { join, heard } = await start({ limits: { frameBytes: 1000 } });
    const [client, other] = [await join(), await join()];
    send(client);
    client.send('chat.say');
    expect(await client.closed).toEqual({ code, reason: expect.stringMatching(/./) });
    await other.roundTrip();
    expect(heard('chat.say')).toEqual([]);
  });

  test('a burst is slowed to the rate limit, and arrives whole even if the client then closes', async () => {
    const { join, heard } = await start({ limits: { messageRate: 200 } });
    const client = await join();
    const began = Date.now();
    for (const index of upTo(300)) client.send('chat.say', index);
    client.socket.close();
    await until(() => expect(heard('rail.socket.leave')).toHaveLength(1));
    expect(heard('chat.say')).toEqual(upTo(300));
    expect(Date.now() - began).toBeGreaterThan(400);
  });

  test.for([
    [{ concurrency: 3 }, 3],
    [{ totalRunningBytes: 1 }, 1],
  ])(
    'with the limits %j, a client has %i responders running at most, and loses nothing',
    async ([limits, expected]) => {
      const { rail, join } = await start({ limits });
      let [running, most] = [0, 0];
      rail.handle('chat.work', async (index) => {
        most = Math.max(most, ++running);
        await new Promise((resolve) => setTimeout(resolve, 10));
        running--;
        return index;
      });
      const client = await join();
      for (const index of upTo(30)) client.send('chat.work', index);
      await until(() => expect(client.responsesTo('chat.work')).toEqual(upTo(30)));
      expect(most).toBe(expected);
    },
  );

  test('a client that stops reading is cut off, and another gets everything', async () => {
    const { rail, server, join } = await start({ limits: { queueBytes: 2 ** 20 } });
    const [stuck, other] = [await join(), await join()];
    stuck.socket.pause();
    let sent = 0;
    for (; server.peers.length === 2 && sent < 500; sent++) {
      rail.emit('chat.say', 'x'.repeat(200_000));
      await other.roundTrip();
    }
    expect([server.peers.length, other.responsesTo('chat.say').length]).toEqual([1, sent]);
  });

  test('clients that stop reading are disconnected when they exceed the total together', async () => {
    const { rail, server, join } = await start({ limits: { queueBytes: 2 ** 30, totalBufferBytes: 2 ** 21 } });
    const [reader, ...stuck] = [await join(), await join(), await join()];
    for (const { socket } of stuck) socket.pause();
    let sent = 0;
    for (; server.peers.length > 1 && sent < 500; sent++) {
      rail.emit('chat.say', 'x'.repeat(200_000));
      await reader.roundTrip();
    }
    expect([server.peers.length, reader.responsesTo('chat.say').length]).toEqual([1, sent]);
  });

  test.for(['close', 'detach'])('%s lets a running responder finish and reply', async (method) => {
    const { rail, server, join, heard } = await start();
    let finish;
    const finished = new Promise((resolve) => (finish = resolve));
    rail.attach({ name: 'store', connect: () => rail.handle('store.save', () => 'saved') });
    rail.handle('chat.work', () => finished.then(() => rail.request('store.save')));
    const [busy, idle] = [await join(), await join()];
    busy.send('chat.work');
    await until(() => expect(heard('chat.work')).toHaveLength(1));

    const ended = method === 'close' ? rail.close() : rail.detach(server.name);
    expect((await idle.closed).code).toBe(1001);
    finish();
    expect((await busy.closed).code).toBe(1001);
    expect(busy.responsesTo('chat.work')).toEqual(['saved']);
    await ended;
  });

  test('closing waits no longer than drainTime for a responder', async () => {
    const { rail, join, heard } = await start({ limits: { drainTime: 20, replyTime: 600_000 } });
    rail.handle('chat.work', () => new Promise(() => {}));
    const client = await join();
    client.send('chat.work');
    await until(() => expect(heard('chat.work')).toHaveLength(1));
    await rail.close();
    expect((await client.closed).code).toBe(1001);
  });

  test('a client cannot skip middleware by writing a colon for a dot', async () => {
    const { rail, join, heard, errors } = await start();
    rail.use('chat.say', () => {});
    const client = await join();
    client.send('chat:say', 1);
    await client.roundTrip();
    expect([heard('chat:say'), errors()]).toEqual([[], ['INVALID_NAME']]);
  });

  test('a link that goes silent is noticed by the ping', async () => {
    const { server, heard } = await start({ heartbeat: 400 });
    const proxy = await startProxy(server.port);
    onTestFinished(() => proxy.close());
    await (
      await stockClient(proxy.port, { encryption })
    ).authenticated;
    proxy.swallow();
    await until(() => expect(heard('rail.socket.leave')).toHaveLength(1));
  });

  test('a page of another origin is refused unless it is listed', async () => {
    const { server, connect, join, heard } = await start({ origins: ['https://app.example'] });
    const from = (origin) => join({ socketOptions: { origin } });
    const otherOrigin = await connect({ socketOptions: { origin: 'https://other.example' } });
    expect([await otherOrigin.closed, otherOrigin.received]).toEqual([
      { code: 1008, reason: 'Origin not allowed' },
      [],
    ]);
    expect(heard('rail.socket.refused')[0].reason).toContain('https://other.example');
    await from('https://app.example');
    await from(`http://127.0.0.1:${server.port}`);
    expect(server.peers).toHaveLength(2);
  });

  test('closing the bus ends every connection and frees the port; a port in use fails ready()', async () => {
    const { rail, server, connect, join } = await start();
    const { port } = server;
    await expect(start({ port })).rejects.toThrow('EADDRINUSE');
    const clients = [await join(), await connect({ silent: true })];
    const idle = connectTcp(port, '127.0.0.1').on('error', () => {});
    await once(idle, 'connect');
    await rail.close();
    for (const client of clients) expect((await client.closed).code).toBe(1001);
    expect([server.port, (await start({ port })).server.port]).toEqual([undefined, port]);
  });

  test("Rail's own client works with it, and outlasts a restart", async () => {
    const first = await start();
    const { port } = first.server;
    const options = { authKey: KEY, encryption, send: ['chat.*'], reconnect: { minDelay: 5, maxDelay: 20 } };
    const { rail, heard } = busWith(stonyxClient({ url: `ws://127.0.0.1:${port}`, ...options }));
    first.rail.handle('chat.double', (value) => value * 2);
    expect(await rail.request('chat.double', 2)).toBe(4);
    await first.rail.close();
    const second = await start({ port });
    rail.emit('chat.say', 1);
    await until(() => expect([second.heard('chat.say'), heard('rail.socket.gap').length]).toEqual([[1], 1]));
  });
});

test('it listens on loopback and encrypts by default', async () => {
  let address;
  const authenticate = (_, { socket }) => (address = socket.server.address().address);
  const server = stonyxServer({ port: 0, authKey: KEY, authenticate });
  await busWith(server).rail.ready();
  await (
    await stockClient(server.port, { encryption: true })
  ).authenticated;
  expect(address).toBe('127.0.0.1');
});

test.for([
  [{ authKey: undefined, encryption: false }, 'no default key'],
  [{ port: '2667' }, 'port'],
  [{ authenticate: true }, 'authenticate'],
  [{ accept: ['auth'] }, 'reserves'],
  [{ publish: 'chat.*' }, 'publish'],
  [{ origins: 'https://app.example' }, 'origins'],
  [{ limits: { messageRate: 0 } }, 'limits.messageRate'],
])('a bad option is refused by name (%#)', ([options, text]) => {
  expect(() => stonyxServer({ authKey: KEY, ...options })).toThrow(text);
});
