import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ControlTotals } from '../../../src/socket/server/inbound/rate-limits.js';
import { caughtUp, gate, openRaw, range, startClient, startServer, until } from '../support.js';

const PATIENT = { timeout: 50_000 };
const LARGE = 'x'.repeat(100_000);

/** Waits until the server has read everything that a raw client has sent, or has closed it. */
async function roundTrip(raw) {
  const { length } = raw.messages('ping');
  raw.send(['probe']);
  await until(() => raw.messages('ping').length > length || raw.socket.readyState === raw.socket.CLOSED).toBe(true);
}

async function connect(far, auth, ...messages) {
  const raw = await openRaw(far.port);
  await raw.hello({ auth });
  if (messages.length) raw.send(...messages);
  await roundTrip(raw);
  return raw;
}

const asks = (count, event, data) => range(count).map((n) => ['ask', n + 1, event, data]);

describe('running work', () => {
  test('of many users stays within totalWorkBytes, and continues when there is room', async () => {
    const far = await startServer({ limits: { totalWorkBytes: 1_000_000 } });
    const done = gate();
    far.rail.handle('up.slow', () => done.opened);
    for (const user of range(8)) await connect(far, `user${user}`, ...asks(9, 'up.slow', LARGE));
    expect(far.up.length).toBe(10);
    done.open();
    await until(() => far.up.length).toBe(72);
  });

  test('that has timed out and can never end stops counting when it is garbage-collected', async () => {
    setFlagsFromString('--expose-gc');
    const collectGarbage = runInNewContext('gc');
    const far = await startServer({ limits: { totalWorkBytes: 1_000_000, workTime: 5 } });
    far.rail.handle('up.lost', () => new Promise(() => {}));
    await connect(far, 'ann', ...asks(9, 'up.lost', LARGE));
    await until(() => (collectGarbage(), far.up.length)).toBe(9);
  });

  test('still counts after it has timed out, until it ends', async () => {
    const far = await startServer({ limits: { totalWorkBytes: 1_000_000, workTime: 5 } });
    const done = gate();
    far.rail.handle('up.slow', () => done.opened);
    far.rail.handle('up.quick', () => 'served');
    const raw = await connect(far, 'ann', ...asks(9, 'up.slow', LARGE));
    await until(() => raw.messages('fail').length).toBe(far.up.length);
    await roundTrip(raw);
    expect(far.up.length).toBeLessThan(9);
    expect(await (await startClient(far.port, { auth: 'bob' })).rail.request('up.quick', 0, PATIENT)).toBe('served');
    done.open();
    await until(() => far.up.length).toBe(10);
  });
});

test.for([
  ['userMessageRate', () => 'ann'],
  ['totalMessageRate', (n) => `user${n}`],
])('%s slows connections that are each within messageRate', async ([limit, userOf]) => {
  const far = await startServer({ limits: { [limit]: 200 } });
  const since = performance.now();
  for (const n of range(3)) await connect(far, userOf(n), ...range(100).map((k) => ['emit', k + 1, 'up.a', 0]));
  await until(() => far.up.length).toBe(300);
  expect(performance.now() - since).toBeGreaterThan(450);
});

describe.for([
  ['userBufferBytes', () => 'ann'],
  ['totalBufferBytes', (n) => `user${n}`],
])('%s', ([limit, userOf]) => {
  const limits = { userBufferBytes: 1e9, totalBufferBytes: 1e9, [limit]: 2_000_000 };
  const dropped = (far) => far.refusals.filter(({ reason }) => reason.includes(limit)).length;

  test('drops unread replies past half of it, and says so to their callers', async () => {
    const far = await startServer({ limits: { ...limits, unackedBytes: 1000 } });
    const done = gate();
    far.rail.handle('up.load', () => done.opened);
    const raws = [];
    for (const n of range(3)) raws.push(await connect(far, userOf(n), ...asks(10, 'up.load', 0)));
    done.open(LARGE);
    const count = (type) => raws.flatMap((raw) => raw.messages(type)).length;
    await until(() => {
      for (const raw of raws) raw.send(['pong', raw.messages('ping').at(-1)[1]]);
      return count('reply') + count('fail');
    }).toBe(30);
    expect(count('reply')).toBeLessThanOrEqual(15);
    expect(raws[2].messages('fail')[0][2].code).toBe('TOO_LARGE');
    expect(dropped(far)).toBe(0);
  });

  test.for([
    ['waiting messages', (raw) => raw.send(...asks(6, 'up.slow', LARGE))],
    ['unfinished frames', (raw) => raw.socket.send(LARGE.repeat(9), { fin: false })],
  ])('drops the connections that hold the most %s, and keeps a small one', async ([, send]) => {
    const far = await startServer({ limits: { ...limits, concurrency: 1 } });
    far.rail.handle('up.slow', () => gate().opened);
    const near = await startClient(far.port, { auth: userOf(0) });
    for (const n of range(6)) send(await connect(far, userOf(n)));
    await until(() => dropped(far)).toBeGreaterThanOrEqual(3);
    await caughtUp(far, near);
    expect(near.closes).toEqual([]);
  });

  test('slows a burst to several readers, and loses nothing', async () => {
    const far = await startServer({ limits });
    const clients = await Promise.all(range(4).map((n) => startClient(far.port, { auth: userOf(n) })));
    for (const n of range(100)) far.rail.emit('down.a', [n, LARGE]);
    for (const { down } of clients) await until(() => down.map(([n]) => n)).toEqual(range(100));
  });
});

describe.for([
  ['userStateBytes', { userStateBytes: 30_000 }],
  ['totalStateBytes', { totalStateBytes: 60_000 }],
])('%s', ([limit, limits]) => {
  test("refuses a user's further connections until one leaves, and leaves room for another user", async () => {
    const far = await startServer({ limits });
    const clients = [];
    while (!far.refusals.length) clients.push(await startClient(far.port));
    expect(clients.at(-1).closes).toEqual([{ code: 1013, reason: expect.stringContaining(limit) }]);
    expect((await startClient(far.port, { auth: 'bob' })).client.state).toBe('open');
    for (const { rail } of clients.slice(0, -1)) await rail.close();
    await until(() => clients.at(-1).client.state).toBe('open');
  });

  test('refuses further channels until one is left', async () => {
    const far = await startServer({ limits, channels: { 'room.{id}': () => true } });
    const { client } = await startClient(far.port);
    const joins = await Promise.allSettled(range(40).map((n) => client.join(`room.${n}`)));
    expect(joins[39].reason).toMatchObject({ code: 'OVERFLOW', message: expect.stringContaining(limit) });
    joins[0].value.leave();
    expect((await client.join('room.39')).channel).toBe('room.39');
  });
});

test('disconnected sessions expire when they keep more than a quarter of totalStateBytes', async () => {
  const far = await startServer({ limits: { totalStateBytes: 100_000 } });
  const raw = await connect(far, 'ann', ...range(500).map((n) => ['emit', n + 1, 'refused', 0]));
  await until(() => raw.messages('fail').length).toBe(500);
  const [[, { session, epoch, offset }]] = raw.messages('welcome');
  raw.socket.terminate();
  await until(() => far.leaves).toHaveLength(1);
  expect((await (await openRaw(far.port)).hello({ session, epoch, offset })).resumed).toBe(false);
});

describe('control messages', () => {
  const PER_CONNECTION = 12_000;
  const pongs = (count) => range(count).map(() => ['pong', 0]);
  const isOpen = ({ socket }) => socket.readyState === socket.OPEN;

  /** Stops the date, so that everything falls within one second however slow the machine is. */
  function stopDate() {
    const date = vi.spyOn(Date, 'now').mockReturnValue(Date.now());
    onTestFinished(() => date.mockRestore());
    return date;
  }

  /** Opens connections that each send all that one may, until one is closed. Returns how many stayed open. */
  async function fill(far, user) {
    for (let count = 0; ; count++) {
      const raw = await connect(far, user, ...pongs(PER_CONNECTION - 1));
      if (isOpen(raw)) continue;
      expect(await raw.closed).toEqual({ code: 1008, reason: expect.stringContaining("This user's connections") });
      return count;
    }
  }

  test('close a connection that sends too many in a second', async () => {
    stopDate();
    const raw = await connect(await startServer(), 'ann', ...pongs(PER_CONNECTION + 1));
    expect(await raw.closed).toEqual({ code: 1008, reason: expect.stringContaining('Over 12000 messages a second') });
  });

  test('of a quiet user are taken even when others have used up the total', () => {
    stopDate();
    const totals = new ControlTotals({ channels: 1 });
    const taken = range(30).map((user) => {
      let count = 0;
      while (totals.take(`user${user}`)) count++;
      return count;
    });
    expect([taken[0], taken[29]]).toEqual([100_020, 100]);
  });

  test('have a total for each user and for the server, which leaves room for a quiet user', async () => {
    const date = stopDate();
    const far = await startServer({ heartbeat: { interval: 1e6 } });
    const counts = [];
    for (const user of range(6)) counts.push(await fill(far, `user${user}`));
    expect(counts).toEqual([10, 10, 10, 10, 5, 2]);
    expect(isOpen(await connect(far, 'quiet'))).toBe(true);
    date.mockReturnValue(Date.now() + 1001);
    expect(isOpen(await connect(far, 'user0'))).toBe(true);
  });
});

test.for([
  ['idleSessions', { idleSessions: 6 }, 0],
  ['their memory', { totalStateBytes: 100_000 }, 50],
])('at the limit of %s, the user who holds the most loses a disconnected session', async ([, limits, refusals]) => {
  const far = await startServer({ limits });
  const hellos = [];
  for (const auth of ['ann', 'ann', ...range(12).map(() => 'bob')]) {
    const events = range(auth === 'bob' ? refusals : 0).map((n) => ['emit', n + 1, 'refused', 0]);
    const raw = await connect(far, auth, ...events);
    await until(() => raw.messages('fail').length).toBe(events.length);
    const [[, { session, epoch, offset }]] = raw.messages('welcome');
    hellos.push({ auth, session, epoch, offset });
    raw.socket.terminate();
    await until(() => far.leaves).toHaveLength(hellos.length);
  }
  const resumed = [];
  for (const hello of [...hellos.slice(0, 3), hellos.at(-1)]) {
    const raw = await openRaw(far.port);
    resumed.push((await raw.hello(hello)).resumed);
    raw.socket.close(1000);
    await until(() => far.server.peers).toEqual([]);
  }
  expect(resumed).toEqual([true, true, false, true]);
});
