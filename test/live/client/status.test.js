/** When a list may say 'live', and whose rows it may show. The server's messages are scripted, over a real socket. */
import { expect, onTestFinished, test, vi } from 'vitest';
import { Rail } from '../../../src/index.js';
import { REGISTER_EXTENSION } from '../../../src/internal/symbols.js';
import { LIVE } from '../../../src/live/protocol.js';
import { socketServer } from '../../../src/socket/server/index.js';
import { connect } from '../support.js';

const load = (id, ...rows) => [
  [id, 'start', 'epoch'],
  [id, 'edit', rows.map((row, index) => [index, 0, row]), 0],
  [id, 'live'],
];

/** Connects a client whose connection monitor ticks only when the test advances the clock. */
async function start(auth = 'a') {
  const rail = new Rail();
  rail.on('rail.error', () => {});
  onTestFinished(() => rail.close());
  const server = socketServer({ port: 0, authenticate: (id) => id !== 'expired' && { id } });
  const received = [];
  let port;
  server[REGISTER_EXTENSION](LIVE, (opened) => {
    port = opened;
    return { receive: (body) => received.push(body), drain() {}, renew() {}, close() {} };
  });
  await rail.attach(server).ready();
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => vi.useRealTimers());
  const tab = await connect(server, auth);

  let onMarker;
  tab.client[REGISTER_EXTENSION](LIVE, { change() {}, receive: ([id]) => id === -1 && onMarker() });
  /** Sends messages in one frame, and resolves once the client has handled them. */
  async function send(...messages) {
    for (const body of [...messages, [-1, 'marker']].map((message) => JSON.stringify(message))) {
      port.send(body, Buffer.byteLength(body));
    }
    await new Promise((resolve) => (onMarker = () => setImmediate(resolve)));
  }
  const messagesOf = (wanted) => received.filter(([, type]) => type === wanted);
  async function open(name) {
    const { length } = messagesOf('open');
    const list = tab.open(name);
    await waitFor(() => messagesOf('open').length > length);
    return list;
  }
  return { server, tab, send, open, messagesOf };
}

/** Unlike `expect.poll`, this does not advance the fake clock. */
async function waitFor(isDone) {
  while (!isDone()) await new Promise((resolve) => setTimeout(resolve, 2));
}

const summary = (list) => [list.status(), ...list.get().rows];

/** Two live lists, and the first half of a group that moves a card from one to the other. */
async function startMove() {
  const scene = await start();
  const [todo, done] = [await scene.open('todo'), await scene.open('done')];
  await scene.send(...load(1, { id: 7 }), ...load(2));
  await scene.send([0, 'begin'], [1, 'edit', [[0]], 1]);
  const finish = (...more) => scene.send([2, 'edit', [[0, 0, { id: 7 }]], 1], [0, 'commit'], ...more);
  return { ...scene, todo, done, finish, both: () => [summary(todo), summary(done)] };
}

test('the lists of a group change together, even if the next group begins in the same frame', async () => {
  const { todo, both, finish } = await startMove();
  const seen = [];
  todo.subscribe(() => seen.push(both()));
  await finish([0, 'begin'], [2, 'edit', [[0]], 2]);
  expect(seen).toEqual([
    [['live', { id: 7 }], ['live']],
    [['live'], ['live', { id: 7 }]],
  ]);
});

test('synced() waits for the end of the group that holds its answer', async () => {
  const { todo, send, finish } = await startMove();
  let rows;
  void todo.synced().then(() => (rows = todo.get().rows));
  await send([1, 'synced', 1]);
  expect(rows).toBeUndefined();
  await finish();
  expect(rows).toEqual([]);
});

test('lists keep their old rows as stale while a group takes over a second', async () => {
  const { both, finish } = await startMove();
  await vi.advanceTimersByTimeAsync(1000);
  expect(both()).toEqual([['stale', { id: 7 }], ['stale']]);
  await finish();
  expect(both()).toEqual([['live'], ['live', { id: 7 }]]);
});

test('a group that a disconnect cuts short has no effect, and the lists resume from before it', async () => {
  const { tab, both, messagesOf, send } = await startMove();
  tab.proxy.cut();
  await waitFor(() => messagesOf('open').length === 4);
  expect(both()).toEqual([['stale', { id: 7 }], ['stale']]);
  expect(messagesOf('open')[2]).toEqual([3, 'open', 'todo', {}, ['epoch', 0]]);
  await send([3, 'live']);
  expect(both()[0]).toEqual(['live', { id: 7 }]);
});

test('a list is stale while the pages of its update take over a second', async () => {
  const { open, send } = await start();
  const list = await open('todo');
  await send(...load(1), [1, 'edit', [[0, 0, { id: 1 }]], null]);
  await vi.advanceTimersByTimeAsync(1000);
  expect(summary(list)).toEqual(['stale']);
  await send([1, 'edit', [[1, 0, { id: 2 }]], 1]);
  expect(summary(list)).toEqual(['live', { id: 1 }, { id: 2 }]);
});

test('rows that arrive before the server calls them live are stale', async () => {
  const { open, send } = await start();
  const list = await open('todo');
  await send(...load(1, { id: 1 }).slice(0, 2));
  expect(summary(list)).toEqual(['stale', { id: 1 }]);
});

test('a frozen connection makes a list stale within 3.5 seconds, until data arrives again', async () => {
  const { tab, open, send } = await start();
  const list = await open('todo');
  await send(...load(1, { id: 1 }));
  tab.proxy.swallow(['up']);
  await vi.advanceTimersByTimeAsync(3500);
  expect([tab.client.state, ...summary(list)]).toEqual(['open', 'stale', { id: 1 }]);
  await send();
  expect(list.status()).toBe('live');
});

test('a quiet connection stays live, and is probed only while a list is open', async () => {
  const { tab, open, send, messagesOf } = await start();
  const list = await open('todo');
  await send(...load(1));
  // Each probe brings a ping, and the pong is the client's next frame.
  let frames = 0;
  tab.proxy.onData = (direction) => direction === 'up' && frames++;
  for (let round = 0; round < 30; round++) {
    const before = frames;
    await vi.advanceTimersByTimeAsync(2500);
    await waitFor(() => frames >= before + 2);
  }
  expect([list.states.map(({ status }) => status), tab.proxy.connections]).toEqual([['loading', 'live'], 1]);
  list.stop();
  await waitFor(() => messagesOf('close').length);
  expect(vi.getTimerCount()).toBe(0);
});

test("the previous user's rows are gone by the time that the connection opens for another user", async () => {
  let user = 'a';
  const { tab, open, send, messagesOf } = await start(() => user);
  const list = await open('todo');
  await send(...load(1, { owner: 'a' }));
  const atOpen = [];
  tab.rail.on('rail.socket.open', () => atOpen.push(summary(list)));
  for (user of ['a', 'b']) {
    const { length } = messagesOf('open');
    tab.proxy.cut();
    await waitFor(() => messagesOf('open').length > length);
  }
  expect(atOpen).toEqual([['stale', { owner: 'a' }], ['loading']]);
  expect(list.states.at(-1)).toMatchObject({ status: 'loading', rows: [] });
  expect(messagesOf('open').at(-1)).toEqual([3, 'open', 'todo', {}, null]);
});

test('a list names a refused sign-in as its cause', async () => {
  const { tab } = await start('expired');
  const refused = { code: 'CLOSED', message: expect.stringMatching(/refused/), cause: { code: 'REFUSED' } };
  await expect(tab.open().synced()).rejects.toMatchObject(refused);
});

test('rows without a key keep their order, their duplicates and their nested values', async () => {
  const { open, send } = await start();
  const list = await open('totals');
  const [tea, bun] = [
    { item: 'tea', by: { names: ['a'] } },
    { item: 'bun', by: null },
  ];
  await send(...load(1, tea, bun, bun));
  const [first] = list.get().rows;
  await send([1, 'edit', [[0], [2, 0, tea]], 1]);
  expect(list.get().rows).toEqual([bun, bun, tea]);
  expect(list.get().rows[2]).toBe(first);
  expect(Object.isFrozen(first.by.names)).toBe(true);
});
