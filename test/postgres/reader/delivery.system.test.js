import { fork } from 'node:child_process';
import { once } from 'node:events';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { startProxy } from '../../support/proxy.js';
import { drivers, session, useServer } from '../servers.js';
import { gate, NEVER, ORDERS, refusal, until, watch } from '../support.js';

const createDatabase = useServer();

async function setUp(options, prepare) {
  const { url, sql, port } = await createDatabase(ORDERS);
  const pool = drivers.pg(url);
  return { url, sql, port, pool, ...(await watch(pool, options, prepare)) };
}

test('a transaction that took its id first and commits last is delivered, and delays no other', async () => {
  const { url, sql, take, ids } = await setUp({ poll: NEVER });
  const [slow, undone] = [await session(url), await session(url)];
  await slow('BEGIN; INSERT INTO orders VALUES (1)');
  await undone('BEGIN; INSERT INTO orders VALUES (9)');
  await sql('INSERT INTO orders VALUES (2)');
  await take(1);
  await slow('INSERT INTO orders VALUES (3); COMMIT');
  await undone('ROLLBACK');
  await sql('INSERT INTO orders VALUES (4)');
  await take(4);
  expect(ids()).toEqual([2, 1, 3, 4]);
});

test('a younger transaction that took the earlier id is delivered', async () => {
  const { url, sql, take, ids } = await setUp();
  const younger = await session(url);
  await sql('BEGIN; SELECT pg_current_xact_id()');
  await younger('BEGIN; INSERT INTO orders VALUES (1)');
  await sql('INSERT INTO orders VALUES (2); COMMIT');
  await take(1);
  await younger('COMMIT');
  await take(2);
  expect(ids()).toEqual([2, 1]);
});

test('among racing writers, each committed change arrives once and in the order of its row', async () => {
  const { url, sql, take, events } = await setUp({ batch: 7, consumer: 'mail' });
  await sql(`INSERT INTO orders SELECT generate_series(1, 5), '0'`);
  const step = fc.record({ id: fc.integer({ min: 1, max: 5 }), commit: fc.boolean(), early: fc.boolean() });
  const plans = fc.sample(fc.array(step, { minLength: 80, maxLength: 80 }), { seed: 5, numRuns: 6 });
  const write = async (plan) => {
    const writer = await session(url);
    for (const { id, commit, early } of plan) {
      await writer(early ? 'BEGIN; SELECT pg_current_xact_id()' : 'BEGIN');
      await writer(`UPDATE orders SET status = status::integer + 1 WHERE id = ${id}`);
      await writer(commit ? 'COMMIT' : 'ROLLBACK');
    }
  };
  await Promise.all(plans.map(write));
  await take(5 + plans.flat().filter(({ commit }) => commit).length);
  for (const { id, status } of await sql('SELECT * FROM orders')) {
    const seen = events.filter(({ data }) => data.id === id).map(({ data }) => +data.record.status);
    expect(seen).toEqual([...Array(+status + 1).keys()]);
  }
});

test('retention counts from the commit, so a transaction that ran for longer than it is not pruned unread', async () => {
  const { url, sql, take, ids, gaps } = await setUp({ retention: 50, poll: 20 });
  const slow = await session(url);
  await slow('BEGIN; INSERT INTO orders VALUES (1)');
  await sql('INSERT INTO orders VALUES (2)');
  await until(() => sql('SELECT 1 FROM rail.rail_outbox')).toEqual([]);
  await slow('COMMIT');
  await take(2);
  expect([ids(), gaps]).toEqual([[2, 1], []]);
});

test('a retryDelay function that returns no number is reported, and the event is still retried', async () => {
  let failures = 1;
  const fail = (rail) => rail.on('db.**', () => failures-- > 0 && Promise.reject(new Error('no')));
  const { sql, take, errors } = await setUp({ retries: 1, retryDelay: () => 'soon' }, fail);
  await sql('INSERT INTO orders VALUES (1)');
  await take(2);
  expect(errors.map(({ error }) => error)).toEqual(['no', "Option 'retryDelay' must return milliseconds, not soon"]);
});

async function startConsumer(url, stuckAt) {
  const child = fork(new URL('consumer-process.js', import.meta.url), [url, stuckAt], { execArgv: [] });
  onTestFinished(() => child.kill('SIGKILL'));
  await once(child, 'message');
  const heard = [];
  child.on('message', (message) => heard.push(message));
  return { child, heard };
}

test('a standby takes over from a process killed with SIGKILL: nothing is lost, and repeats keep their id', async () => {
  const { url, sql } = await createDatabase(ORDERS);
  const { child, heard } = await startConsumer(url, 4);
  await sql('INSERT INTO orders SELECT generate_series(1, 6)');
  await until(() => heard.length).toBe(4);
  const standby = await watch(drivers.pg(url), { consumer: 'mail' });
  child.kill('SIGKILL');
  await standby.take(4);
  expect(standby.ids()).toEqual([3, 4, 5, 6]);
  expect(standby.events.slice(0, 2).map(({ meta }) => meta.id)).toEqual(heard.slice(2).map(({ metaId }) => metaId));
});

test('only one of two processes with the same consumer delivers, even while its listener outlasts the lease', async () => {
  const { passed, open } = gate();
  const options = { consumer: 'mail', lease: 3000 };
  const { sql, pool, rail, take, ids } = await setUp(options, (rail) => rail.on('db.**', () => passed));
  const standby = await watch(pool, options);
  await sql('INSERT INTO orders VALUES (1)');
  await take(1);
  const [{ expires }] = await sql('SELECT expires::text FROM rail.rail_consumers');
  await until(() => sql(`SELECT 1 WHERE now() > '${expires}'::timestamptz + interval '1 second'`)).toHaveLength(1);
  open();
  await rail.close();
  await sql('INSERT INTO orders VALUES (2)');
  await standby.take(1);
  expect([ids(), standby.ids()]).toEqual([[1], [2]]);
});

test('a process that lost its lease while cut off does not deliver the page that it had fetched', async () => {
  const { url, sql, port } = await createDatabase(ORDERS);
  const proxy = await startProxy(port);
  onTestFinished(() => proxy.close());
  const { passed, open } = gate();
  const far = drivers.pg(url.replace(`:${port}`, `:${proxy.port}`));
  const first = await watch(far, { consumer: 'mail', batch: 1, lease: 500 }, (rail) => rail.on('db.**', () => passed));
  await sql('INSERT INTO orders VALUES (1), (2)');
  await first.take(1);
  proxy.refusing = true;
  proxy.cut();
  const second = await watch(drivers.pg(url), { consumer: 'mail', lease: NEVER, poll: 50 });
  await second.take(2);
  proxy.refusing = false;
  open();
  await second.rail.close();
  await sql('INSERT INTO orders VALUES (3)');
  await first.take(2);
  expect(first.ids()).toEqual([1, 3]);
});

test('an open transaction delays only the first install, which does not block other writers and reports the cause', async () => {
  const { url, sql, pool } = await setUp();
  await sql('CREATE TABLE lines (id integer)');
  await (
    await session(url)
  )('BEGIN; INSERT INTO orders VALUES (1); INSERT INTO lines VALUES (1)');
  await watch(pool);
  const attempt = refusal(watch(pool, { tables: ['lines'], timeout: 3000 }));
  await sql('INSERT INTO lines VALUES (2)');
  expect(await attempt).toMatch(/^TIMEOUT: An open transaction/);
});

test('a writer needs no rights on the outbox, and can turn its notifications off', async () => {
  const { sql, take, ids } = await setUp({ poll: 20 });
  await sql(`CREATE ROLE clerk; GRANT INSERT ON orders TO clerk; SET ROLE clerk; SET rail.notify = off`);
  // A transaction that has notified cannot even try to be prepared.
  await expect(sql(`BEGIN; INSERT INTO orders VALUES (9); PREPARE TRANSACTION 'x'`)).rejects.toThrow('are disabled');
  await sql('INSERT INTO orders VALUES (1)');
  await take(1);
  expect(ids()).toEqual([1]);
});

test('a database that was rolled back to an earlier state gives a gap, and reused outbox ids get new event ids', async () => {
  const { sql, take, gaps } = await setUp();
  await sql('INSERT INTO orders VALUES (1), (2)');
  await take(2);
  await sql(`DELETE FROM rail.rail_outbox WHERE id = 2; SELECT setval('rail.rail_outbox_id_seq', 1)`);
  await until(() => gaps).toMatchObject([{ reason: 'reset' }]);
  await sql('INSERT INTO orders VALUES (3)');
  const ids = (await take(3)).map(({ meta }) => meta.id);
  expect(ids[2].split('-')[1]).toBe('2');
  expect(ids[2]).not.toBe(ids[1]);
});

test('a transaction id that the position has already passed, as after a server crash, is still delivered', async () => {
  const { sql, pool, rail } = await setUp({ consumer: 'mail' });
  await rail.close();
  await sql(`UPDATE rail.rail_consumers SET position = position || '{"done": "99999999:99999999:"}';
    INSERT INTO orders VALUES (1)`);
  expect(await (await watch(pool, { consumer: 'mail' })).take(1)).toMatchObject([{ data: { id: 1 } }]);
});

test('a reader that does not own the outbox needs only the documented rights', async () => {
  const { url, sql, rail } = await setUp();
  await rail.close();
  await sql(`CREATE ROLE reader LOGIN; GRANT USAGE ON SCHEMA rail TO reader;
    GRANT SELECT ON ALL SEQUENCES IN SCHEMA rail TO reader;
    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA rail TO reader`);
  const pool = drivers.pg(url.replace('rail@', 'reader@'));
  const { ids, errors } = await watch(pool, { consumer: 'mail', retention: 50, poll: 20 });
  await sql('INSERT INTO orders VALUES (1)');
  await until(() => sql('SELECT 1 FROM rail.rail_outbox')).toEqual([]);
  expect([ids(), errors]).toEqual([[1], []]);
});
