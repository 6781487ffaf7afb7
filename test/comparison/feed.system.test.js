/** The application must not be able to tell whether the PostgreSQL feed is running on its database and its pool. */
import { createRequire } from 'node:module';
import { PGlite } from '@electric-sql/pglite';
import pg from 'pg';
import postgres from 'postgres';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Rail } from '../../src/index.js';
import { installSql, postgresRecords } from '../../src/postgres/index.js';
import { until } from '../postgres/support.js';
import { RELEASES } from '../release/released.js';
import { installPackage } from '../support/packages.js';
import { startPostgres } from '../support/postgres.js';
import { expectSameOutcomes } from './support/harness.js';
import { POSTGRES_SETTINGS, postgresMonitor } from './support/monitors.js';
import { seeds } from './support/random.js';
import { ISOLATION_LEVELS, randomWorkload, readTables, SCHEMA, sqlOf, stepsOf, TABLES } from './support/workload.js';

const postgres3 = createRequire(`${installPackage(new URL('../postgres/oldest/', import.meta.url))}/`)('postgres-3.4');

let server;
let admin;
const rows = async (sql) => [await admin.query(sql)].flat().at(-1).rows;

beforeAll(async () => {
  server = await startPostgres(POSTGRES_SETTINGS);
  admin = new pg.Client(server.url);
  await admin.connect();
  await rows('CREATE ROLE clerk LOGIN');
});
afterAll(() => admin.end().then(server.stop));

const RESET = `DROP SCHEMA IF EXISTS rail CASCADE; ${SCHEMA.join(';')}`;

/** Each returns the `pool` for the feed, and `take()`, which resolves with a connection for one transaction. */
const DRIVERS = {
  pg(url, max) {
    const pool = new pg.Pool({ connectionString: url, max, application_name: 'app' });
    async function take() {
      const client = await pool.connect();
      const query = async (sql) => [await client.query(sql)].flat().at(-1);
      return {
        query: (sql) => query(sql).then(({ command, rowCount, rows }) => [command, rowCount, rows]),
        release: () => client.release(),
      };
    }
    return { pool, take };
  },
  'postgres.js 4': (url, max) => overPostgresJs(postgres, url, max),
  'postgres.js 3': (url, max) => overPostgresJs(postgres3, url, max),
};

function overPostgresJs(connect, url, max) {
  const pool = connect(url, { max, onnotice() {}, connection: { application_name: 'app' } });
  async function take() {
    // In version 3, reserve() can wait for ever on a connection that is still being opened.
    await Promise.all(Array.from({ length: max }, () => pool`SELECT`));
    const reserved = await pool.reserve();
    const query = (sql) => reserved.unsafe(sql).then((result) => [result.command, result.count, [...result]]);
    return { query, release: () => reserved.release() };
  }
  return { pool, take };
}

/** Two feeds, as an application with live lists and background jobs has. They keep a copy of the tables. */
function startFeeds(pool, options) {
  const rail = new Rail();
  const [changes, troubles] = [new Map(), []];
  rail.on('db.*.*', ({ model, id, record }, { event }) => {
    changes.set(`${model} ${id}`, event.endsWith('deleted') ? undefined : record);
  });
  for (const name of ['rail.error', 'rail.db.gap']) rail.on(name, (data) => void troubles.push(data));
  const common = { tables: TABLES, poll: 20, timeout: 60_000, ...options };
  rail.attach(postgresRecords(pool, common));
  rail.attach(postgresRecords(pool, { ...common, name: 'jobs', prefix: 'jobs', consumer: 'jobs' }));

  /** Changes a row last, and then requires that the last event of every changed row matches the table. */
  async function expectCaughtUp(rows) {
    await rail.ready();
    await rows('INSERT INTO authors (id) VALUES (0)');
    await until(() => changes.has('authors 0')).toBe(true);
    const tables = await readTables(rows);
    for (const [key, record] of changes) {
      const [model, id] = key.split(' ');
      expect(record, key).toEqual(tables[model].find((row) => row.id === +id));
    }
    expect(troubles).toEqual([]);
  }
  return { rail, expectCaughtUp };
}

/**
 * Clients that take a connection from the pool for each transaction, and share that pool with the feeds. An operation
 * is one of the workload's, `{ sql }`, or `{ kind: 'attach' }` to start the feeds at that point.
 */
const sharedPool =
  ({ driver = 'pg', max = 6, user = 'rail', before = '', feed, order, isMonitored = true }, workloadOf) =>
  async ({ withRail, random }) => {
    await rows(RESET);
    await rows(typeof before === 'function' ? before(withRail) : before);
    const workload = workloadOf(random);
    const { pool, take } = DRIVERS[driver](server.url.replace('rail@', `${user}@`), max);
    let [feeds, held, waiting] = [undefined, 0, 0];
    const attach = () => withRail && (feeds = startFeeds(pool, feed)).rail.ready();
    if (!workload.flat().some(({ kind }) => kind === 'attach')) await attach();

    const connect = () => {
      let connection;
      let isInTransaction = false;
      return async (operation) => {
        if (operation.kind === 'attach') return void Promise.resolve(attach()).catch(() => {});
        if (!connection) {
          waiting++;
          connection = await take();
          [waiting, held] = [waiting - 1, held + 1];
        }
        if (['begin', 'commit', 'rollback'].includes(operation.kind)) isInTransaction = operation.kind === 'begin';
        try {
          return await connection.query(operation.sql ?? sqlOf(operation));
        } finally {
          if (!isInTransaction) {
            connection.release();
            [connection, held] = [undefined, held - 1];
          }
        }
      };
    };
    return {
      order,
      clients: stepsOf(workload, connect),
      monitor: isMonitored
        ? postgresMonitor(rows, `application_name = 'app' AND query NOT LIKE '%rail\\_%'`)
        : undefined,
      queued: () => (held === max ? waiting : 0),
      tables: () => readTables(rows),
      async close() {
        try {
          await feeds?.expectCaughtUp(rows);
        } finally {
          await feeds?.rail.close();
          await pool.end();
        }
      },
    };
  };

async function compare(open, count = 1, offset = 0) {
  const traces = [];
  for (const seed of seeds(count)) traces.push(...(await expectSameOutcomes(seed + offset, open)));
  return traces;
}

const transaction = (...operations) => [{ kind: 'begin' }, ...operations, { kind: 'commit' }];

describe.for(Object.keys(DRIVERS))('on %s', (driver) => {
  test.for(ISOLATION_LEVELS.slice(1))('three clients at %s have the same outcomes', async (isolation) => {
    const open = sharedPool({ driver }, (random) => randomWorkload(random, { clients: 3, isolation }));
    const trace = await compare(open, 1, ISOLATION_LEVELS.indexOf(isolation) * 100);
    expect(trace.some(({ waited }) => waited)).toBe(true);
  });
});

test.for([
  ['pg', 1],
  ['pg', 2],
  ['pg', 3],
  ['postgres.js 4', 2],
  ['postgres.js 3', 2],
])('on %s, two clients with a pool of %i have the same outcomes', async ([driver, max]) => {
  const open = sharedPool({ driver, max }, (random) => randomWorkload(random, { rounds: 6 }));
  expect((await compare(open, 1, max)).some(({ waited }) => waited)).toBe(true);
});

describe.for(Object.keys(DRIVERS))('on %s', (driver) => {
  test('a locked table and statement timeouts fail the same statements', async () => {
    const workload = (random) => [
      transaction({ sql: 'LOCK articles' }, { sql: 'SELECT pg_sleep(0.3)' }),
      transaction({ sql: 'SET LOCAL statement_timeout = 300' }, { sql: `UPDATE articles SET title = 'late'` }),
      transaction({ sql: 'SET LOCAL lock_timeout = 100' }, { sql: `UPDATE authors SET score = ${random.int(9)}` }),
    ];
    const trace = await compare(
      sharedPool({ driver, isMonitored: false, order: [0, 0, 0, 1, 1, 1, 2, 2, 2, 2] }, workload),
    );
    expect(new Set(trace.map(({ error }) => error?.match(/statement timeout/)?.[0] ?? error))).toEqual(
      new Set([undefined, 'statement timeout']),
    );
  });

  test('a role with rights on only some columns has the same outcomes', async () => {
    const grants = `GRANT ALL ON articles TO clerk; GRANT DELETE, INSERT, UPDATE, SELECT (id, email, score) ON authors TO clerk`;
    const reader = `GRANT USAGE ON SCHEMA rail TO clerk; GRANT SELECT ON ALL SEQUENCES IN SCHEMA rail TO clerk;
    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA rail TO clerk`;
    const before = (withRail) => `${grants}; ${withRail ? installSql({ tables: TABLES }) + reader : ''}`;
    const workload = (random) => randomWorkload(random).map((client) => [...client, { sql: 'TABLE authors' }]);
    const trace = await compare(sharedPool({ driver, user: 'clerk', before, feed: { install: false } }, workload));
    expect(trace.some(({ error }) => error?.includes('permission denied'))).toBe(true);
  });

  test('a bulk load, and one that fails at its last row, have the same outcomes', async () => {
    const load = (from, author) => ({
      sql: `INSERT INTO articles SELECT n, CASE n WHEN ${from + 2999} THEN ${author} ELSE 1 END
      FROM generate_series(${from}, ${from + 2999}) n`,
    });
    const workload = (random) => [
      [...transaction(load(10_000, 1)), load(20_000, 99)],
      ...randomWorkload(random, { clients: 1 }),
    ];
    const trace = await compare(sharedPool({ driver, order: [0, 0] }, workload));
    expect(trace.some(({ error }) => error?.includes('foreign key'))).toBe(true);
  });

  test.for([['an install', undefined], ...RELEASES.map((release) => [`an upgrade from ${release.commit}`, release])])(
    '%s in the middle of the workload changes no outcome',
    async ([, release]) => {
      const before = (withRail) =>
        withRail && release ? release.load('rail-bus/postgres').installSql({ tables: TABLES }) : '';
      function workload(random) {
        const clients = randomWorkload(random, { clients: 3 });
        clients[0].splice(2 + random.int(6), 0, { kind: 'attach' });
        return clients;
      }
      expect((await compare(sharedPool({ driver, before }, workload), 2)).some(({ waited }) => waited)).toBe(true);
    },
  );
});

test("on PGlite, the feed stays out of the application's transactions", async () => {
  const db = await PGlite.create();
  const rows = async (sql) => (await db.exec(sql)).at(-1).rows;
  const settings = `SELECT current_setting('transaction_isolation') AS level, current_setting('synchronous_commit') AS sync`;
  const trace = await compare(async ({ withRail, random }) => {
    await rows(RESET);
    const feeds = withRail ? startFeeds(db, { poll: 20, lease: 300 }) : undefined;
    await feeds?.rail.ready();
    // The pause gives the feed a chance to run between any two statements.
    const run = (operation) =>
      new Promise((resolve) => setTimeout(resolve, 3)).then(() => db.exec(`${sqlOf(operation)}; ${settings}`));
    return {
      clients: stepsOf(randomWorkload(random, { clients: 1, rounds: 10, isolation: 'SERIALIZABLE' }), () => run),
      tables: () => readTables(rows),
      close: () => feeds?.expectCaughtUp(rows).finally(() => feeds.rail.close()),
    };
  }).finally(() => db.close());
  expect(JSON.stringify(trace)).toContain('serializable');
});
