import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { matcher } from '../../../../src/index.js';
import { OutboundStream } from '../../../../src/socket/server/outbound/outbound-stream.js';
import { memoryLog } from '../../../../src/socket/server/log/memory-log.js';
import { limitPatternCost, PatternTree } from '../../../../src/socket/server/channels/pattern-tree.js';
import { caughtUp, collect, openRaw, range, startPair, startProxied, startServer, until } from '../../support.js';

const nameOf = (...segments) =>
  fc
    .array(fc.tuple(fc.constantFrom('.', '.', ':'), fc.constantFrom(...segments)), { minLength: 1, maxLength: 5 })
    .map((parts) => parts.flat().slice(1).join(''));

const isPattern = (pattern) => {
  try {
    return !!matcher(pattern);
  } catch {
    return false;
  }
};

describe('the index of patterns', () => {
  const patterns = fc.array(nameOf('a', 'b', '*', '**', '{id}').filter(isPattern), { maxLength: 30 });
  const found = (tree, name) => new Set(tree.find(name).flatMap((members) => [...members]));

  test('finds what the bus would match, as patterns come and go', () => {
    const property = fc.property(patterns, fc.nat(30), nameOf('a', 'b', 'c'), (all, gone, name) => {
      const tree = new PatternTree();
      all.forEach((pattern, index) => tree.add(pattern, index));
      all.slice(0, gone).forEach((pattern, index) => tree.delete(pattern, index));
      const matching = (text) =>
        range(all.length).filter((index) => index >= gone && matcher(text(all[index]))(text(name)));
      // The index treats a colon as a dot even in a plain name, unlike the bus. The client filters those out.
      expect(found(tree, name)).toEqual(new Set(matching((text) => text.replaceAll(':', '.'))));
      expect([...found(tree, name)]).toEqual(expect.arrayContaining(matching((text) => text)));
    });
    fc.assert(property, { seed: 11, numRuns: 500 });
  });

  test('widens a list that would be costly to match, and never narrows it', () => {
    expect(limitPatternCost(['a.*', '**.created', 'b.**'])).toEqual(['a.*', '**.created', 'b.**']);
    expect(limitPatternCost([`a.${'**.b.'.repeat(500)}c`, 'd.*'])).toEqual(['a.**', 'd.*']);
  });
});

describe('the server', () => {
  test('sends a client only what it asked for', async () => {
    const { far, near } = await startPair({ publish: ['down.*', 'admin.*'] });
    let seen = '';
    near.proxy.onData = (_, chunk) => (seen += chunk);
    far.rail.emit('admin.audit', 'secret');
    await near.goOffline();
    far.rail.emit('admin.audit', 'secret');
    await near.goOnline();
    far.server.sendTo(() => true, 'admin.own', 'secret');
    await caughtUp(far, near);
    expect(seen).not.toContain('secret');
  });

  test('sends an event once, however many patterns match, and however long the list', async () => {
    for (const receive of [
      ['down.a', 'down.*', '**.a'],
      [...range(1000).map((n) => `other.${n}`), 'down.*'],
    ]) {
      const { far, near } = await startPair({}, { receive });
      far.rail.emit('down.a', 1);
      await caughtUp(far, near);
      expect(near.down).toEqual([1]);
    }
  });

  test('looks only at the recipients of an event', async () => {
    const far = await startServer({ channels: { 'room.{id}': () => true } });
    for (const n of range(20)) {
      const raw = await openRaw(far.port);
      await raw.hello({ auth: `user${n}`, revision: 2, receive: [`down.${n}`] });
      raw.send(['join', 1, `room.${n}`]);
    }
    await until(() => far.server.members('room.19')).toHaveLength(1);
    const { id } = far.server.peers[3];
    const offered = vi.spyOn(OutboundStream.prototype, 'follow');
    onTestFinished(() => offered.mockRestore());
    far.server.sendTo(id, 'down.3');
    far.rail.emit('room.4.a');
    await far.rail.emitAsync('down.5');
    expect(offered.mock.contexts.map(({ peer }) => peer.user.id)).toEqual(['user3', 'user4', 'user5']);
  });

  test('reads the log once for clients that resume together, and lets the event loop turn meanwhile', async () => {
    const log = memoryLog({ logEvents: 1e6, logBytes: 1e9, logAge: 1e6 });
    const far = await startServer({ log, limits: { authTime: 1e6 } });
    const welcomes = [];
    while (welcomes.length < 10) {
      const raw = await openRaw(far.port);
      welcomes.push(await raw.hello());
      raw.socket.terminate();
    }
    await until(() => far.leaves).toHaveLength(10);
    const raws = await Promise.all(welcomes.map(() => openRaw(far.port)));
    for (const n of range(50_000)) far.rail.emit('down.other', n);
    await far.rail.emitAsync('down.last', 0);

    const reads = vi.spyOn(log, 'read');
    const pages = () => reads.mock.calls.filter(([, limit]) => limit > 1).length;
    const perTurn = [0];
    let isDone = false;
    const turn = () => isDone || (perTurn.push(pages()), setImmediate(turn));
    turn();
    await Promise.all(raws.map((raw, n) => raw.hello({ ...welcomes[n], receive: ['down.last'] })));
    await until(() => raws.map((raw) => raw.messages('event').length)).toEqual(Array(10).fill(1));
    isDone = true;
    // Each client would read 51 entries if it resumed alone.
    expect(pages()).toBeLessThan(250);
    expect(perTurn.filter((count) => count > 0 && count < pages())).not.toEqual([]);
  });
});

test.for([1, 2, 3])(
  'through seeded joins, leaves and cuts, a member gets each event once and in order (%i)',
  async (seed) => {
    const far = await startServer({
      channels: { 'room.{id}': () => new Promise((resolve) => setImmediate(resolve, true)) },
      limits: { unackedBytes: 500 },
    });
    const near = await startProxied(far.port);
    const heard = collect(near.rail, '*.*.n');
    const rooms = range(3).map(() => ({ state: 'out' }));
    const [unacknowledged, strays] = [[], []];
    near.rail.on('room.{id}.n', (n, { params }) => rooms[params.id].state === 'out' && strays.push(n));
    const steps = fc.sample(fc.tuple(fc.nat(19), fc.nat(2)), { seed, numRuns: 1500 });

    for (const [n, [action, id]] of steps.entries()) {
      const room = rooms[id];
      if (action === 0) near.proxy.cut();
      else if (action === 1 && n % 3 === 0) near.proxy.swallow([id ? 'down' : 'up']);
      else if (action < 7) await new Promise((resolve) => (id ? setImmediate(resolve) : setTimeout(resolve, 2)));
      else if (action === 7 && room.state === 'out') {
        room.state = 'joining';
        near.client.join(`room.${id}`).then(
          (membership) => Object.assign(room, { state: 'in', membership, unacknowledged: [] }),
          () => {},
        );
      } else if (action === 8 && room.state === 'in' && n % 4 === 0) {
        // Events that are still in flight are ignored, but those that arrived must have none missing between them.
        const last = room.unacknowledged.findLastIndex((each) => heard.includes(each));
        unacknowledged.push(...room.unacknowledged.slice(0, last + 1));
        room.membership.leave();
        room.state = 'out';
      } else {
        far.rail.emit(`room.${id}.n`, n);
        if (room.state === 'in') room.unacknowledged.push(n);
      }
    }
    near.proxy.cut();
    await caughtUp(far, near);
    unacknowledged.push(...rooms.flatMap((room) => (room.state === 'in' ? room.unacknowledged : [])));
    expect(unacknowledged.length).toBeGreaterThan(0);
    expect(unacknowledged.filter((n) => !heard.includes(n))).toEqual([]);
    expect(heard).toEqual([...new Set(heard)].sort((a, b) => a - b));
    expect([strays, near.gaps, near.evictions, near.errors, far.errors]).toEqual([[], [], [], [], []]);
  },
);
