/** A socket client passes its gaps on, to the tabs behind a port and to the clients of a server on the same bus. */
import { expect, onTestFinished, test } from 'vitest';
import { portLink, socketClient } from '../../src/socket/index.js';
import { collect, createBus, range, startClient, startServer, until } from '../socket/support.js';

const FEED_GAP = { reason: 'pruned', consumer: null, models: ['orders'] };

/** Joins `rail` to another bus by a port. `trace` has the data of `down.*` and the word 'gap', as they come. */
function linkTo(rail, near, far, other = createBus().rail) {
  const { port1, port2 } = new MessageChannel();
  onTestFinished(() => port1.close());
  const trace = collect(other, 'down.*');
  other.on('rail.socket.gap', () => void trace.push('gap'));
  rail.attach(portLink({ port: port1, ...near }));
  return { rail: other, trace, attach: () => other.attach(portLink({ port: port2, ...far })).ready() };
}

test("the feed's gap reaches a tab behind a worker's socket in order, and does not reach unrelated tabs", async () => {
  const far = await startServer();
  const worker = await startClient(far.port);
  const tab = linkTo(worker.rail, { send: 'down.*' }, { receive: 'down.a', send: 'up.*' });
  const other = linkTo(worker.rail, { send: 'note', name: 'other' }, { receive: 'down.*' });
  await Promise.all([tab.attach(), other.attach()]);
  far.rail.emit('down.a', 1);
  far.rail.emit('rail.db.gap', FEED_GAP);
  far.rail.emit('down.a', 2);
  await until(() => tab.trace).toEqual([1, 'gap', 2]);
  await expect(worker.rail.request('note')).rejects.toMatchObject({ code: 'NO_RESPONDER' });
  expect([other.trace, worker.gaps.length]).toEqual([[], 1]);
});

test('an event that cannot be sent over a port becomes a gap at the receiver', async () => {
  const { rail, errors } = createBus();
  const tab = linkTo(rail, { send: 'down.*' }, { receive: 'down.a' });
  await tab.attach();
  await expect(rail.request('down.a')).rejects.toMatchObject({ code: 'NO_RESPONDER' });
  tab.trace.length = 0;
  await expect(rail.request('down.a', () => {})).rejects.toMatchObject({ code: 'INVALID_PAYLOAD' });
  for (const event of ['down.b', 'down.a']) {
    rail.emit(event, () => {});
    rail.emit('down.a', event);
  }
  await until(() => tab.trace).toEqual(['down.b', 'gap', 'down.a']);
  expect(errors.map(({ code }) => code)).toEqual(['INVALID_PAYLOAD', 'INVALID_PAYLOAD']);
});

test("events that overflow a port's queue become one gap, after the queued events", async () => {
  const { rail } = createBus();
  const tab = linkTo(rail, { send: 'down.*', limits: { queueEvents: 2 } }, { receive: 'down.*' });
  for (const n of range(10)) rail.emit('down.a', n);
  await tab.attach();
  await until(() => tab.trace).toEqual([0, 1, 'gap']);
});

test('a server that republishes the events of its own socket client also republishes its gaps', async () => {
  const [origin, edge] = await Promise.all([startServer(), startServer()]);
  const url = `ws://127.0.0.1:${origin.port}`;
  await edge.rail.attach(socketClient({ url, auth: 'edge', receive: 'down.*' })).ready();
  const near = await startClient(edge.port);
  origin.rail.emit('rail.db.gap', FEED_GAP);
  origin.rail.emit('down.a', 1);
  await until(() => near.down).toEqual([1]);
  expect(near.gaps).toEqual([{ reason: 'Upstream: The change feed missed changes' }]);
});

test('a gap stops circulating in a ring of buses', async () => {
  const { rail } = createBus();
  const gaps = collect(rail, 'rail.socket.gap');
  const there = linkTo(rail, { send: 'down.*', name: 'out' }, { receive: 'down.*', name: 'in' });
  const back = linkTo(there.rail, { send: 'up.*', name: 'out' }, { receive: 'up.*', name: 'in' }, rail);
  await Promise.all([there.attach(), back.attach()]);
  rail.emit('rail.db.gap', FEED_GAP);
  // Each time this event has gone round the ring, the gap has had time to do so too.
  there.rail.on('down.lap', (lap) => void there.rail.emit('up.lap', lap));
  for (const lap of range(10)) await Promise.all([rail.waitFor('up.lap'), rail.emit('down.lap', lap)]);
  expect([gaps.length, there.trace.filter((item) => item === 'gap').length]).toEqual([2, 3]);
});
