/** What the feed costs the database, counted in memory and pages so that the machine's speed does not matter. */
import { expect, test } from 'vitest';
import { installSql } from '../../../src/postgres/index.js';
import { drivers, session, useServer } from '../servers.js';
import { NEVER, ORDERS, until, watch } from '../support.js';

const createDatabase = useServer();

/** A pool that records the statements that it is sent. */
function recordingPool(url) {
  const sent = [];
  const pool = drivers.pg(url).on('connect', (client) => {
    const query = client.query.bind(client);
    client.query = (text, ...rest) => (sent.push(text), query(text, ...rest));
  });
  const last = (pattern) => sent.findLast((text) => pattern.test(text) && !text.includes('DO $'));
  return { pool, last: (pattern) => last(pattern).replace(/^(SET [^;]*;\s*)*/, '') };
}

async function pagesReadBy(sql, statement) {
  await sql(statement);
  const [{ 'QUERY PLAN': plans }] = await sql(`EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ${statement}`);
  return plans[0].Plan['Shared Hit Blocks'] + plans[0].Plan['Shared Read Blocks'];
}

test("a bulk write does not grow the writer's memory while a reader wants notifications", async () => {
  const { sql } = await createDatabase(
    `${ORDERS}; ${installSql({ tables: ['orders'] })} SELECT rail.rail_listen(${NEVER})`,
  );
  const megabytes = async () =>
    (await sql('SELECT sum(total_bytes) / 2 ^ 20 AS n FROM pg_backend_memory_contexts'))[0].n;
  await sql('BEGIN; INSERT INTO orders VALUES (0)');
  const before = await megabytes();
  await sql('INSERT INTO orders SELECT generate_series(1, 5000)');
  expect((await megabytes()) - before).toBeLessThan(2);
});

test('a write after a savepoint that was rolled back still wakes the reader', async () => {
  const { url, sql } = await createDatabase(ORDERS);
  const { take, ids, settle } = await watch(drivers.pg(url), { poll: NEVER });
  await settle();
  await until(() => sql('SELECT FROM rail.rail_bell WHERE last_value > 0')).toHaveLength(1);
  await sql('BEGIN; SAVEPOINT a; INSERT INTO orders VALUES (9); ROLLBACK TO a; INSERT INTO orders VALUES (1); COMMIT');
  await take(1);
  expect(ids()).toEqual([1]);
});

test('reads and checks do not scan the rows of an open bulk load, which all arrive when it commits', async () => {
  const { url, sql } = await createDatabase(ORDERS);
  const { pool, last } = recordingPool(url);
  const { settle, take } = await watch(pool, { poll: NEVER, listen: false });
  async function cost() {
    await settle();
    await settle();
    return (await pagesReadBy(sql, last(/rail_read\(/))) + (await pagesReadBy(sql, last(/rail_check\(/)));
  }
  const idle = await cost();
  const [earlier, loader] = [await session(url), await session(url)];
  await earlier('BEGIN; SELECT pg_current_xact_id()');
  await loader('BEGIN; INSERT INTO orders SELECT generate_series(1, 10000)');
  expect(await cost()).toBeLessThan(idle + 80);
  await earlier('COMMIT');
  await sql('SELECT pg_current_xact_id()');
  expect(await cost()).toBeLessThan(idle + 80);
  await loader('COMMIT');
  await settle();
  expect(await take(10_000)).toHaveLength(10_000);
});

test('a check recomputes the state of only those tables that have changed', async () => {
  const { url, sql } = await createDatabase(`${ORDERS}; CREATE TABLE lines (id integer)`);
  const { pool, last } = recordingPool(url);
  const { settle } = await watch(pool, { tables: ['orders', 'lines'], poll: NEVER });
  await sql('INSERT INTO orders VALUES (1)');
  await settle();
  const checked = async () => Object.keys(JSON.parse(Object.values((await sql(last(/rail_check\(/)))[0])[0]).states);
  expect(await checked()).toEqual([]);
  await sql('ALTER TABLE lines ADD note text');
  expect(await checked()).toEqual(['public.lines']);
});
