import { describe, expect, test } from 'vitest';
import { queue } from '../../../src/flow/index.js';
import { createStore } from '../store.js';
import { gate, openRaw, range, startClient, startPair, startProxied, startServer, until } from '../support.js';

const PATIENT = { timeout: 50_000 };
const DRAINING = { limits: { drainTime: 50_000 } };

const sleep = (delay) => new Promise((resolve) => setTimeout(resolve, delay));

describe('closing a server', () => {
  test('does not lengthen the back-off, however many servers close in turn', async () => {
    let { far, near } = await startPair({}, { reconnect: { minDelay: 2, maxDelay: 3_600_000 } });
    // A delay that doubled each time would reach half an hour.
    for (const restarts of range(22)) {
      const next = await startServer();
      near.proxy.targetPort = next.port;
      await sleep(5);
      await far.rail.close();
      await until(() => near.opens.length).toBe(restarts + 2);
      far = next;
    }
  });

  test.for([
    ['rail.close()', ({ rail }) => rail.close()],
    ['a detach', ({ rail, server }) => rail.detach(server.name)],
  ])('by %s answers running work, and sends what that work publishes', async ([, close]) => {
    const { far, near } = await startPair(DRAINING);
    const done = gate();
    far.rail.handle('up.pay', async (_, { peer }) => {
      await done.opened;
      far.rail.emit('down.paid', 'published');
      far.server.sendTo(peer.id, 'down.own', 'sent');
      return 'paid';
    });
    far.rail.on('up.note', () => done.opened);
    const reply = near.rail.request('up.pay', 1, PATIENT);
    near.rail.emit('up.note', 2);
    await until(() => far.up).toEqual([1, 2]);
    const next = await startServer();
    near.proxy.targetPort = next.port;
    const closed = close(far);
    near.rail.emit('up.later', 3);
    await sleep(30);
    done.open();
    expect(await reply).toBe('paid');
    await closed;
    await until(() => next.up).toEqual([3]);
    expect([far.up, near.down, near.errors, far.errors]).toEqual([[1, 2], ['published', 'sent'], [], []]);
  });

  test('keeps the modules that were attached after it until the running work has finished', async () => {
    const { far, near } = await startPair(DRAINING);
    const done = gate();
    far.rail.attach({ name: 'database', connect: (rail) => rail.handle('db.save', () => 'saved') });
    far.rail.handle('up.pay', () => done.opened.then(() => far.rail.request('db.save')));
    const reply = near.rail.request('up.pay', 1, PATIENT);
    await until(() => far.up).toEqual([1]);
    void far.rail.close();
    done.open();
    expect(await reply).toBe('saved');
  });

  test("closes an idle client's connection while another is still waiting", async () => {
    const { far, near } = await startPair(DRAINING);
    const idle = await startClient(far.port, { auth: 'bob' });
    const done = gate();
    far.rail.handle('up.pay', () => done.opened);
    const reply = near.rail.request('up.pay', 1, PATIENT);
    await until(() => far.up).toEqual([1]);
    void far.rail.close();
    await until(() => idle.closes).toMatchObject([{ code: 1001 }]);
    done.open('paid');
    expect(await reply).toBe('paid');
  });

  test.for(['request', 'emit'])('ends after drainTime if a %s awaits it, and tells the client', async (method) => {
    const { far, near } = await startPair();
    const next = await startServer();
    const closed = gate();
    far.rail[method === 'emit' ? 'on' : 'handle']('up.stop', async () => closed.open(await far.rail.close()));
    near.proxy.targetPort = next.port;
    if (method === 'emit') near.rail.emit('up.stop');
    else near.rail.request('up.stop', {}, PATIENT).catch((error) => near.errors.push(error));
    await closed.opened;
    near.rail.emit('up.a', 'after');
    await until(() => next.up).toEqual(['after']);
    expect(near.errors).toMatchObject([{ code: 'OUTCOME_UNKNOWN' }]);
    expect(far.errors).toMatchObject([{ message: expect.stringContaining("'drainTime'") }]);
  });

  test('tells a client of an older revision which requests it never started', async () => {
    const far = await startServer({ limits: { concurrency: 1, drainTime: 50_000 } });
    const done = gate();
    far.rail.handle('up.pay', () => done.opened);
    const raw = await openRaw(far.port);
    await raw.hello({ revision: 2 });
    raw.send(['ask', 1, 'up.pay', 1], ['ask', 2, 'up.pay', 2]);
    await until(() => far.up).toEqual([1]);
    void far.rail.close();
    done.open('paid');
    await raw.closed;
    expect([raw.messages('reply'), raw.messages('fail')]).toMatchObject([
      [['reply', 1, 'paid']],
      [['fail', 2, { code: 'NOT_SENT' }]],
    ]);
  });
});

test.for(['shared', 'separate'])('a rolling restart with %s logs runs each request and event once', async (logs) => {
  const store = createStore();
  const ran = [];
  async function serve() {
    const far = await startServer({ ...DRAINING, log: logs === 'shared' ? store.log() : undefined });
    const work = async (n) => {
      await sleep(n % 17);
      ran.push(n);
      return n;
    };
    far.rail.handle('up.ask', work);
    far.rail.on('up.tell', work);
    return far;
  }
  const servers = [await serve(), await serve()];
  const options = { limits: { requestWait: 50_000 } };
  const clients = await Promise.all(range(4).map((n) => startProxied(servers[n % 2].port, options)));
  const outcomes = [];
  let count = 0;
  const traffic = setInterval(() => {
    for (const { rail } of clients) {
      const n = count++;
      outcomes.push(rail.request('up.ask', n, PATIENT).then((reply) => reply === n, String));
      rail.emit('up.tell', count++);
    }
  }, 2);
  for (const index of [0, 1, 0, 1]) {
    await until(() => servers.flatMap(({ server }) => server.peers)).toHaveLength(4);
    await sleep(40);
    for (const { proxy } of clients) proxy.targetPort = servers[1 - index].port;
    await servers[index].rail.close();
    servers[index] = await serve();
  }
  clearInterval(traffic);
  expect(new Set(await Promise.all(outcomes))).toEqual(new Set([true]));
  await until(() => ran.length).toBeGreaterThanOrEqual(count);
  expect([ran.sort((a, b) => a - b), clients.flatMap(({ errors }) => errors)]).toEqual([range(count), []]);
});

test.for([
  ['this server', () => undefined],
  ['a shared log', () => createStore().log()],
])('a cookie renewal with %s answers the requests that are running or waiting', async ([, log]) => {
  const expiries = new WeakMap();
  const authenticate = (_, request) => {
    if (!expiries.has(request)) expiries.set(request, Date.now() + 400);
    return { id: 'ann', exp: expiries.get(request) };
  };
  const { far, near } = await startPair(
    { authenticate, expires: ({ exp }) => exp, log: log(), limits: { concurrency: 1, drainTime: 5000 } },
    { auth: undefined, limits: { requestWait: 50_000 } },
  );
  const done = gate();
  far.rail.handle('up.pay', (n) => done.opened.then(() => n));
  const replies = Promise.all([1, 2].map((n) => near.rail.request('up.pay', n, PATIENT)));
  await until(() => near.opens.length).toBeGreaterThan(2);
  done.open();
  expect([await replies, far.up, near.errors]).toEqual([[1, 2], [1, 2], []]);
});

test.for([
  ['in a queue responder', {}],
  ["in the server's backlog", { concurrency: 1 }],
])('a request whose caller gives up while it waits %s never starts', async ([, limits]) => {
  const { far, near } = await startPair({ limits });
  const [done, started] = [gate(), []];
  far.rail.handle(
    'up.pay',
    queue((n) => started.push(n) && done.opened),
  );
  const controller = new AbortController();
  const first = near.rail.request('up.pay', 1, PATIENT);
  const second = near.rail.request('up.pay', 2, { ...PATIENT, signal: controller.signal }).catch(({ code }) => code);
  await until(() => started).toEqual([1]);
  const cancelled = gate();
  near.proxy.onData = (direction) => direction === 'up' && cancelled.open();
  controller.abort();
  await cancelled.opened;
  // Another client's round trip comes after the server has read the cancellation.
  await startClient(far.port, { auth: 'bob' });
  done.open();
  await Promise.all([first, near.rail.request('up.pay', 3, PATIENT)]);
  expect([await second, started, far.errors]).toEqual(['ABORTED', [1, 3], []]);
});
