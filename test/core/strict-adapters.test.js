/** Rail's own adapters must put nothing on the bus that causes a warning, or that `clone: 'strict'` refuses. */
import { describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { batch, queue } from '../../src/flow/index.js';
import { liveList } from '../../src/live/index.js';
import { liveLists } from '../../src/live/server/index.js';
import { recordBridge } from '../../src/orm/index.js';
import { scheduler } from '../../src/schedule/index.js';
import { validate } from '../../src/schema/index.js';
import { socketClient } from '../../src/socket/index.js';
import { socketServer } from '../../src/socket/server/index.js';
import { record } from '../../src/testing/index.js';
import { until } from '../live/support.js';
import { heard } from './cases/kit.js';
import { createQuietBus } from './quiet-bus.js';

describe.for([true, 'strict'])('with clone: %s', (clone) => {
  test('record events, sockets and live lists work without a warning', async () => {
    const [backend, frontend] = [createQuietBus(clone), createQuietBus(clone)];
    const rows = [];
    let orders;
    const capabilities = { afterCommit: true, before: false, previous: true };
    const store = recordBridge({
      name: 'store',
      capabilities,
      install: (records) => void (orders = records.model({ name: 'orders' })),
    });
    // The user is a handle, but it travels in `meta`, which is not copied.
    const authenticate = () => ({ id: 1, signOut() {} });
    const server = socketServer({ port: 0, authenticate, accept: ['echo'], publish: ['db.**'] });
    const lists = liveLists(server, { orders: { from: store, where: () => ({}), load: () => rows } });
    backend.handle('echo', (data) => data);
    await backend.attach(store).attach(server).attach(lists).ready();

    const client = socketClient({ url: `ws://127.0.0.1:${server.port}`, send: ['echo'], receive: ['db.**'] });
    const received = heard(frontend, 'db.**');
    await frontend.attach(client).ready();
    const list = liveList(client, 'orders');
    onTestFinished(list.subscribe(() => {}));
    await list.synced();

    const order = { id: 1, at: new Date(5) };
    expect(await frontend.request('echo', order)).toEqual(order);
    rows.push(order);
    orders.after('created', { record: order, previous: null });
    await until(() => [list.get().rows, received]).toMatchObject([[order], [{ record: order }]]);
  });

  test('schedules, validation, flow control and recording work without a warning', async () => {
    const rail = createQuietBus(clone);
    const tape = record(rail);
    const jobs = scheduler({ report: { every: 1e9, event: 'report.due', data: { pages: 2 } } });
    const batches = [];
    rail.attach(jobs).use(validate({ 'report.due': z.object({ pages: z.number() }) }));
    rail.on(
      'report.due',
      queue(async () => new AbortController()),
    );
    rail.on(
      'report.due',
      batch((items) => void batches.push(items), { size: 1 }),
    );

    expect((await jobs.run('report')).status).toBe('ok');
    expect(batches).toEqual([[{ pages: 2 }]]);
    expect(tape.entries.map(({ event }) => event)).toContain('report.due');
    expect(() => rail.emit('report.due', { pages: 'two' })).toThrow('pages');
  });
});
