import { describe, expect, test } from 'vitest';
import { caughtUp, collect, gate, openRaw, range, startClient, startPair, startServer, until } from '../support.js';

const PATIENT = { timeout: 50_000 };

/** Waits until the server has read all that a bare client has sent. */
async function read(raw) {
  const { length } = raw.messages('ping');
  raw.send(['probe']);
  await until(() => raw.messages('ping').length).toBeGreaterThan(length);
}

describe('replies', () => {
  test.for([
    ['at once', () => undefined],
    ['together, later', (n, all) => (n === 79 && all.open(), all.opened)],
  ])('80 of 500 KB that are ready %s all arrive', async ([, wait]) => {
    const far = await startServer();
    const near = await startClient(far.port);
    const [all, large] = [gate(), 'x'.repeat(500_000)];
    far.rail.handle('up.load', async (n) => (await wait(n, all), [n, large]));
    const numbers = range(80).map(async (n) => (await near.rail.request('up.load', n, PATIENT))[0]);
    expect([await Promise.all(numbers), near.closes]).toEqual([range(80), []]);
  });

  test('a client that reads none stops being answered, and holds no more than its window', async () => {
    const far = await startServer({ limits: { unackedBytes: 100_000 } });
    let answered = 0;
    far.rail.handle('up.load', () => ++answered && 'x'.repeat(50_000));
    const raw = await openRaw(far.port);
    await raw.hello();
    raw.send(...range(1000).map((n) => ['ask', n + 1, 'up.load', 0]));
    await until(() => answered).toBeGreaterThan(0);
    const near = await startClient(far.port, { auth: 'bob' });
    for (let turn = 0; turn < 40; turn++) await near.rail.request('up.none', 0, PATIENT).catch(() => {});
    expect(answered).toBeLessThan(70);
  });

  test('replies over replyBytes fail with an error that names the limit, and the client stays connected', async () => {
    const { far, near } = await startPair({ limits: { unackedBytes: 10_000, replyBytes: 50_000 } });
    const all = gate();
    far.rail.handle('up.load', (n) => (n === 19 && all.open('x'.repeat(10_000)), all.opened));
    const outcomes = await Promise.allSettled(range(20).map((n) => near.rail.request('up.load', n, PATIENT)));
    expect(outcomes.filter(({ value }) => value).length).toBeGreaterThanOrEqual(5);
    expect(outcomes[19].reason).toMatchObject({ code: 'TOO_LARGE', message: expect.stringContaining('50000 bytes') });
    expect(near.closes).toEqual([]);
  });
});

describe('work in progress', () => {
  const large = 'x'.repeat(100_000);

  /** A server whose `up.slow` ends when the test says so. */
  async function startSlow(limits, options) {
    const far = await startServer({ limits, ...options });
    const done = gate();
    far.rail.handle('up.slow', () => done.opened);
    far.rail.on('up.tell', () => done.opened);
    const connect = async (type, count) => {
      const raw = await openRaw(far.port);
      await raw.hello();
      raw.send(...range(count).map((n) => [type, n + 1, type === 'ask' ? 'up.slow' : 'up.tell', large]));
      await read(raw);
      return raw;
    };
    return { far, done, connect };
  }

  test.for(['ask', 'emit'])('is bounded by weight, for each %s of a client', async (type) => {
    const { far, done, connect } = await startSlow({ workBytes: 250_000 });
    await connect(type, 9);
    expect(far.up.length).toBeLessThanOrEqual(3);
    done.open();
    await until(() => far.up.length).toBe(9);
  });

  test('counts against a user who disconnects and starts a new session, and against nobody else', async () => {
    const { far, done, connect } = await startSlow({ workBytes: 250_000 });
    for (let round = 0; round < 6; round++) (await connect('ask', 3)).socket.close(1000);
    const last = await connect('ask', 1);
    expect(far.up.length).toBeLessThanOrEqual(5);
    far.rail.handle('up.quick', () => 'served');
    expect(await (await startClient(far.port, { auth: 'bob' })).rail.request('up.quick', 0, PATIENT)).toBe('served');
    done.open('done');
    await until(() => last.messages('reply')).toEqual([['reply', 1, 'done']]);
  });

  test('of an ended session stops counting after workTime', async () => {
    const { far, connect } = await startSlow(
      { userWorkBytes: 1, workTime: 100 },
      { heartbeat: { interval: 50, timeout: 1e6 } },
    );
    (await connect('emit', 1)).socket.close(1000);
    await connect('emit', 1);
    await until(() => far.up.length).toBe(2);
  });

  test("is shared fairly among one user's sessions", async () => {
    const far = await startServer({ limits: { userWorkBytes: 1 } });
    const start = gate();
    far.rail.on('up.a', () => start.opened.then(() => new Promise(setImmediate)));
    for (const name of ['a', 'b']) {
      const raw = await openRaw(far.port);
      await raw.hello();
      raw.send(...range(3).map((n) => ['emit', n + 1, 'up.a', name]));
      await read(raw);
    }
    start.open();
    await until(() => far.up).toHaveLength(6);
    expect(far.up.join('')).toBe('aababb');
  });
});

test('a connection past userConnections is announced, and gets in when another leaves', async () => {
  const far = await startServer({ limits: { userConnections: 1 } });
  const [first, second, other] = [
    await startClient(far.port),
    await startClient(far.port),
    await startClient(far.port, { auth: 'bob' }),
  ];
  const reason = 'This user is at the limit of 1 connections';
  expect([second.closes, far.refusals[0].reason, other.client.state]).toEqual([
    [{ code: 1013, reason }],
    reason,
    'open',
  ]);
  await first.rail.close();
  await until(() => second.client.state).toBe('open');
});

describe('only the offending event fails, and its sender is told', () => {
  // With a cycle, since the bus copies any other shared object once for each reference.
  const shared = { text: 'x'.repeat(500_000) };
  shared.self = shared;

  test.for([
    ['with a long name', `up.${'x'.repeat(1022)}`, 0, 'limit of 1024 characters'],
    ['that fits a frame, but would not when relayed', 'both.a', 'x'.repeat(2 ** 20 - 100), 'limit of 1048576 bytes'],
    ['that refers to a large object 2,000 times', 'both.a', Array(2000).fill(shared), 'once decoded'],
  ])('%s', async ([, event, data, limit]) => {
    const far = await startServer();
    const heard = collect(far.rail, `${event.split('.')[0]}.*`);
    const [near, other] = [await startClient(far.port), await startClient(far.port, { auth: 'bob' })];
    near.rail.emit(event, data);
    near.rail.emit(`${event.split('.')[0]}.next`, 1);
    await until(() => [near.errors.length, heard]).toEqual([1, [1]]);
    await caughtUp(far, other);
    expect(near.errors.map(({ code, message }) => `${code}: ${message}`)).toEqual([
      expect.stringMatching(`^TOO_LARGE: .*${limit}`),
    ]);
    expect([near.closes, other.gaps]).toEqual([[], []]);
  });
});

test('a flood of control messages closes the connection', async () => {
  const far = await startServer();
  const raw = await openRaw(far.port);
  await raw.hello({ revision: 2 });
  for (let count = 0; count < 3; count++) raw.send(...range(20_000).map((n) => ['leave', `room.${n}`]));
  expect(await raw.closed).toMatchObject({ code: 1008 });
});

test('guards that still run for channels that a client has left count against its limit', async () => {
  let asked = 0;
  const far = await startServer({ channels: { 'room.{id}': () => ++asked && gate().opened }, limits: { channels: 5 } });
  const raw = await openRaw(far.port);
  await raw.hello({ revision: 2 });
  raw.send(
    ...range(100).flatMap((n) => [
      ['join', n, 'room.1'],
      ['leave', 'room.1'],
    ]),
  );
  await read(raw);
  expect(asked).toBe(5);
});
