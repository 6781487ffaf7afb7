import { getEventListeners } from 'node:events';
import { connect, createServer } from 'node:net';
import { Transform } from 'node:stream';
import { setTimeout as pause } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { listen } from '../../support/machine.js';
import { caughtUp, range, startClient, startPair, startServer, until } from '../support.js';

/** A proxy that passes `bytes` bytes each way every 25 ms. */
async function startTrickle(port, bytes) {
  const trickle = () =>
    new Transform({
      async transform(chunk, _, done) {
        for (let start = 0; start < chunk.length; start += bytes) {
          this.push(chunk.subarray(start, start + bytes));
          await pause(25);
        }
        done();
      },
    });
  const server = createServer({ noDelay: true }, (client) => {
    const target = connect({ port, host: '127.0.0.1', noDelay: true });
    client.pipe(trickle()).pipe(target).pipe(trickle()).pipe(client);
    for (const socket of [client, target]) socket.on('error', () => {});
  });
  onTestFinished(() => void server.close());
  return listen(server);
}

describe('a slow link', () => {
  test('delivers an event that takes longer than the heartbeat, and later events, in both directions', async () => {
    const far = await startServer({ heartbeat: { interval: 200, timeout: 2000 } });
    const port = await startTrickle(far.port, 5000);
    const [sender, receiver] = [await startClient(port, { receive: [] }), await startClient(port)];
    const large = 'x'.repeat(700_000);
    for (const data of [large, 'next']) {
      sender.rail.emit('up.a', data);
      far.rail.emit('down.a', data);
    }
    await until(() => [far.up, receiver.down].map((heard) => heard.map(({ length }) => length))).toEqual(
      Array(2).fill([700_000, 4]),
    );
    expect([sender.closes, receiver.closes]).toEqual([[], []]);
  });

  test('never has a character split between two pieces', async () => {
    const { far, near } = await startPair();
    const texts = ['', 'x'].map((shift) => shift + '🚂'.repeat(40_000));
    for (const text of texts) far.rail.emit('down.a', text);
    await caughtUp(far, near);
    expect(near.down.map((text, index) => text === texts[index])).toEqual([true, true]);
  });
});

test('a page that comes back online keeps a link that answers', async () => {
  const page = new EventTarget();
  for (const method of ['addEventListener', 'removeEventListener']) vi.stubGlobal(method, page[method].bind(page));
  onTestFinished(() => vi.unstubAllGlobals());
  const { far, near } = await startPair({ heartbeat: { interval: 1e6 } });
  const answered = new Promise((resolve) => (near.proxy.onData = (_, chunk) => chunk.includes('"ping"') && resolve()));
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  page.dispatchEvent(new Event('online'));
  await answered;
  await caughtUp(far, near);
  vi.advanceTimersByTime(3000);
  vi.useRealTimers();
  expect(near.closes).toEqual([]);
  await near.rail.close();
  expect(getEventListeners(page, 'online')).toEqual([]);
});

describe('a request that waits offline', () => {
  test.for(['is aborted', 'times out'])('and %s is never sent', async (how) => {
    const { far, near } = await startPair({}, { limits: { requestWait: 1e6 } });
    far.rail.handle('up.ask', (data) => data);
    await near.goOffline();
    const controller = new AbortController();
    const options = how === 'times out' ? { timeout: 5 } : { signal: controller.signal };
    const failure = expect(near.rail.request('up.ask', 'given up', options)).rejects.toThrow();
    controller.abort();
    await failure;
    await near.goOnline();
    expect(await near.rail.request('up.ask', 'wanted', { timeout: 40_000 })).toBe('wanted');
    expect([far.up, near.errors]).toEqual([['wanted'], []]);
  });
});

describe('a quiet client', () => {
  const limits = { logBytes: 100_000 };

  test("has no gap when the log dropped only other clients' events", async () => {
    const { far, near } = await startPair({ limits });
    const busy = await startClient(far.port, { auth: 'bob' });
    for (const n of range(30)) {
      far.server.sendTo((peer) => peer.user.id === 'bob', 'down.a', [n, 'x'.repeat(10_000)]);
      await busy.rail.waitFor('down.a', 40_000);
    }
    await near.goOffline();
    far.rail.emit('down.a', 'while away');
    await near.goOnline();
    await until(() => near.down).toEqual(['while away']);
    expect(near.gaps).toEqual([]);
  });

  test('has a gap when the log dropped an event that was lost on its way to this client', async () => {
    const { far, near } = await startPair({ limits });
    near.proxy.swallow();
    far.rail.emit('down.a', 'lost');
    for (const n of range(30)) far.server.sendTo('another', 'down.a', [n, 'x'.repeat(10_000)]);
    await near.goOffline().then(near.goOnline);
    await until(() => near.gaps).toHaveLength(1);
  });
});

test('a reply keeps its place behind events that are being replayed', async () => {
  const { far, near } = await startPair({ limits: { unackedBytes: 2000 } });
  far.rail.handle('up.count', () => 3000);
  await near.goOffline();
  for (const n of range(3000)) far.rail.emit('down.a', n);
  await near.goOnline();
  expect(await near.rail.request('up.count', 0, { timeout: 40_000 })).toBe(near.down.length);
});
