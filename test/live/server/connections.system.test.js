/** Lists across disconnects, restarts and changes of rights, and their limits. */
import { describe, expect, onTestFinished, test } from 'vitest';
import { Rail, RailError } from '../../../src/index.js';
import { liveList } from '../../../src/live/index.js';
import { liveLists } from '../../../src/live/server/index.js';
import { socketServer } from '../../../src/socket/server/index.js';
import { startProxy } from '../../support/proxy.js';
import { holdLoads, listStarter, ORDERS, useDatabases } from '../database.js';
import { byParam, byTenant, connect, gate, range, serve, until } from '../support.js';
import { CHANGE_STREAM } from '../../../src/internal/symbols.js';

const database = useDatabases();

/** An error that the engine throws for a mistake in the application's code. */
function engineError() {
  try {
    return JSON.parse('null').plans;
  } catch (error) {
    return error;
  }
}

const start = listStarter(database);

describe('a lost connection', () => {
  test('makes a list stale, and it resumes with only what it missed', async () => {
    const { sql, far, tab } = await start();
    const list = tab.open();
    const rows = await list.rows();
    await tab.goOffline();
    await until(list.status).toBe('stale');
    expect(list.get().rows).toBe(rows);
    await sql(`UPDATE orders SET item = 'mint' WHERE id = 1`);
    const synced = list.rows();
    tab.wire = '';
    tab.goOnline();
    expect((await synced).map(({ item }) => item)).toEqual(['mint', 'bun']);
    expect([list.status(), far.live.stats.loads]).toEqual(['live', 1]);
    expect(tab.wire).not.toContain('"bun"');
  });

  test('that outlasts idleTime frees the list, and the reload keeps the identity of unchanged rows', async () => {
    const { sql, far, tab } = await start({}, { limits: { idleTime: 1 } });
    const list = tab.open();
    const [, bun] = await list.rows();
    await tab.goOffline();
    await until(() => far.live.stats).toEqual({ lists: 0, bytes: 0, loads: 1 });
    await sql('DELETE FROM orders WHERE id = 1');
    tab.goOnline();
    expect(await list.ids()).toEqual([2]);
    expect(list.get().rows[0]).toBe(bun);
  });

  test('in the middle of 10,000 rows shows none of them until all have come', async () => {
    const many = `${ORDERS}; INSERT INTO orders SELECT n, 'a', md5(n::text) FROM generate_series(4, 10001) n`;
    const { tab } = await start({}, { socket: { limits: { unackedBytes: 100_000 } } }, many);
    let bytes = 0;
    tab.proxy.onData = (_, { length }) => bytes < 300_000 && (bytes += length) >= 300_000 && tab.proxy.cut();
    const list = tab.open();
    await list.synced();
    expect([list.states.map(({ rows }) => rows.length), tab.proxy.connections]).toEqual([[0, 10_000], 2]);
  });

  test('that leads to a server which is behind never shows an older row', async () => {
    const { sql, feed, tab } = await start();
    const behind = await serve(feed({ listen: false, poll: 600_000 }), { orders: {} });
    await (await connect(behind)).open().synced();
    const list = tab.open();
    await sql('UPDATE orders SET total = 1');
    await list.synced();
    const seen = list.states.length;
    tab.proxy.targetPort = behind.port;
    tab.proxy.cut();
    await until(() => list.states.slice(seen).at(-1)?.status).toBe('live');
    expect(list.states.slice(seen).map(({ rows }) => rows[0].total)).toEqual([1, 1]);
  });

  test('from the database makes lists stale until the feed has caught up', async () => {
    const db = await database();
    const proxy = await startProxy(db.port);
    onTestFinished(() => proxy.close());
    const pool = db.poolAt(db.url.replace(db.port, proxy.port));
    const list = (await connect(await serve(db.feed({ poll: 20 }, pool), { orders: {} }))).open();
    await list.synced();
    proxy.refusing = true;
    proxy.cut();
    await until(list.status).toBe('stale');
    await db.sql('DELETE FROM orders WHERE id = 1');
    proxy.refusing = false;
    expect([await list.ids(), list.status()]).toEqual([[2], 'live']);
  });
});

describe('rights', () => {
  test('a refusal, an unknown name and an error thrown on purpose fail the list', async () => {
    const { tab, far } = await start({
      async where(_, { paid, constructor }) {
        if (paid === false) throw new RailError('UNPAID', 'Pay first');
        return constructor;
      },
    });
    await expect(tab.open().synced()).rejects.toMatchObject({ code: 'FORBIDDEN' });
    await expect(tab.open().synced()).rejects.toMatchObject({ code: 'FORBIDDEN' });
    await expect(tab.open('toString').synced()).rejects.toMatchObject({ code: 'UNKNOWN_LIST' });
    await expect(tab.open('orders', { paid: false }).synced()).rejects.toMatchObject({ code: 'UNPAID' });
    await expect(tab.open('orders', { a: 'x'.repeat(5000) }).synced()).rejects.toMatchObject({ code: 'TOO_LARGE' });
    expect(far.errors).toEqual([]);
  });

  test('a where whose database is down is reported once, tried again, and hidden from the client', async () => {
    const db = await database();
    const where = async (peer) => (await db.sql('SELECT FROM secret_plans')) && byTenant(peer);
    const far = await db.serve({ where });
    const tab = await connect(far);
    const list = tab.open();
    await until(list.code).toBe('LOAD_FAILED');
    expect(tab.wire).not.toContain('plans');
    await db.sql('CREATE TABLE secret_plans ()');
    await until(list.status).toBe('live');
    expect(far.errors).toMatchObject([{ code: '42P01' }]);
  });

  test.for([
    ['on purpose is shown', new Error('No plans'), undefined, 'No plans', 0],
    ['by mistake is hidden', engineError(), undefined, 'The server failed', 1],
    ['is hidden if expose says so', new RailError('UNPAID', 'No plans'), () => false, 'The server failed', 1],
  ])('an error that where throws %s, and takes the rows away', async ([, error, expose, message, reports]) => {
    let calls = 0;
    const where = (peer) => (calls++ ? Promise.reject(error) : byTenant(peer));
    const { tab, far } = await start({ where }, { socket: { expose } });
    const list = tab.open();
    expect(await list.ids()).toEqual([1, 2]);
    far.server.peers[0].refresh();
    await until(list.get).toMatchObject({ rows: [], status: 'failed', error: { code: 'REMOTE_ERROR', message } });
    expect(far.errors).toHaveLength(reports);
  });

  test('fresh credentials authorise each list anew', async () => {
    const db = await database();
    let [tenant, calls] = ['a', 0];
    const far = await db.serve({ where: (peer) => ++calls && peer.user.tenant !== 'none' && byTenant(peer) });
    const tab = await connect(far, () => tenant);
    const list = tab.open();
    await list.synced();
    async function become(next) {
      const before = calls;
      tenant = next;
      far.server.peers[0].refresh();
      await until(() => calls).toBeGreaterThan(before);
    }
    await become('a');
    await list.synced();
    expect([list.states.length, far.live.stats.loads]).toEqual([2, 1]);
    await become('b');
    expect(await list.ids()).toEqual([3]);
    await become('none');
    await until(list.get).toMatchObject({ rows: [], status: 'failed', error: { code: 'FORBIDDEN' } });
    await become('a');
    await until(() => list.get().rows.length).toBe(2);
  });

  test('nothing is sent while fresh credentials are being checked', async () => {
    const db = await database();
    const [asked, verdict] = [gate(), gate()];
    let isRenewed = false;
    const far = await db.serve({ where: (peer) => (isRenewed ? (asked.open(), verdict) : byTenant(peer)) });
    const [tab, other] = [await connect(far), await connect(far)];
    const [list, witness] = [tab.open(), other.open()];
    await Promise.all([list.synced(), witness.synced()]);
    isRenewed = true;
    far.server.peers[0].refresh();
    await asked;
    await db.sql(`UPDATE orders SET item = 'too late'`);
    await witness.synced();
    verdict.open(false);
    await until(list.code).toBe('FORBIDDEN');
    expect(tab.wire).not.toContain('too late');
  });

  test("a tenant that changes between connections gets the new tenant's rows alone", async () => {
    const db = await database();
    let tenant = 'a';
    const tab = await connect(await db.serve({}), () => tenant);
    const list = tab.open();
    await list.synced();
    tenant = 'b';
    await tab.goOffline();
    tab.goOnline();
    expect(await list.ids()).toEqual([3]);
  });

  test('closing a client fails its lists, and reconnecting it restores them', async () => {
    const { far, tab } = await start();
    const list = tab.open();
    await list.synced();
    far.server.peers[0].close('signed out');
    await until(list.get).toMatchObject({ rows: [], error: { code: 'CLOSED' } });
    tab.client.reconnect();
    await until(() => list.get().rows.length).toBe(2);
  });
});

describe('sharing and limits', () => {
  test('clients with the same filter share one load, and the last to leave frees it', async () => {
    const { far, tab } = await start({ where: (_, { id }) => ({ id: [id, 2] }) });
    const other = await connect(far);
    const lists = [tab.open('orders', { id: 1 }), tab.open('orders', { id: 1 }), other.open('orders', { id: '01' })];
    await Promise.all(lists.map(({ synced }) => synced()));
    expect(lists[0].get()).toBe(lists[1].get());
    expect(far.live.stats).toMatchObject({ lists: 1, loads: 1 });
    for (const { stop } of lists) stop();
    await until(() => far.live.stats).toEqual({ lists: 0, bytes: 0, loads: 1 });
  });

  test('loads queue, and one that nobody waits for is dropped', async () => {
    const { far, tab } = await start({ where: byParam }, { limits: { loads: 2 } });
    const held = holdLoads(far.source);
    const lists = range(10).map((id) => tab.open('orders', { id }));
    await held.read;
    await until(() => far.live.stats).toMatchObject({ lists: 10, loads: 2 });
    lists.pop().stop();
    await until(() => far.live.stats.lists).toBe(9);
    held.release();
    await Promise.all(lists.map(({ synced }) => synced()));
    expect(far.live.stats.loads).toBe(9);
  });

  test('a load that fails or hangs is tried again', async () => {
    const { far, tab } = await start({}, { limits: { loadTime: 1000 } });
    const load = far.source[CHANGE_STREAM].load.bind(far.source[CHANGE_STREAM]);
    const faults = [() => Promise.reject(new Error('disk full')), () => gate()];
    far.source[CHANGE_STREAM].load = (...args) => (faults.shift() ?? load)(...args);
    await until(tab.open().get).toMatchObject({ status: 'live', rows: [{ id: 1 }, { id: 2 }] });
    expect(far.errors.slice(0, 2)).toMatchObject([{ message: 'disk full' }, { code: 'TIMEOUT' }]);
  });

  test.for([
    ['TOO_LARGE', 'rows', { limits: { rows: 2 } }],
    ['TOO_LARGE', 'bytes', { limits: { listBytes: 1000 } }],
    ['TOO_LARGE', 'a frame', { socket: { limits: { frameBytes: 1024 } } }],
    ['OVERFLOW', 'totalBytes', { limits: { totalBytes: 1000 } }],
  ])('a list fails with %s past its limit of %s, and returns when it fits', async ([code, words, options]) => {
    const { sql, tab } = await start({}, options);
    const list = tab.open();
    await list.synced();
    await sql(`INSERT INTO orders VALUES (4, 'a', repeat('x', 1000))`);
    await expect(list.synced()).rejects.toMatchObject({ code, message: expect.stringContaining(words) });
    expect(list.get().rows).toEqual([]);
    await sql('DELETE FROM orders WHERE id = 4');
    await until(() => [list.status(), list.get().rows.length]).toEqual(['live', 2]);
  });

  test('a list past the limit of a peer fails until another closes', async () => {
    const { tab } = await start({ where: byParam }, { limits: { lists: 2 } });
    const lists = [1, 2, 3].map((id) => tab.open('orders', { id }));
    await until(lists[2].code).toBe('TOO_MANY_LISTS');
    lists[0].stop();
    await until(lists[2].status).toBe('live');
    lists[1].stop();
    expect(await tab.open('orders', { id: 4 }).ids()).toEqual([]);
  });

  test('at most idleLists lists are kept for disconnected clients', async () => {
    const { far, tab } = await start({ where: byParam }, { limits: { idleLists: 2 } });
    await Promise.all(range(5).map((id) => tab.open('orders', { id }).synced()));
    await tab.goOffline();
    await until(() => far.live.stats.lists).toBe(2);
  });
});

describe('attaching', () => {
  test.for([
    ['a feed with a consumer', '', {}, { consumer: 'web' }, 'would miss changes'],
    ['a table that the feed lacks', '', { model: 'ordres' }, {}, "'ordres', which is none of: orders"],
    ['a hidden field', '', { fields: ['password'] }, {}, "'password' is hidden"],
    ['a hidden key', '', {}, { hide: ['id'] }, "'id' is hidden"],
    ['an order by text', '', { order: 'item' }, {}, 'not a number or time'],
    ['a camelCase field', 'ALTER TABLE orders ADD due_at date', { fields: ['dueAt'] }, {}, "name for it, 'due_at'"],
    ['a misspelt option', '', { field: ['id'] }, {}, "Unknown option 'field'"],
    ['no where', '', { where: undefined }, {}, 'For every row'],
    ['a load beside the feed', '', { load: () => [] }, {}, "takes no 'load'"],
    ['no source', '', { from: {} }, {}, 'postgresRecords() or an ORM adapter'],
    ['a table with no key', 'ALTER TABLE orders DROP CONSTRAINT orders_pkey', {}, {}, 'no primary key'],
    ['a table with child tables', 'CREATE TABLE child () INHERITS (orders)', {}, {}, 'inherit'],
  ])('%s is refused', async ([, change, list, feedOptions, message]) => {
    const db = await database(`${ORDERS}; ${change}`);
    await expect(db.serve(list, {}, feedOptions)).rejects.toThrow(message);
  });

  test('a table whose row-level security applies to the feed is refused', async () => {
    const db = await database(`${ORDERS}; CREATE ROLE app LOGIN; GRANT CREATE ON DATABASE postgres TO app;
      GRANT ALL ON SCHEMA public TO app; ALTER TABLE orders OWNER TO app, ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY`);
    const feed = db.feed({}, db.poolAt(db.url.replace('rail@', 'app@')));
    await expect(serve(feed, { orders: {} })).rejects.toThrow('row-level security');
  });

  test('clients wait for lists that are attached later, in any order, and for a source that is attached again', async () => {
    const db = await database();
    const [rail, feed] = [new Rail(), db.feed()];
    rail.on('rail.error', () => {});
    onTestFinished(() => rail.close());
    const server = socketServer({ port: 0, authenticate: (tenant) => ({ tenant }) });
    await rail.attach(server).ready();
    const list = liveList((await connect(server)).client, 'orders');
    list.subscribe(() => {});
    await until(() => list.get().error?.code).toBe('UNKNOWN_LIST');

    const live = liveLists(server, { orders: { from: feed, where: byTenant } });
    await rail.attach(live).attach(feed).ready();
    await until(() => list.get().status).toBe('live');
    for (const [at, module] of [live, feed].entries()) {
      rail.detach(module.name);
      await until(() => list.get().status).toBe('stale');
      await db.sql(`INSERT INTO orders VALUES (${at + 4}, 'a')`);
      await rail.attach(module).ready();
      await until(() => [list.get().status, list.get().rows.length]).toEqual(['live', at + 3]);
    }
    const twin = liveLists(server, { orders: { from: feed, where: byTenant } }, { name: 'twin' });
    await expect(rail.attach(twin).ready()).rejects.toThrow("a list 'orders' already");
  });
});
