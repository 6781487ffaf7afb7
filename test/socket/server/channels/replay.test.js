import { describe, expect, test } from 'vitest';
import { segment } from '../../../../src/socket/index.js';
import { segment as serverSegment } from '../../../../src/socket/server/index.js';
import { createStore } from '../../store.js';
import { caughtUp, collect, startPair, startProxied, startServer, until } from '../../support.js';
import { checkReplayStartsAtJoin } from './replay-cases.js';

const OPEN = { 'room.{id}': () => true };

describe('on one server', () => checkReplayStartsAtJoin(async (options) => Array(2).fill(await startServer(options))));

test('a member moves to a later server with no gap, if the log keeps sessions', async () => {
  const store = createStore({ keepsSessions: true });
  const first = await startServer({ log: store.log(), channels: OPEN });
  const near = await startProxied(first.port);
  await near.client.join('room.1');
  near.proxy.swallow();
  await first.rail.emitAsync('room.1.a', 1);
  near.proxy.targetPort = (await startServer({ log: store.log(), channels: OPEN })).port;
  near.proxy.cut();
  await until(() => near.room).toEqual([1]);
  expect(near.gaps).toEqual([]);
});

describe('across two servers', () =>
  checkReplayStartsAtJoin((options) => {
    const store = createStore({ keepsSessions: true });
    return Promise.all([0, 1].map(() => startServer({ ...options, log: store.log() })));
  }));

describe('segment', () => {
  test.for(['a.b', 'a:b', '*', '**', '{id}', '%2E', 'é 😀/', ''])('makes %j one segment, reversibly', (id) => {
    expect(segment(id)).not.toMatch(/[.:*{}]/);
    expect([decodeURIComponent(segment(id)), serverSegment(id)]).toEqual([id, segment(id)]);
  });

  test.for([[undefined], [null], [{}], ['\ud800']])('refuses %j', ([id]) => {
    expect(() => segment(id)).toThrow('segment takes well-formed text or a number');
  });

  test('keeps a user called a out of the channel of a user called a.b', async () => {
    const channels = { 'user.{id}': ({ user }, { id }) => id === segment(user.id) };
    const { far, near } = await startPair({ channels }, { auth: 'a' });
    const heard = collect(near.rail, 'user.**');
    await near.client.join(`user.${segment('a')}`);
    for (const id of ['a.b', 'a']) far.rail.emit(`user.${segment(id)}.mail`, id);
    await caughtUp(far, near);
    expect([heard, segment(1.5), segment(7n)]).toEqual([['a'], '1%2E5', '7']);
  });
});
