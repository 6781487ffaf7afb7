/** The harness must give the same trace for the same seed, and must notice the kinds of harm that it exists to find. */
import pg from 'pg';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startPostgres } from '../support/postgres.js';
import { expectSameOutcomes } from './support/harness.js';
import { POSTGRES_SETTINGS, postgresMonitor } from './support/monitors.js';
import { seeds } from './support/random.js';
import { randomWorkload, readTables, SCHEMA, sqlOf, stepsOf } from './support/workload.js';

let server;
let admin;
const rows = async (sql) => (await admin.query(sql)).rows;

beforeAll(async () => {
  server = await startPostgres(POSTGRES_SETTINGS);
  admin = new pg.Client(server.url);
  await admin.connect();
});
afterAll(() => admin.end().then(server.stop));

/** Plain pg clients. In place of Rail, the second run passes each statement through `alter`. */
const plainClients =
  (workloadOf, { alter = (sql) => sql, order } = {}) =>
  async ({ withRail, random }) => {
    await rows(SCHEMA.join(';'));
    const workload = workloadOf(random);
    const connections = workload.map(() => new pg.Client(server.url));
    await Promise.all(connections.map((connection) => connection.connect()));
    return {
      order,
      monitor: postgresMonitor(rows),
      clients: stepsOf(workload, (client) => async (operation) => {
        const sql = withRail ? alter(sqlOf(operation)) : sqlOf(operation);
        const result = [await connections[client].query(sql)].flat().at(-1);
        return [result.command, result.rowCount, result.rows];
      }),
      tables: () => readTables(rows),
      close: () => Promise.all(connections.map((connection) => connection.end())),
    };
  };

const transaction = (...operations) => [{ kind: 'begin' }, ...operations, { kind: 'commit' }];
const increment = (id) => ({ kind: 'increment', table: 'authors', ids: [id], column: 'score' });

test('a seed gives the same trace twice, including the statements that wait', async () => {
  const open = plainClients((random) => randomWorkload(random, { clients: 3 }));
  const traces = [];
  for (const seed of seeds(3)) traces.push(...(await expectSameOutcomes(seed, open)));
  expect(traces.some(({ waited }) => waited)).toBe(true);
});

test('the statement that closes a deadlock is always its victim', async () => {
  const workload = () => [transaction(increment(1), increment(2)), transaction(increment(2), increment(1))];
  const trace = await expectSameOutcomes(1, plainClients(workload, { order: [0, 1, 0, 1, 0, 1] }));
  expect(trace.filter(({ error }) => error)).toMatchObject([{ client: 1, waited: true }]);
});

test('a lock that is taken too early is noticed, because it adds a deadlock', async () => {
  const workload = () => [
    transaction({ kind: 'insert', table: 'articles', rows: [{ id: 9, author_id: 1 }] }, increment(1)),
    [{ kind: 'delete', table: 'authors', ids: [1] }],
  ];
  const alter = (sql) => (sql.startsWith('DELETE') ? `SELECT FROM authors FOR NO KEY UPDATE; ${sql}` : sql);
  const comparison = expectSameOutcomes(1, plainClients(workload, { alter, order: [0, 0, 1, 0] }));
  await expect(comparison).rejects.toThrow('step 3');
});

test('a difference that shows only in the final tables is noticed', async () => {
  const alter = (sql) => sql.replace('+ 1', '+ 2');
  const comparison = expectSameOutcomes(
    1,
    plainClients(() => [[increment(1)]], { alter }),
  );
  await expect(comparison).rejects.toThrow('final tables');
});
