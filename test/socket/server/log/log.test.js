import { describe, expect, test } from 'vitest';
import { createStore } from '../../store.js';
import { openRaw, range, startClient, startProxied, startServer, until } from '../../support.js';

async function startTwo(options) {
  const store = createStore();
  const logs = [store.log(), store.log()];
  const [a, b] = await Promise.all(logs.map((log) => startServer({ log, ...options })));
  const near = await startProxied(a.port);
  const moveTo = async ({ port }) => {
    await near.goOffline();
    near.proxy.targetPort = port;
    await near.goOnline();
  };
  return { store, logs, a, b, near, moveTo };
}

describe('a shared log', () => {
  test('a client resumes on a server that never saw it, with allow and sendTo applied', async () => {
    const { a, b, near, moveTo } = await startTwo({ allow: (_, event) => event !== 'down.secret' });
    const [{ id }] = a.server.peers;
    b.rail.emit('down.a', 1);
    await until(() => near.down).toEqual([1]);
    await near.goOffline();
    a.rail.emit('down.secret', 0);
    a.server.sendTo(id, 'down.own', 2);
    await a.rail.emitAsync('down.a', 3);
    await moveTo(b);
    await until(() => near.down).toEqual([1, 2, 3]);
    expect([near.gaps, near.opens[1], b.server.peers[0].id]).toEqual([[], { resumed: true }, id]);
  });

  test('a server whose tail is behind the client repeats nothing', async () => {
    const { logs, a, b, near, moveTo } = await startTwo();
    logs[1].held = true;
    for (const n of range(12)) a.rail.emit('down.a', n);
    await until(() => near.down.length).toBe(12);
    await moveTo(b);
    await a.rail.emitAsync('down.a', 12);
    logs[1].release();
    await until(() => near.down).toEqual(range(13));
  });

  test('another user cannot resume the session there either', async () => {
    const { a, b } = await startTwo();
    const { session, epoch, offset } = await (await openRaw(a.port)).hello();
    const welcome = await (await openRaw(b.port)).hello({ auth: 'bob', session, epoch, offset });
    expect([welcome.resumed, welcome.session === session]).toEqual([false, false]);
  });

  test('entries carry id and origin, in the stored form of version 1', async () => {
    const { store, a, b, near } = await startTwo();
    const [{ id }] = a.server.peers;
    for (const { rail } of [a, b]) await rail.emitAsync('down.row', 1n, { id: 'row-7', origin: 'feed' });
    // A client's event, as a bridge would bring it to the other server.
    await b.rail.emitAsync('both.a', 2, { id: `${id}.1`, origin: 'bridge' });
    a.server.sendTo(id, 'down.own', 3);
    await until(() => near.down).toEqual([1n, 3]);
    expect(store.entries).toEqual([
      { id: 'row-7', event: 'down.row', data: '{"$rail":["BigInt","1"]}', origin: 'feed', offset: 'n-1' },
      { id: `${id}.1`, event: 'both.a', data: '2', origin: 'bridge', audience: `-${id}`, offset: 'n-2' },
      { id: expect.any(String), event: 'down.own', data: '3', audience: `+${id}`, offset: 'n-3' },
    ]);
  });

  test('a gap in the log reaches connected clients once, even one that moves to a server that is behind', async () => {
    const { store, logs, a, b, near, moveTo } = await startTwo();
    logs[1].held = true;
    await a.rail.emitAsync('down.a', 1);
    store.restart();
    a.rail.emit('down.a', 2);
    await until(() => near.down).toEqual([1, 2]);
    await moveTo(b);
    await a.rail.emitAsync('down.a', 3);
    logs[1].release();
    await until(() => near.down).toEqual([1, 2, 3]);
    expect(near.gaps).toEqual([{ reason: 'It restarted' }]);
  });
});

describe('a log that is slow or fails', () => {
  test('events keep their order, and none is lost or doubled', async () => {
    const { logs, a, near } = await startTwo();
    let calls = 0;
    logs[0].before = () => ++calls === 1 && Promise.reject(new Error('Down'));
    logs[0].after = () => calls === 2 && Promise.reject(new Error('No answer'));
    for (const n of range(20)) {
      a.rail.emit('down.a', n);
      await new Promise(setImmediate);
    }
    await until(() => near.down).toEqual(range(20));
    expect(a.errors).toMatchObject([{ message: 'Down' }]);
  });

  test('emitAsync, acknowledgements and replies all wait until the log has what came before', async () => {
    const { logs, a } = await startTwo();
    const raw = await openRaw(a.port);
    await raw.hello();
    let release;
    const gate = new Promise((resolve) => (release = resolve));
    logs[0].before = () => gate;
    a.rail.handle('up.ask', () => 'yes');
    let stored = false;
    a.rail.emitAsync('down.before').then(() => (stored = true));
    raw.send(['emit', 1, 'up.a', 1], ['ask', 2, 'up.ask', 2]);
    await until(() => a.up).toEqual([1, 2]);
    a.rail.emit('down.after');
    await startClient(a.port);
    expect([stored, raw.frames.length]).toEqual([false, 1]);
    release();
    await until(() => [stored, raw.messages('event').length, raw.messages('ack').pop()]).toEqual([true, 2, ['ack', 2]]);
    expect(raw.frames.join()).toMatch(/down\.before.*\["reply",2,"yes"\].*down\.after/);
  });

  test('the queue for the log is bounded, and events that are unstored at a close are reported', async () => {
    const { logs, a } = await startTwo({ limits: { pendingBytes: 150 } });
    logs[0].before = () => new Promise(() => {});
    const waiting = a.rail.emitAsync('down.a', 1);
    expect(await a.rail.emitAsync('down.a', 2)).toMatchObject([{ error: expect.stringContaining('wait for the log') }]);
    await a.rail.close();
    // The first event, and the gap that stands for the second.
    expect(await waiting).toMatchObject([{ error: 'Closed before the log confirmed 2 event(s)' }]);
  });

  test('a failed read makes the client try again', async () => {
    const { logs, a, near } = await startTwo();
    const { read } = logs[0];
    logs[0].read = () => ((logs[0].read = read), Promise.reject(new Error('Down')));
    await near.goOffline();
    a.rail.emit('down.a', 1);
    await near.goOnline();
    await until(() => near.down).toEqual([1]);
    expect([near.gaps, a.errors.length]).toEqual([[], 1]);
  });
});
