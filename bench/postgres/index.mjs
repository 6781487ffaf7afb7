/**
 * The change feed on a PostgreSQL server of its own, through pg, with the default bus and feed options.
 *
 * Rows per second: a named consumer catches up on a backlog, timed from `ready()`, beside a keyset-paged SELECT that
 * hands the same rows to a function, 1000 a page. Latency: from sending an INSERT to the listener, beside a table whose
 * trigger only sends the row with NOTIFY. Cost to writers: single-row commits with fsync on, from one Node process,
 * while a reader in another process of the same machine delivers every row, and while none runs. Memory: the reader's
 * live heap, in a process of its own, at its highest during one statement.
 */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import pg from 'pg';
import { Rail } from 'rail-bus';
import { installSql, postgresRecords } from 'rail-bus/postgres';
import { startPostgres } from '../../test/support/postgres.js';
import { median } from '../support/runner.mjs';
import { bulkInsert, idleFeed, writerMemory } from './database-cost.mjs';
import { check, create, insert } from './tables.mjs';

const BACKLOG = 100_000;
const PAGE = 1000;
const PINGS = 200;
/** Rows that are written and read before the clock starts. */
const WARM_UP = 5000;

/** Commits in a round, by the number of writers. */
const COMMITS = { 1: 400, 8: 4000 };

const perSecond = (count, start) => (count * 1000) / (performance.now() - start);

async function attach(pool, table, listener, consumer = table) {
  const rail = new Rail();
  rail.on('db.**', listener);
  await rail.attach(postgresRecords(pool, { tables: [table], consumer })).ready();
  return rail;
}

async function throughput({ pool, measure, name }) {
  await pool.query(create('backlog'));
  await (await attach(pool, 'backlog', () => {})).close();
  await pool.query(insert('backlog', BACKLOG));
  await pool.query('VACUUM ANALYZE');
  const [{ position }] = (await pool.query('SELECT position FROM rail.rail_consumers')).rows;

  async function feed() {
    await pool.query('UPDATE rail.rail_consumers SET position = $1', [position]);
    let [seen, finish] = [0];
    const finished = new Promise((resolve) => (finish = resolve));
    const rail = await attach(pool, 'backlog', ({ id }) => void (id === BACKLOG ? finish(++seen) : seen++));
    const start = performance.now();
    check(await finished, BACKLOG);
    const rate = perSecond(BACKLOG, start);
    await rail.close();
    return rate;
  }

  async function select() {
    let [seen, after] = [0, 0];
    const start = performance.now();
    while (after < BACKLOG) {
      const { rows } = await pool.query(`SELECT * FROM backlog WHERE id > $1 ORDER BY id LIMIT ${PAGE}`, [after]);
      rows.forEach(({ id }) => ([seen, after] = [seen + 1, id]));
    }
    check(seen, BACKLOG);
    return perSecond(BACKLOG, start);
  }

  const contenders = { Rail: feed, 'paged SELECT': select };
  await measure({ name, unit: 'rows/s', better: 'higher', baseline: 'paged SELECT', target: 0.5, contenders });
}

async function latency({ pool, measure, name }) {
  await pool.query(`${create('fed')}; ${create('bare')};
    CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql
      AS $$ BEGIN PERFORM pg_notify('bare', to_json(NEW)::text); RETURN NULL; END $$;
    CREATE TRIGGER tell AFTER INSERT ON bare FOR EACH ROW EXECUTE FUNCTION tell()`);
  let arrive;
  const rail = await attach(pool, 'fed', ({ id }) => arrive([id, performance.now()]));
  const listener = await pool.connect();
  listener.on('notification', ({ payload }) => arrive([JSON.parse(payload).id, performance.now()]));
  await listener.query('LISTEN bare');
  // The wait for the disk would be most of both figures, and hide the difference.
  const writer = await pool.connect();
  await writer.query('SET synchronous_commit = off');

  const ping = (table) => async () => {
    const times = [];
    while (times.length < PINGS) {
      const arrived = new Promise((resolve) => (arrive = resolve));
      const start = performance.now();
      const [[id, end], { rows }] = await Promise.all([arrived, writer.query(`${insert(table)} RETURNING id`)]);
      check(id, rows[0].id);
      times.push(end - start);
      await new Promise((resolve) => setTimeout(resolve, 2));
    }
    return median(times);
  };
  const contenders = { Rail: ping('fed'), 'bare NOTIFY': ping('bare') };
  await measure({ name, unit: 'ms', baseline: 'bare NOTIFY', target: 0.34, contenders });
  await rail.close();
  for (const client of [listener, writer]) client.release(true);
}

/** Resolves once the reader is ready, with a function that waits until it has had `rows` and has closed. */
async function startReader(url, table, rows, execArgv = []) {
  const reader = fork(new URL('reader.mjs', import.meta.url), [url, table, rows], { execArgv });
  const exited = once(reader, 'exit');
  const answer = () => Promise.race([once(reader, 'message'), exited.then(() => check('an exit', 'an answer'))]);
  await answer();
  const report = answer();
  return async () => {
    const [{ seen, bytes }] = await report;
    check(seen, rows);
    await exited;
    return bytes;
  };
}

async function writerCost({ pool, url, measure, name }, writers, target) {
  await pool.query(`${create('watched')}; ${create('plain')}; ${installSql({ tables: ['watched'] })}`);
  const clients = await Promise.all(Array.from({ length: writers }, () => pool.connect()));
  const count = async (table) => (await pool.query(`SELECT count(*)::integer FROM ${table}`)).rows[0].count;
  const commit = (table, commits) =>
    Promise.all(
      clients.map(async (client) => {
        for (let done = 0; done < commits / writers; done++) await client.query(insert(table));
      }),
    );

  const commits = COMMITS[writers];
  const write = (table, isRead) => async () => {
    const finish = isRead && (await startReader(url, table, WARM_UP + commits));
    const proof = table === 'plain' ? table : 'rail.rail_outbox';
    const before = await count(proof);
    await pool.query(insert(table, WARM_UP - 200));
    await commit(table, 200);
    const start = performance.now();
    await commit(table, commits);
    const rate = perSecond(commits, start);
    check((await count(proof)) - before, WARM_UP + commits);
    if (finish) await finish();
    return rate;
  };
  const contenders = {
    Rail: write('watched', true),
    'Rail, no reader': write('watched'),
    'no trigger': write('plain'),
  };
  await measure({ name, unit: 'commits/s', better: 'higher', baseline: 'no trigger', target, rounds: 3, contenders });
  for (const client of clients) client.release(true);
}

async function memory({ pool, url, measure, name }) {
  await pool.query(create('huge'));
  const peak = (rows) => async () => {
    const finish = await startReader(url, 'huge', rows, ['--expose-gc']);
    await pool.query(insert('huge', rows));
    return (await finish()) / 2 ** 20;
  };
  const contenders = { '200,000 rows': peak(200_000), '10,000 rows': peak(10_000) };
  await measure({ name, unit: 'MB', atMost: 64, rounds: 1, contenders });
}

const CASES = {
  'PostgreSQL feed: rows delivered': throughput,
  'PostgreSQL feed: write to listener': latency,
  'PostgreSQL feed: trigger cost, 1 writer': (tools) => writerCost(tools, 1),
  'PostgreSQL feed: trigger cost, 8 writers': (tools) => writerCost(tools, 8, 0.7),
  'PostgreSQL feed: 50,000 rows in one statement': bulkInsert,
  "PostgreSQL feed: writer's memory during one large statement": writerMemory,
  'PostgreSQL feed: database CPU while idle on 137 tables': idleFeed,
  "PostgreSQL feed: reader's heap during one statement": memory,
};

export default async function postgresSuite({ wants, measure }) {
  const wanted = Object.entries(CASES).filter(([name]) => wants(name));
  if (!wanted.length) return;
  const server = await startPostgres({ fsync: 'on' });
  try {
    for (const [name, runCase] of wanted) {
      const url = await server.createDatabase();
      const pool = new pg.Pool({ connectionString: url }).on('error', () => {});
      await runCase({ pool, url, measure, name });
      await pool.end();
    }
  } finally {
    await server.stop();
  }
}
