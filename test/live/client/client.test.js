/** The client's behaviour that needs no database: bad arguments, bad messages, and servers without lists. */
import { expect, onTestFinished, test } from 'vitest';
import { liveList } from '../../../src/live/index.js';
import { LIVE } from '../../../src/live/protocol.js';
import { recordBridge } from '../../../src/orm/index.js';
import { socketClient } from '../../../src/socket/index.js';
import { FIRST_RELEASE } from '../../release/released.js';
import { connect, serve, until } from '../support.js';
import { REGISTER_EXTENSION } from '../../../src/internal/symbols.js';

const idle = () => socketClient({ url: 'ws://127.0.0.1:1' });

function serveOne() {
  const capabilities = { afterCommit: true, before: false, previous: true };
  const source = recordBridge({ name: 'store', capabilities, install: (records) => records.model({ name: 'orders' }) });
  return serve(source, { orders: { load: (where) => [{ id: 1, ...where }] } });
}

test.for([
  [[{}, 'orders'], "'client' must be a socketClient()"],
  [[idle(), 7], "'name' must be a string"],
  [[idle(), 'orders', ['new']], "'params' must be a plain object"],
  [[idle(), 'orders', { status: { $ne: null } }], "'params.status' must be a string"],
  [[idle(), 'orders', { page: NaN }], "'params.page' must be a string"],
  [[idle(), 'orders', {}, { sort: 'id' }], "'sort' must be a function"],
  [[idle(), 'orders', {}, { order: 'id' }], "Unknown option 'order'"],
])('the error for a bad argument names it: %#', ([args, message]) => expect(() => liveList(...args)).toThrow(message));

test('without a client a list is loading, and cannot be synced', async () => {
  const [list, seen] = [liveList(null, 'orders'), []];
  list.subscribe((state) => seen.push(state))();
  expect(seen).toEqual([{ rows: [], status: 'loading', error: undefined }]);
  await expect(list.synced()).rejects.toMatchObject({ code: 'CLOSED' });
});

test("a list that was released before a sign-out shows the next user none of the last one's rows", async () => {
  let tenant = 'a';
  const { rail, client } = await connect(await serveOne(), () => tenant);
  const list = liveList(client, 'orders');
  await list.synced();
  await until(list.get).toMatchObject({ status: 'stale', rows: [{ tenant: 'a' }] });
  rail.detach(client.name);
  tenant = 'b';
  rail.attach(client);
  const seen = [];
  list.subscribe(({ rows }) => seen.push(...rows));
  await list.synced();
  expect(seen).toEqual([{ id: 1, tenant: 'b' }]);
});

test('a list of a client that is not attached fails', async () => {
  await expect(liveList(idle(), 'orders').synced()).rejects.toMatchObject({ code: 'CLOSED' });
});

test("a list fails on the first release's server, and the connection stays", async () => {
  const [{ Rail }, { socketServer }] = await Promise.all([
    FIRST_RELEASE.load('rail-bus'),
    FIRST_RELEASE.load('rail-bus/socket/server'),
  ]);
  const [rail, server] = [new Rail(), socketServer({ port: 0, authenticate: () => true })];
  onTestFinished(() => rail.close());
  await rail.attach(server).ready();
  const tab = await connect(server);
  await expect(tab.open().synced()).rejects.toMatchObject({ code: 'UNKNOWN_LIST' });
  expect([tab.client.state, tab.proxy.connections]).toEqual(['open', 1]);
});

test('a listener that has stopped is not called, even for the change in progress', async () => {
  const tab = await connect(await serveOne());
  const list = liveList(tab.client, 'orders');
  const seen = [];
  list.subscribe(({ rows }) => rows.length && stop());
  const stop = list.subscribe(({ status }) => seen.push(status));
  await list.synced();
  expect(seen).toEqual(['loading']);
});

test.for([[null], [[1, 'shut']], [[1, 'open', 'orders', { a: {} }, null]], [[1, 'open', 'orders', {}, 'x']]])(
  'the message %j closes its connection, and no other',
  async ([body]) => {
    const far = await serveOne();
    const [broken, sound] = [await connect(far), await connect(far)];
    const closed = broken.rail.waitFor('rail.socket.close', 40_000);
    broken.client[REGISTER_EXTENSION](LIVE, { change: (line) => line?.send(body) })();
    await closed;
    await until(sound.open().get).toMatchObject({ rows: [{ id: 1 }] });
    expect(far.errors.filter((error) => error instanceof TypeError)).toEqual([]);
  },
);
