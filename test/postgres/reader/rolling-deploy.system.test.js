/** Processes that share a consumer but differ in `tables` or `events`, as they do during a rolling deploy. */
import { expect, test } from 'vitest';
import { drivers, useServer } from '../servers.js';
import { NEVER, ORDERS, watch } from '../support.js';

const createDatabase = useServer();

const BOTH = { tables: ['orders', 'refunds'] };

const gap = (lost) => ({ reason: 'reset', consumer: 'jobs', models: [], ...lost });

async function setUp() {
  const { url, sql } = await createDatabase(`${ORDERS}; CREATE TABLE refunds (id integer PRIMARY KEY)`);
  const pool = drivers.pg(url);
  return { sql, start: (options) => watch(pool, { consumer: 'jobs', lease: NEVER, ...options }) };
}

const refund = 'INSERT INTO refunds VALUES (1)';
const emit = (event) => `SELECT rail.rail_emit('${event}')`;

test.for([
  ['a change to an added table is a gap', {}, BOTH, refund, [gap({ models: ['refunds'] })]],
  ['an added table without changes is no gap', {}, BOTH, 'INSERT INTO orders VALUES (1)', []],
  ['a removed table is no gap', BOTH, {}, refund, []],
  ['an event of the first pattern is a gap', {}, { events: ['a'] }, emit('a'), [gap({ events: ['a'] })]],
  [
    'an event of a wider pattern is a gap',
    { events: ['a.b'] },
    { events: ['a.*'] },
    emit('a.c'),
    [gap({ events: ['a.*'] })],
  ],
  ['an event that both patterns match is no gap', { events: ['a.b'] }, { events: ['a.*'] }, emit('a.b'), []],
])('%s', async ([, before, after, write, gaps]) => {
  const { sql, start } = await setUp();
  const old = await start(before);
  const next = await start(after);
  await sql(write);
  await old.settle();
  await old.rail.close();
  await next.settle();
  expect([next.gaps, next.events, next.errors]).toEqual([gaps, [], []]);
});

test('the gap reaches whichever process takes over, and only that one', async () => {
  const { sql, start } = await setUp();
  const old = await start();
  const crashed = await start(BOTH);
  await sql(refund);
  await Promise.all([old.settle(), crashed.rail.close()]);
  await old.rail.close();
  for (const gaps of [[gap({ models: ['refunds'] })], []]) {
    const next = await start(BOTH);
    await next.settle();
    await next.rail.close();
    expect(next.gaps).toEqual(gaps);
  }
});
