/** Lists with `query`: what they depend on, what they refuse, and when they run again. */
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { RailError } from '../../../../src/index.js';
import { connect, gate, until } from '../../support.js';
import { BOARD, DRIVERS, rowsOf, run, TRACKER, useDrivers } from './support.js';

const database = useDrivers();

const select = (text) => (_peer, _params, connection) => run(connection, text);
const board = ({ user }, _params, connection) => run(connection, BOARD, [user.tenant]);

async function start(list, { driver, schema, options, feed } = {}) {
  const db = await database(driver, schema);
  const far = await db.serve({ orders: list }, options, feed);
  const tab = await connect(far);
  return { ...db, far, tab, messages: () => far.errors.map(({ message }) => message).join('\n') };
}

describe.for(DRIVERS)('on %s', (driver) => {
  test('a join follows each of its tables, in the order of the query, and sends only what differs', async () => {
    const { exec, far, tab } = await start({ query: board }, { driver });
    const list = tab.open();
    const [bun, tea] = await list.rows();
    expect([bun, tea]).toEqual([
      { id: 2, title: 'bun', name: null },
      { id: 1, title: 'tea', name: 'Bob' },
    ]);
    tab.wire = '';
    await exec(`UPDATE users SET name = 'Bo' WHERE id = 'b'`);
    await until(() => list.get().rows[1].name).toBe('Bo');
    await exec(`INSERT INTO members VALUES ('a', 2)`);
    expect(await list.ids()).toEqual([2, 3, 1]);
    expect([list.get().rows[0] === bun, tab.wire.includes('bun'), far.errors]).toEqual([true, false, []]);
  });

  test('a query depends on the tables behind a view, a function and a partition, and on no others', async () => {
    const schema = `${TRACKER}; CREATE TABLE notes (id int, size int) PARTITION BY RANGE (id);
      CREATE TABLE first_notes PARTITION OF notes FOR VALUES FROM (0) TO (10);
      CREATE VIEW titles AS SELECT id, title FROM issues;
      CREATE FUNCTION total() RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT sum(size) FROM first_notes); END'`;
    const query = select('SELECT title, total() FROM titles WHERE id = 1');
    const { exec, far, tab } = await start(
      { query },
      { driver, schema, feed: { tables: ['issues', 'notes', 'users'] } },
    );
    const list = tab.open();
    await list.synced();
    await exec('INSERT INTO notes VALUES (1, 5)');
    expect(await list.rows()).toEqual([{ title: 'tea', total: 5 }]);
    await exec(`UPDATE issues SET title = 'mint'`);
    expect(await list.rows()).toEqual([{ title: 'mint', total: 5 }]);
    await exec('CREATE OR REPLACE VIEW titles AS SELECT id, upper(title) AS title FROM issues');
    expect(await list.rows()).toEqual([{ title: 'MINT', total: 5 }]);
    const { loads } = far.live.stats;
    await exec(`UPDATE users SET name = 'Nobody'`);
    await list.synced();
    expect(far.live.stats.loads).toBe(loads);
  });

  test('a query cannot write, and one that ends its transaction is reported', async () => {
    const query = (_, { text }, connection) =>
      run(connection, text).then(() => run(connection, 'SELECT id FROM issues'));
    const { tab, messages } = await start({ query }, { driver });
    const lists = ['DELETE FROM issues', 'COMMIT'].map((text) => tab.open('orders', { text }));
    await until(messages).toContain('read-only transaction');
    await until(messages).toContain('ended the transaction');
    expect(lists.flatMap(({ get }) => get().rows)).toEqual([]);
    expect(await tab.open('orders', { text: 'SELECT' }).ids()).toEqual([1, 2, 3]);
  });
});

describe('a refusal', () => {
  test('lasts until a table that the query read changes, and then takes the rows away again', async () => {
    async function query(peer, params, connection) {
      const isMember = rowsOf(
        await run(connection, 'SELECT FROM members WHERE user_id = $1', [peer.user.tenant]),
      ).length;
      return isMember && board(peer, params, connection);
    }
    const { exec, far } = await start({ query });
    const list = (await connect(far, 'c')).open();
    await until(list.code).toBe('FORBIDDEN');
    await exec(`INSERT INTO members VALUES ('c', 2)`);
    await until(list.get).toMatchObject({ status: 'live', rows: [{ id: 3 }] });
    await exec(`DELETE FROM members WHERE user_id = 'c'`);
    await until(list.get).toMatchObject({ rows: [], error: { code: 'FORBIDDEN' } });
    expect([far.live.stats.loads, far.errors]).toEqual([3, []]);
  });

  test('that the query throws reaches the client, and an error in its SQL does not', async () => {
    const query = (_, { isPaid }, connection) =>
      isPaid ? run(connection, 'SELECT * FROM secret_plans') : Promise.reject(new RailError('UNPAID', 'Pay first'));
    const { tab, messages } = await start({ query });
    await expect(tab.open().synced()).rejects.toMatchObject({ code: 'UNPAID', message: 'Pay first' });
    await until(tab.open('orders', { isPaid: true }).code).toBe('LOAD_FAILED');
    expect([messages(), tab.wire.includes('plans')]).toEqual(['relation "secret_plans" does not exist', false]);
  });
});

describe('a mistake in a query fails the list, and only the server learns the details', () => {
  const schema = `${TRACKER}; CREATE TABLE labels (id int); CREATE MATERIALIZED VIEW totals AS SELECT 1 AS id`;
  test.for([
    [
      'UNWATCHED_TABLE',
      'public.labels',
      { query: select('SELECT id FROM issues WHERE id NOT IN (SELECT id FROM labels)') },
    ],
    ['UNWATCHED_TABLE', 'public.totals', { query: select('SELECT id FROM totals') }],
    ['UNWATCHED_TABLE', 'without reading any table', { query: () => [{ id: 1 }] }],
    ['UNWATCHED_TABLE', "names 'labels'", { query: board, watch: () => ({ labels: {} }) }],
    ['HIDDEN_FIELD', 'password_hash', { query: select('SELECT * FROM users') }],
    ['HIDDEN_FIELD', 'passwordHash', { query: select('SELECT password_hash AS "passwordHash" FROM users') }],
    ['HIDDEN_FIELD', 'password_hash', { query: select('SELECT json_agg(users) AS people FROM users') }],
    ['INVALID_FILTER', "name for it, 'user_id'", { query: board, watch: () => ({ members: { userId: 'a' } }) }],
    [
      'INVALID_FILTER',
      "gave undefined for 'project'",
      { query: board, watch: () => ({ issues: { project: undefined } }) },
    ],
    ['INVALID_OPTION', "lacks its key, 'code'", { query: board, key: 'code' }],
    ['INVALID_OPTION', 'neither an array', { query: () => ({ count: 1 }), watch: () => ({ issues: {} }) }],
  ])('%s: %s', async ([code, words, list]) => {
    const { tab, far } = await start(list, { schema });
    await expect(tab.open().synced()).rejects.toMatchObject({ code });
    expect(far.errors).toMatchObject([{ code, message: expect.stringContaining(words) }]);
    expect(tab.wire).not.toMatch(/hush|labels|totals|password|user_id/);
  });

  test('even if a query through another client finds no rows at first', async () => {
    const db = await database();
    const query = () => db.pool.query('SELECT id FROM issues WHERE project = 9');
    const list = (await connect(await db.serve({ orders: { query } }))).open();
    expect(await list.rows()).toEqual([]);
    await db.exec('UPDATE issues SET project = 9');
    await until(list.code).toBe('UNWATCHED_TABLE');
  });
});

test.for([
  [{ query: board, where: () => ({}) }, "has both 'where' and 'query'"],
  [{ query: board, limit: 5 }, "Unknown option 'limit'"],
  [{ query: 'SELECT 1' }, 'a function that returns rows'],
  [{ query: board, refresh: 0 }, 'orders.refresh'],
  [{ query: board, params: {} }, 'a Standard Schema'],
  [{ query: board, watch: { issues: {} } }, 'orders.watch'],
  [{ query: board, from: { name: 'orm' } }, 'postgresRecords()'],
])('the definition %o is refused', ([list, message]) => expect(start(list)).rejects.toThrow(message));

test.for([
  ['query', { query: (_, { id }, connection) => run(connection, 'SELECT id FROM issues WHERE id = $1', [id]) }],
  ['where', { model: 'issues', where: (_, { id }) => ({ id }) }],
])('params are checked and converted before a %s gets them', async ([, list]) => {
  const { tab, far } = await start({ ...list, params: z.object({ id: z.number().max(9).default(2) }) });
  expect(await tab.open().ids()).toEqual([2]);
  const refusal = { code: 'INVALID_PARAMS', message: expect.stringContaining('id: Too big') };
  await expect(tab.open('orders', { id: 10 }).synced()).rejects.toMatchObject(refusal);
  expect([far.live.stats.loads, far.errors]).toEqual([1, []]);
});

test('refresh runs a query again without any write', async () => {
  const { tab } = await start({ query: select('SELECT clock_timestamp()::text FROM issues LIMIT 1'), refresh: 10 });
  const list = tab.open();
  await until(() => list.states.length).toBeGreaterThan(4);
});

test('a write during the first run is not missed, although the query was not yet known to read its table', async () => {
  const [read, released] = [gate(), gate()];
  const query = (...args) => board(...args).finally(() => (read.open(), released));
  const { exec, far, tab } = await start({ query });
  const list = tab.open();
  await read;
  await Promise.all([far.rail.waitFor('db.issues.deleted', 40_000), exec('DELETE FROM issues WHERE id = 1')]);
  released.open();
  await until(() => list.get().rows.map(({ id }) => id)).toEqual([2]);
});

test('a slow rerun makes the list stale, and all the writes during it share one more run', async () => {
  const [held, released] = [gate(), gate()];
  let runs = 0;
  const query = (...args) => board(...args).finally(() => ++runs === 2 && (held.open(), released));
  const { exec, far, tab } = await start({ query });
  const list = tab.open();
  await list.synced();
  await exec('DELETE FROM issues WHERE id = 1');
  await held;
  const heard = far.rail.waitFor('db.users.deleted', 40_000);
  for (let id = 10; id < 30; id++) await exec(`INSERT INTO issues VALUES (${id}, 1)`);
  await exec(`DELETE FROM users WHERE id = 'b'`);
  await heard;
  await until(list.status).toBe('stale');
  released.open();
  expect([(await list.rows()).length, list.status(), runs]).toEqual([21, 'live', 3]);
});

test('a table that is emptied and refilled in one transaction never looks empty', async () => {
  const [begun, released] = [gate(), gate()];
  async function query(peer, params, connection) {
    await run(connection, 'SELECT FROM users');
    begun.open();
    await released;
    return board(peer, params, connection);
  }
  const { exec, tab } = await start({ query });
  const list = tab.open();
  await begun;
  await exec(`TRUNCATE issues; INSERT INTO issues VALUES (7, 1)`);
  released.open();
  await list.synced();
  expect(list.states.slice(1).every(({ rows }) => rows.length === 1)).toBe(true);
});

test('fresh credentials run the query again, and the client notices nothing if its rows are the same', async () => {
  const { far } = await start({ query: board });
  let tenant = 'a';
  const list = (await connect(far, () => tenant)).open();
  await list.synced();
  far.server.peers[1].refresh();
  await until(() => far.live.stats.loads).toBe(2);
  await list.synced();
  expect(list.states).toHaveLength(2);
  tenant = 'b';
  far.server.peers[1].refresh();
  await until(() => list.get().rows.map(({ id }) => id)).toEqual([3]);
});

test.for(['pg', 'postgres.js'])('on %s a huge result is refused before the driver has collected it', async (driver) => {
  let received = 0;
  const text = `SELECT n, repeat('x', 1000) FROM issues, generate_series(1, 20000) n WHERE title = 'tea'`;
  const query = (...args) => select(text)(...args).then((result) => ((received = rowsOf(result).length), result));
  const { exec, tab, far } = await start({ query }, { driver, options: { limits: { listBytes: 100_000 } } });
  const list = tab.open();
  await until(list.code).toBe('TOO_LARGE');
  expect(far.live.stats).toMatchObject({ bytes: 0, loads: 1 });
  await exec('DELETE FROM issues WHERE id = 2');
  await until(() => far.live.stats.loads).toBe(2);
  expect(received).toBeLessThan(1000);
  await exec('DELETE FROM issues');
  await until(list.status).toBe('live');
});

test('on postgres.js a query may use tagged templates, fragments and a batch', async () => {
  async function query(_peer, _params, sql) {
    const [[{ project }]] = await sql.batch([sql`SELECT project FROM ${sql('members')} WHERE user_id = ${'a'}`]);
    return sql`SELECT id FROM issues ${sql`WHERE project = ${project}`} ORDER BY id`;
  }
  const { tab } = await start({ query }, { driver: 'postgres.js' });
  expect(await tab.open().ids()).toEqual([1, 2]);
});

test('a query that outlasts loadTime counts against its own list, and affects nothing else', async () => {
  const released = gate();
  let calls = 0;
  const query = (...args) => ++calls && released.then(() => board(...args));
  const db = await database();
  const limits = { loads: 1, loadTime: 2000, listBytes: 1000 };
  const far = await db.serve({ orders: { query }, other: { query: board } }, { limits });
  const tab = await connect(far);
  const list = tab.open();
  await until(() => far.errors.map(({ message }) => message).join()).toContain('have not ended');
  // The pool hands out the connection that the query had.
  const large = await db.pool.query(`SELECT repeat('x', 1000) FROM generate_series(1, 2000)`);
  expect([large.rowCount, await tab.open('other').ids(), calls]).toEqual([2000, [2, 1], 1]);
  released.open();
  await until(list.status).toBe('live');
});

test.for(['pg', 'postgres.js'])(
  'on %s JSON that is small as text but large in memory is stopped as it arrives',
  async (driver) => {
    let received;
    const text = `SELECT (SELECT json_agg('{}'::json) FROM generate_series(1, 5000)) AS cells
    FROM issues, generate_series(1, 20)`;
    const query = (...args) =>
      select(text)(...args).then((result) => ((received = rowsOf(result).filter(({ cells }) => cells)), result));
    const limits = { totalBytes: 4_000_000, userBytes: 4_000_000 };
    const { tab } = await start({ query }, { driver, options: { limits } });
    await until(tab.open().code).toBe('OVERFLOW');
    expect(received?.length ?? 0).toBeLessThan(15);
  },
);

test("on PGlite a query that waits for the application's own client gives the database back, and is reported", async () => {
  const db = await database('PGlite');
  const begun = gate();
  const query = () => (begun.open(), db.client.query('SELECT id FROM issues'));
  const far = await db.serve({ orders: { query } }, { limits: { loadTime: 600_000 } });
  (await connect(far)).open();
  await begun;
  expect((await db.client.query('SELECT 1 AS n')).rows).toEqual([{ n: 1 }]);
  await until(() => far.errors[0]?.message).toContain("the 'connection' that it is given");
});

test('closing the server while where is deciding reports no error', async () => {
  const [begun, released] = [gate(), gate()];
  const where = () => (begun.open(), released.then(() => ({})));
  const { far, tab } = await start({ model: 'issues', where });
  const logged = vi.spyOn(console, 'error');
  onTestFinished(() => logged.mockRestore());
  tab.open();
  await begun;
  await far.rail.close();
  released.open();
  await new Promise(setImmediate);
  expect([far.errors, logged.mock.calls]).toEqual([[], []]);
});
