import { describe, expect, test } from 'vitest';
import { seeded } from '../../bench/support/random.mjs';
import { collect, openRaw, range, startClient, startPair, startProxied, startServer, until } from './support.js';

describe('across a lost connection', () => {
  test('a client that had received nothing yet gets what it missed, in order', async () => {
    const { far, near } = await startPair();
    await near.goOffline();
    far.rail.emit('down.a', 1);
    far.rail.emit('down.b', 2);
    await near.goOnline();
    await until(() => near.down).toEqual([1, 2]);
    expect(near.opens).toEqual([{ resumed: false }, { resumed: true }]);
    expect(near.closes).toEqual([{ code: 1006, reason: 'The connection was lost' }]);
    expect(near.gaps).toEqual([]);
    const peer = { peerId: far.server.peers[0].id };
    expect([far.joins, far.leaves]).toEqual([[peer, peer], [peer]]);
  });

  test('what is emitted offline, then from the open listener, arrives once and in order', async () => {
    const { far, near } = await startPair();
    await near.goOffline();
    near.rail.emit('up.a', 'offline');
    near.rail.on('rail.socket.open', () => near.rail.emit('up.a', 'opened'));
    await near.goOnline();
    near.rail.emit('up.a', 'last');
    await until(() => far.up).toEqual(['offline', 'opened', 'last']);
  });

  test('an event whose acknowledgement is lost runs the listener once', async () => {
    const { far, near } = await startPair();
    near.proxy.swallow(['down']);
    near.rail.emit('up.a', 1);
    await until(() => far.up).toEqual([1]);
    near.proxy.cut();
    near.rail.emit('up.a', 2);
    await until(() => far.up).toEqual([1, 2]);
  });

  test('an event that is resent while its listener still runs is not run again', async () => {
    const { far, near } = await startPair();
    let finish;
    far.rail.once('up.a', () => new Promise((resolve) => (finish = resolve)));
    near.rail.emit('up.a', 1);
    await until(() => far.up).toEqual([1]);
    await near.goOffline();
    await near.goOnline();
    near.rail.emit('up.a', 2);
    await until(() => far.up).toEqual([1, 2]);
    finish();
  });

  test('both ends notice a proxy that stops forwarding, and the client reconnects', async () => {
    const { far, near } = await startPair({ heartbeat: { interval: 100, timeout: 900 } });
    near.proxy.refusing = true;
    near.proxy.swallow();
    far.rail.emit('down.a', 1);
    await until(() => [far.leaves.length, near.closes]).toEqual([1, [{ code: 1006, reason: 'The server is silent' }]]);
    await near.goOnline();
    await until(() => near.down).toEqual([1]);
  });

  test('sendTo reaches a disconnected peer, in order with published events, and nobody else', async () => {
    const { far, near } = await startPair();
    const [{ id }] = far.server.peers;
    const other = await startClient(far.port, { auth: 'bob' });
    await near.goOffline();
    far.rail.emit('down.a', 1);
    far.server.sendTo(id, 'down.own', 2);
    far.server.sendTo(({ user }) => user.id === 'ann', 'down.own', 3);
    far.rail.emit('down.a', 4);
    await near.goOnline();
    await until(() => [near.down, other.down]).toEqual([
      [1, 2, 3, 4],
      [1, 4],
    ]);
  });

  test('30,000 events each way survive 200 cuts of a TCP proxy', { timeout: 170_000 }, async () => {
    const { far, near } = await startPair();
    const random = seeded(4);
    const total = 30_000;
    let cuts = 0;
    let budget = 0;
    near.proxy.onData = (_, chunk) => {
      if ((budget -= chunk.length) > 0) return;
      budget = random() * 40_000;
      // Some links lose data for a moment before they drop.
      if (random() < 0.3) near.proxy.swallow([random() < 0.5 ? 'up' : 'down']);
      if (random() < 0.5) cuts += near.proxy.cut();
      else setTimeout(() => (cuts += near.proxy.cut()), 2);
    };
    for (let sent = 0; sent < total;) {
      for (const end = Math.min(total, sent + 1 + random() * 200); sent < end; sent++) {
        far.rail.emit('down.n', sent);
        near.rail.emit('up.n', sent);
      }
      // Keeps the cuts spread over the whole run, however fast the machine is.
      do {
        await new Promise((resolve) => setTimeout(resolve, 1));
        if (cuts < (sent / total) * 200 && near.client.state === 'open') cuts += near.proxy.cut();
      } while (cuts < (sent / total) * 200);
    }
    near.proxy.onData = undefined;
    near.proxy.cut();
    await until(() => Math.min(far.up.length, near.down.length)).toBeGreaterThanOrEqual(total);
    expect(cuts).toBeGreaterThanOrEqual(200);
    for (const heard of [far.up, near.down]) {
      expect([heard.length, heard.findIndex((value, index) => value !== index)]).toEqual([total, -1]);
    }
    expect([near.gaps, near.errors, far.errors]).toEqual([[], [], []]);
  });
});

describe('what cannot be recovered', () => {
  test('a restarted server is a gap, and the event in flight comes again with its id', async () => {
    const { far, near } = await startPair();
    const next = await startServer();
    const ids = [];
    for (const { rail } of [far, next]) rail.on('up.a', (_, { id }) => void ids.push(id));
    near.proxy.swallow(['down']);
    near.rail.emit('up.a', 1);
    await until(() => far.up).toEqual([1]);
    near.proxy.targetPort = next.port;
    near.proxy.cut();
    await until(() => next.up).toEqual([1]);
    expect(ids).toEqual([expect.any(String), ids[0]]);
    expect([near.gaps, near.opens[1]]).toEqual([[{ reason: 'The log has restarted' }], { resumed: false }]);
  });

  test.for([{ logEvents: 2 }, { logBytes: 250 }, { logAge: 1 }])(
    'a disconnect that outlasts a log of %j causes a gap',
    async (limits) => {
      const { far, near } = await startPair({ limits });
      await near.goOffline();
      for (const n of range(3)) await far.rail.emitAsync('down.a', n);
      await new Promise((resolve) => setTimeout(resolve, 5));
      await near.goOnline();
      far.rail.emit('down.a', 'later');
      await until(() => near.down).toEqual(['later']);
      expect(near.gaps).toEqual([{ reason: 'The client was disconnected for longer than the log keeps events' }]);
    },
  );

  test('an expired session is a gap, and its event in flight is reported rather than run twice', async () => {
    const { far, near } = await startPair({ limits: { sessionAge: 1 } });
    near.proxy.swallow(['down']);
    near.rail.emit('up.a', 1);
    await until(() => far.up).toEqual([1]);
    await near.goOffline();
    await until(() => far.leaves.length).toBe(1);
    await new Promise((resolve) => setTimeout(resolve, 5));
    near.rail.emit('up.a', 2);
    await near.goOnline();
    await until(() => far.up).toEqual([1, 2]);
    expect(near.gaps).toEqual([{ reason: 'The session has expired' }]);
    expect(near.errors).toMatchObject([{ code: 'OUTCOME_UNKNOWN' }]);
  });

  test('past the limit of idle sessions, the oldest is dropped', async () => {
    const { far, near } = await startPair({ limits: { idleSessions: 1 } });
    const second = await startProxied(far.port);
    for (const [index, each] of [near, second].entries()) {
      await each.goOffline();
      await until(() => far.leaves.length).toBe(index + 1);
    }
    for (const each of [second, near]) await each.goOnline();
    expect([near.gaps.length, second.gaps.length]).toEqual([1, 0]);
  });
});

describe('what is sent', () => {
  test('rich data arrives as a local listener sees it, both ways', async () => {
    const { far, near } = await startPair();
    const data = { at: new Date(1), big: 2n ** 70n, map: new Map([[1, new Set('é')]]), bytes: Uint8Array.of(1) };
    Object.assign(data, { error: new RangeError('far'), none: undefined, nan: NaN, self: data });
    far.rail.emit('down.a', data);
    near.rail.emit('up.a', data);
    await until(() => near.down.length + far.up.length).toBe(2);
    expect([near.down[0], far.up[0]]).toStrictEqual([data, data]);
  });

  test.for([
    ['a function', { a: [{ run() {} }] }, 'INVALID_PAYLOAD', 'data.a.0.run'],
    ['too large a value', 'é'.repeat(1100), 'TOO_LARGE', 'data'],
  ])('%s fails only that event, in both directions', async ([, bad, code, path]) => {
    const { far, near } = await startPair({ limits: { frameBytes: 2048 } });
    for (const data of [1, bad, 2]) {
      far.rail.emit('down.a', data);
      near.rail.emit('up.a', data);
    }
    await until(() => [...far.up, ...near.down]).toEqual([1, 2, 1, 2]);
    expect([...far.errors, ...near.errors]).toMatchObject([
      { code, path },
      { code, path },
    ]);
    expect(near.closes).toEqual([]);
  });

  test('an event goes to the other clients with its id, and never back', async () => {
    const { far, near } = await startPair();
    const other = await startClient(far.port, { auth: 'bob' });
    const metas = [far, near, other].map(({ rail }) => {
      const list = [];
      rail.on('both.*', (_, meta) => void list.push(meta));
      return list;
    });
    near.rail.emit('both.a');
    await until(() => metas[2].length).toBe(1);
    far.rail.emit('both.b', {}, { id: 'mine' });
    await until(() => metas.map((list) => list.map(({ event }) => event).join())).toEqual(
      Array(3).fill('both.a,both.b'),
    );
    expect(metas[0][0]).toMatchObject({ origin: 'socket-server', peer: { user: { id: 'ann' } } });
    expect(metas[2]).toMatchObject([{ origin: 'socket', id: metas[0][0].id }, { id: 'mine' }]);
  });

  test('only listed events are sent, once each, and before the events that they cause', async () => {
    const far = await startServer({ publish: ['down.*', 'down.a', 'other.*'] });
    const near = await startClient(far.port, { send: ['up.a', '*.a'] });
    const others = collect(near.rail, 'other.*');
    far.rail.on('down.a', () => far.rail.emit('down.b', 'effect'), { priority: 9 });
    far.rail.emit('other.a');
    far.rail.emit('down.a', 'cause');
    for (const [event, data] of Object.entries({ 'up.b': 0, 'up.a': 1 })) near.rail.emit(event, data);
    near.rail.emit('up.a', 2);
    await until(() => [near.down, far.up]).toEqual([
      ['cause', 'effect'],
      [1, 2],
    ]);
    expect(others).toEqual([]);
  });

  test('the events of one tick share a frame, both ways', async () => {
    const { far, near } = await startPair();
    const raw = await openRaw(far.port);
    await raw.hello();
    const chunks = [];
    near.proxy.onData = (direction) => chunks.push(direction);
    for (const n of range(50)) near.rail.emit('up.a', n);
    await until(() => far.up.length).toBe(50);
    for (const n of range(50)) far.rail.emit('down.a', n);
    await until(() => raw.messages('event').length).toBe(50);
    expect([raw.frames.length, chunks.filter((direction) => direction === 'up').length]).toEqual([2, 1]);
  });

  test('closing either bus first delivers what was just emitted', async () => {
    const { far, near } = await startPair();
    const other = await startClient(far.port);
    near.rail.emit('up.a', 1);
    await near.rail.close();
    expect([far.up, near.errors, near.client.state]).toEqual([[1], [], 'closed']);
    far.rail.emit('down.a', 2);
    await far.rail.close();
    await until(() => other.closes).toEqual([{ code: 1001, reason: 'The server is closing' }]);
    expect(other.down).toEqual([2]);
  });
});
