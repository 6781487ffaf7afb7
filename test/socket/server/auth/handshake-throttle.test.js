import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { FlushScheduler, FrameBatcher } from '../../../../src/socket/server/outbound/frame-batcher.js';
import { createWebSocketListener } from '../../../../src/net/server/listener.js';
import { caughtUp, openRaw, range, startPair, startServer, until } from '../../support.js';

/** Returns a function to call for each piece of work, and the most that one turn of the event loop has had. */
function countTurns() {
  const counter = { most: 0, total: 0 };
  let count = 0;
  const reset = () => void ((count = 0), (timer = setImmediate(reset)));
  let timer = setImmediate(reset);
  onTestFinished(() => clearImmediate(timer));
  counter.note = () => (counter.total++, (counter.most = Math.max(counter.most, ++count)));
  return counter;
}

const UPGRADE = `GET / HTTP/1.1\r\nHost: here\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${'A'.repeat(22)}==\r\n\r\n`;

/** An application's HTTP server, and 100 connections to it that all ask for a WebSocket in one turn. */
async function startCrowd(onSocket) {
  const http = createServer();
  const listener = createWebSocketListener(
    { server: http, limits: { frameBytes: 1000 } },
    onSocket,
    expect.unreachable,
  );
  await listener.start();
  await once(http.listen(0, '127.0.0.1'), 'listening');
  let accepted = 0;
  http.on('connection', () => accepted++);
  const streams = range(100).map(() => connect(http.address().port, '127.0.0.1').on('error', () => {}));
  onTestFinished(() => void [streams.forEach((stream) => stream.destroy()), http.close()]);
  await until(() => [accepted, streams.some(({ connecting }) => connecting)]).toEqual([100, false]);
  for (const stream of streams) stream.resume().write(UPGRADE);
  return { listener, streams };
}

test('simultaneous upgrades are spread over several turns of the event loop', async () => {
  const turns = countTurns();
  await startCrowd(turns.note);
  await until(() => turns.total).toBe(100);
  expect(turns.most).toBeLessThanOrEqual(32);
});

test('upgrades that still wait when the listener stops are ended', async () => {
  let taken = 0;
  const { listener, streams } = await startCrowd(() => ++taken === 17 && listener.stop());
  await until(() => streams.filter(({ closed }) => closed).length).toBe(83);
  expect(taken).toBe(17);
});

test('simultaneous hellos are spread over several turns of the event loop, and all are welcomed', async () => {
  const turns = countTurns();
  const far = await startServer({ authenticate: (id) => (turns.note(), { id }) });
  const crowd = await Promise.all(range(100).map(() => openRaw(far.port)));
  await Promise.all(crowd.map((raw) => raw.hello()));
  expect(turns.most).toBeLessThanOrEqual(32);
});

test('a client that is behind gets its channels in order, and one that it joins from there on', async () => {
  const limits = { unackedBytes: 1000 };
  const { far, near } = await startPair({ limits, channels: { 'room.{id}': (_, { id }) => id !== '3' || follow() } });
  const emitAll = (from, to) => range(to - from).forEach((n) => far.rail.emit(`room.${(from + n) % 4}.n`, from + n));
  // The join's place in the log is between the two, while the window is still full.
  function follow() {
    emitAll(0, 400);
    setImmediate(emitAll, 400, 800);
    return true;
  }
  await Promise.all([near.client.join('room.2'), near.client.join('room.1')]);
  await near.client.join('room.3');
  await caughtUp(far, near);
  expect(near.room).toEqual(range(800).filter((n) => n % 4 && (n % 4 < 3 || n >= 400)));
});

test('after a long flush to many connections, the next ticks share a frame; after one to few, none waits', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'performance'] });
  onTestFinished(() => vi.useRealTimers());
  const scheduler = new FlushScheduler();
  const frames = [];
  const sink = { newPosition() {}, write: (frame) => (frames.push(frame), vi.advanceTimersByTime(1)) };
  const framers = range(300).map(() => new FrameBatcher({ frameBytes: 1000, unackedBytes: 1000 }, scheduler, sink));
  async function tick(count, message) {
    for (const batcher of framers.slice(0, count)) batcher.send(message);
    await new Promise(setImmediate);
    return frames.splice(0);
  }
  expect(await tick(300, '0')).toHaveLength(300);
  expect([await tick(1, '1'), await tick(1, '2')]).toEqual([[], []]);
  vi.advanceTimersByTime(5);
  expect(await tick(1, '3')).toEqual(['[1,2]', '[3]']);
});
