/** Vue wraps whatever is put into its state in a deep Proxy, and applications do put buses, clients and lists there. */
import { reactive, readonly, ref } from '@vue/reactivity';
import { expect, onTestFinished, test } from 'vitest';
import { Rail } from '../../src/index.js';
import { liveList } from '../../src/live/index.js';
import { recordBridge } from '../../src/orm/index.js';
import { socketClient } from '../../src/socket/index.js';
import { serve, until } from '../live/support.js';

const wrappers = [
  ['a ref', (value) => ref(value).value],
  ['reactive state', (value) => reactive({ value }).value],
];

test.for([...wrappers, ['readonly state', (value) => readonly({ value }).value]])(
  'a bus works inside %s',
  async ([, wrap]) => {
    const rail = wrap(new Rail());
    const seen = [];
    rail.attach(wrap({ name: 'audit', connect: (bus) => bus.on('saved', ({ id }) => seen.push(id)) }));
    rail.handle('double', (n) => n * 2);
    rail.emit('saved', { id: 1 });
    rail.detach('audit');
    rail.emit('saved', { id: 2 });
    expect([seen, await rail.request('double', 4), rail.getHistory(5, 'saved').length]).toEqual([[1], 8, 2]);
    await rail.close();
  },
);

test.for(wrappers)('a socket client and a live list work inside %s', async ([, wrap]) => {
  const capabilities = { afterCommit: true, before: false, previous: true };
  const source = recordBridge({ name: 'store', capabilities, install: (records) => records.model({ name: 'orders' }) });
  const served = await serve(
    source,
    { orders: { load: (where) => [{ id: 1, ...where }] } },
    { socket: { accept: ['ping'] } },
  );
  served.rail.handle('ping', () => 'pong');

  const rail = wrap(new Rail());
  onTestFinished(() => rail.close());
  const client = wrap(socketClient({ url: `ws://127.0.0.1:${served.port}`, auth: 'a', send: ['ping'] }));
  const list = wrap(liveList(client, 'orders', wrap({ page: 1 })));
  await rail.attach(client).ready();
  const states = [];
  const stop = list.subscribe((state) => states.push(state));
  await until(() => states.at(-1)).toMatchObject({ status: 'live', rows: [{ id: 1, tenant: 'a' }] });
  await list.synced();
  expect([client.state, list.get().rows, await rail.request('ping')]).toEqual([
    'open',
    [{ id: 1, tenant: 'a' }],
    'pong',
  ]);
  stop();
  expect(rail.detach(client.name)).toBe(true);
});
