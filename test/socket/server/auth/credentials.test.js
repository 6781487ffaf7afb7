import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { RailError } from '../../../../src/index.js';
import { caughtUp, gate, openRaw, outage, range, startClient, startPair, startServer, until } from '../../support.js';

const HOUR = 3_600_000;

/** Credentials are the user itself. */
const EXPIRING = { authenticate: (user) => user, expires: (user) => user.exp };

/** Moves the date on, and leaves timers as they are: as when a machine wakes from sleep. */
function skipAhead(delay) {
  const { now } = Date;
  const spy = vi.spyOn(Date, 'now').mockImplementation(() => now() + delay);
  onTestFinished(() => spy.mockRestore());
}

describe('expires', () => {
  test('fresh credentials come in time, with no event lost and no request failed', async () => {
    let issued = 0;
    const { far, near } = await startPair(
      { ...EXPIRING, expires: () => Date.now() + 100, channels: { 'room.{id}': async () => true } },
      { auth: async () => ({ id: 'ann', serial: ++issued }) },
    );
    const slow = gate();
    far.rail.handle('up.slow', () => slow.opened);
    far.rail.handle('up.echo', (n) => n);
    await near.client.join('room.1');
    const long = near.rail.request('up.slow', 0, { timeout: Infinity });
    let count = 0;
    for (; far.server.peers[0].user.serial < 5; count++) {
      far.rail.emit('room.1.a', count);
      expect(await near.rail.request('up.echo', count, { timeout: Infinity })).toBe(count);
    }
    slow.open('done');
    expect(await long).toBe('done');
    await until(() => near.room).toEqual(range(count));
    expect([near.closes, near.errors, far.errors, near.opens.length]).toEqual([[], [], [], 1]);
  });

  test('after expiry no event is sent or accepted, and all are once the credentials are renewed', async () => {
    const fresh = gate();
    const tokens = [{ id: 'ann', exp: Date.now() + HOUR }, fresh.opened];
    const { far, near } = await startPair(
      { ...EXPIRING, channels: { 'room.{id}': () => true }, limits: { authTime: 10 * HOUR } },
      { auth: () => tokens.shift() },
    );
    skipAhead(2 * HOUR);
    const arrived = gate();
    near.proxy.onData = (direction) => direction === 'up' && arrived.open();
    near.rail.emit('up.a', 1);
    const joining = near.client.join('room.1');
    await Promise.all([far.rail.emitAsync('down.a', 1), arrived.opened]);
    far.server.peers[0].refresh();
    await until(() => tokens).toEqual([]);
    expect([far.up, near.down, far.server.members('room.1')]).toEqual([[], [], []]);
    fresh.open({ id: 'ann', exp: Date.now() + HOUR });
    await joining;
    await until(() => [far.up, near.down, near.closes]).toEqual([[1], [1], []]);
  });

  test('a client that does not reconnect reports REFUSED when its renewal is refused at expiry', async () => {
    const tokens = ['ann'];
    const { near } = await startPair(
      { expires: () => Date.now() + 100 },
      { auth: () => tokens.shift() ?? '', reconnect: false },
    );
    await until(() => near.client.state).toBe('closed');
    expect(near.errors).toMatchObject([{ code: 'REFUSED', message: expect.stringContaining('Authentication failed') }]);
  });

  test('a client that never renews its credentials is closed, and so is one that is too old to renew them', async () => {
    const far = await startServer({ expires: () => Date.now() + 50, limits: { authTime: 2000 } });
    for (const [revision, questions] of [
      [2, 1],
      [undefined, 0],
    ]) {
      const raw = await openRaw(far.port);
      await raw.hello({ revision });
      expect(await raw.closed).toEqual({ code: 4003, reason: 'Fresh credentials are needed' });
      expect(raw.messages('renew')).toHaveLength(questions);
    }
  });

  test('expired credentials are refused with their expiry date, which reveals an expires option that returns seconds', async () => {
    const { far, near } = await startPair(EXPIRING, { auth: { id: 'ann', exp: 1_900_000_000 } });
    expect(near.closes).toEqual([{ code: 4401, reason: 'The credentials expired at 1970-01-22T23:46:40.000Z' }]);
    expect(far.refusals).toMatchObject([{ reason: near.closes[0].reason }]);
  });

  test.for([undefined, NaN, '2040'])('a result of %s lets nobody in, and is reported', async (exp) => {
    const { far, near } = await startPair(EXPIRING, { auth: { id: 'ann', exp }, reconnect: false });
    expect([far.errors, near.opens]).toMatchObject([[{ code: 'INVALID_OPTION' }], []]);
  });

  test('credentials in a cookie are renewed by a reconnect that loses nothing', async () => {
    const expiries = new WeakMap();
    const authenticate = (_, request) => {
      if (!expiries.has(request)) expiries.set(request, Date.now() + 150);
      return { id: 'ann', exp: expiries.get(request) };
    };
    const { far, near } = await startPair({ ...EXPIRING, authenticate }, { auth: undefined });
    let count = 0;
    for (; near.opens.length < 3; await caughtUp(far, near)) far.rail.emit('down.a', count++);
    expect([near.down, near.gaps, far.refusals]).toEqual([range(count), [], []]);
  });
});

test('an auth that refreshes a cookie runs before the upgrade that carries it', async () => {
  let [cookie, valid] = ['none', 'first'];
  class WithCookie extends WebSocket {
    constructor(url) {
      super(url, { headers: { cookie } });
    }
  }
  const { far, near } = await startPair(
    { authenticate: (_, { headers }) => headers.cookie === valid && { id: 'ann' } },
    { WebSocket: WithCookie, auth: () => new Promise(setImmediate).then(() => void (cookie = valid)) },
  );
  valid = 'second';
  near.proxy.cut();
  await until(() => near.opens.length + far.refusals.length).toBe(2);
  expect([near.opens, far.refusals]).toEqual([[{ resumed: false }, { resumed: true }], []]);
});

test('an auth that fails while the server is out of reach too is not reported', async () => {
  let failures;
  const { near } = await startPair({}, { auth: () => (failures++ >= 0 ? Promise.reject(outage()) : 'ann') });
  failures = 0;
  await near.goOffline();
  await until(() => failures).toBeGreaterThan(2);
  expect(near.errors).toEqual([]);
});

test('a client that is detached while its auth runs never connects', async () => {
  const token = gate();
  const tokens = ['ann', token.opened];
  const { near } = await startPair({}, { auth: () => tokens.shift() });
  near.proxy.cut();
  await until(() => tokens).toEqual([]);
  await near.rail.detach(near.client.name);
  token.open('ann');
  await startClient(near.proxy.port);
  expect([near.client.state, near.proxy.connections]).toEqual(['closed', 2]);
});

describe('after a change of user', () => {
  async function start() {
    const login = { as: 'ann' };
    const { far, near } = await startPair(
      {},
      { auth: () => login.as, limits: { requestWait: HOUR, authRetryTime: 1 } },
    );
    const heard = [];
    far.rail.on('up.*', (data, { peer }) => void heard.push([peer.user.id, data]));
    return { far, near, login, heard };
  }

  test('what the previous user queued fails, and is not sent as the new user', async () => {
    const { near, login, heard } = await start();
    login.as = 'bob';
    await near.goOffline();
    near.rail.emit('up.a', 'queued');
    const asked = near.rail.request('up.ask', 0, { timeout: Infinity }).catch(({ code }) => code);
    near.rail.on('rail.socket.open', () => near.rail.emit('up.a', 'fresh'));
    await near.goOnline();
    await until(() => heard.at(-1)).toEqual(['bob', 'fresh']);
    expect([heard.length, await asked]).toEqual([1, 'NOT_SENT']);
    expect(near.errors).toMatchObject([{ code: 'NOT_SENT', message: "'up.a' was not sent: the user has changed" }]);
  });

  test('what is emitted on restarting a closed client is sent', async () => {
    const { near, login, heard } = await start();
    login.as = '';
    near.proxy.cut();
    await until(() => near.client.state).toBe('closed');
    login.as = 'bob';
    near.client.reconnect();
    near.rail.emit('up.a', 'fresh');
    await until(() => heard).toEqual([['bob', 'fresh']]);
  });
});

describe('peer.refresh', () => {
  async function start(options) {
    const state = { user: { id: 'ann', rooms: ['1', '2'] }, calls: 0 };
    const pair = await startPair(
      {
        authenticate: () => (typeof state.user === 'function' ? state.user() : state.user),
        channels: { 'room.{id}': (peer, { id }) => peer.user.rooms.includes(id) },
        ...options,
      },
      { auth: () => ++state.calls },
    );
    await Promise.all(['room.1', 'room.2'].map((name) => pair.near.client.join(name)));
    return { ...pair, state, peer: pair.far.server.peers[0] };
  }

  test('brings the new user, and authorises the channels again', async () => {
    const { far, near, state, peer } = await start();
    state.user = { id: 'ann', rooms: ['2'] };
    peer.refresh();
    await until(() => near.evictions).toEqual([{ channel: 'room.1' }]);
    for (const id of [1, 2]) far.rail.emit(`room.${id}.a`, id);
    await until(() => near.room).toEqual([2]);
    expect([peer.user, state.calls, near.closes]).toEqual([state.user, 2, []]);
  });

  test('sends and accepts nothing under the old rights while the client stalls', async () => {
    let role = 'admin';
    const fresh = gate();
    const tokens = ['ann', fresh.opened];
    const { far, near } = await startPair(
      {
        authenticate: (id) => ({ id, role }),
        allow: (peer, event) => event !== 'down.admin' || peer.user.role === 'admin',
        channels: { 'room.{id}': (peer) => peer.user.role === 'admin' },
        limits: { authTime: HOUR },
      },
      { auth: () => tokens.shift() },
    );
    const roles = [];
    far.rail.on('up.a', (_, { peer }) => void roles.push(peer.user.role));
    await near.client.join('room.1');
    role = 'guest';
    far.server.peers[0].refresh();
    for (const name of ['room.1.a', 'down.admin', 'down.plain']) await far.rail.emitAsync(name, name);
    near.rail.emit('up.a');
    await until(() => tokens).toEqual([]);
    fresh.open('ann');
    await until(() => [near.down.at(-1), roles.length]).toEqual(['down.plain', 1]);
    expect([near.room, near.down, roles, near.closes]).toEqual([[], ['down.plain'], ['guest'], []]);
  });

  test('ends a client whose credentials are refused', async () => {
    const { far, near, state, peer } = await start();
    state.user = null;
    peer.refresh();
    await until(() => near.client.state).toBe('closed');
    expect([near.errors, far.refusals]).toMatchObject([[{ code: 'REFUSED' }], [{ reason: 'Authentication failed' }]]);
  });

  test('tries again after an outage', async () => {
    const { far, near, state, peer } = await start({ limits: { authTime: HOUR } });
    state.user = () => {
      state.user = { id: 'ann', rooms: ['2'] };
      throw outage();
    };
    peer.refresh();
    await until(() => near.evictions).toHaveLength(1);
    expect([far.errors, near.closes]).toMatchObject([[{ code: 'ECONNREFUSED' }], []]);
  });

  test.for(['renewal', 'handshake'])('is not lost on a %s that has read the old rights', async (during) => {
    const { near, state, peer } = await start();
    const [called, slow] = [gate(), gate()];
    const old = state.user;
    state.user = () => (called.open(), slow.opened);
    if (during === 'renewal') peer.refresh();
    else near.proxy.cut();
    await called.opened;
    state.user = { id: 'ann', rooms: ['2'] };
    peer.refresh();
    slow.open(old);
    await until(() => near.evictions).toEqual([{ channel: 'room.1' }]);
  });

  test('turns a change of tenant into a gap, if identify includes the tenant', async () => {
    const { far, near, state, peer } = await start({ identify: ({ id, tenant }) => [id, tenant] });
    state.user = { ...state.user, tenant: 'other' };
    peer.refresh();
    await until(() => near.gaps).toEqual([{ reason: 'The session belongs to another user' }]);
    expect(peer.user.tenant).toBeUndefined();
    expect(far.server.peers.map(({ id }) => id)).not.toContain(peer.id);
  });
});

describe('a throw in authenticate', () => {
  const errorWith =
    (fields, message = 'It failed') =>
    () =>
      Object.assign(new Error(message), fields);
  const viaJsonwebtoken = (message) =>
    errorWith({ name: 'JsonWebTokenError' }, `error in secret or public key callback: ${message}`);

  test.for([
    ['a system error', outage],
    ['an error caused by one', () => new TypeError('fetch failed', { cause: new AggregateError([outage()]) })],
    ['a database error', () => Object.assign(new Error('starting up'), { severity: 'FATAL', code: '57P03' })],
    [
      "jose's key set that is down",
      errorWith({ code: 'ERR_JOSE_GENERIC' }, 'Expected 200 OK from the JSON Web Key Set HTTP response'),
    ],
    ["jose's key set that is slow", errorWith({ code: 'ERR_JWKS_TIMEOUT' })],
    ["jwks-rsa's key set that is down", errorWith({ name: 'JwksError', isEndpointUnavailable: true })],
    ['the same through jsonwebtoken', viaJsonwebtoken('Service Unavailable')],
    ["an HTTP client's 500", errorWith({ request: {}, response: { status: 500 } })],
    ['a status of 503', errorWith({ statusCode: 503 })],
    [
      'a fetch that met a bad certificate',
      () => new TypeError('fetch failed', { cause: errorWith({ code: 'CERT_HAS_EXPIRED' })() }),
    ],
    ['TRY_LATER', () => new RailError('TRY_LATER', 'Warming up')],
  ])('of %s is reported, and the client tries again', async ([, make]) => {
    const errors = [make()];
    const { message } = errors[0];
    const { far, near } = await startPair({
      authenticate: (id) => (errors.length ? Promise.reject(errors.pop()) : id),
    });
    await until(() => near.client.state).toBe('open');
    expect(near.closes).toEqual([{ code: 1013, reason: 'The server failed' }]);
    expect([far.errors, far.refusals, near.errors]).toMatchObject([[{ message }], [], []]);
  });

  test.for([
    ['a bad token', () => new Error('jwt malformed')],
    ['a key that the set lacks', errorWith({ code: 'ERR_JWKS_NO_MATCHING_KEY' })],
    ['the same through jsonwebtoken', viaJsonwebtoken("Unable to find a signing key that matches 'ECONNREFUSED'")],
    ["an HTTP client's 401", errorWith({ request: {}, response: { status: 401 } })],
    ['a command that says no', errorWith({ cmd: 'check-password', code: 1, killed: false, signal: null })],
    ['a user that an ORM did not find', () => Object.assign(new Error('none'), { name: 'SequelizeEmptyResultError' })],
  ])('of %s is a refusal, announced with its cause', async ([, make]) => {
    const { far, near } = await startPair({ authenticate: () => Promise.reject(make()) });
    expect(near.client.state).toBe('closed');
    expect(far.refusals).toMatchObject([{ reason: 'Authentication failed', cause: { message: make().message } }]);
    expect(far.errors).toEqual([]);
  });
});

describe('client.reconnect', () => {
  test('starts a refused client again, with its channels and what it missed', async () => {
    let token = 'ann';
    const { far, near } = await startPair(
      { channels: { 'room.{id}': () => true } },
      { auth: () => token, limits: { authRetryTime: 1 } },
    );
    await near.client.join('room.1');
    token = '';
    near.proxy.cut();
    await until(() => near.client.state).toBe('closed');
    far.rail.emit('room.1.a', 1);
    token = 'ann';
    near.client.reconnect();
    near.rail.emit('up.a', 2);
    await until(() => [near.room, far.up]).toEqual([[1], [2]]);
  });

  test('skips the back-off, and does nothing to an open or detached client', async () => {
    const { near } = await startPair({}, { reconnect: { minDelay: HOUR, maxDelay: HOUR } });
    near.client.reconnect();
    await near.goOffline();
    near.proxy.refusing = false;
    near.client.reconnect();
    near.client.reconnect();
    await until(() => near.client.state).toBe('open');
    await near.rail.detach(near.client.name);
    near.client.reconnect();
    expect([near.client.state, near.proxy.connections]).toEqual(['closed', 2]);
  });
});

test('a foreign origin and an unknown version are announced as refusals too', async () => {
  const far = await startServer();
  await (
    await openRaw(far.port, { origin: 'https://app.example' })
  ).closed;
  const raw = await openRaw(far.port);
  raw.send(['hello', { version: 9 }]);
  await raw.closed;
  expect(far.refusals.map(({ reason }) => reason)).toEqual([
    expect.stringMatching(/app\.example.*127\.0\.0\.1/),
    'This server speaks version 1',
  ]);
  expect((await startClient(far.port)).client.state).toBe('open');
});
