/**
 * Random queries under random writes, cuts, restarts and migrations. After `synced()`, each list must equal a fresh run
 * of its query. For a longer search: `RAIL_SEEDS=20 npx vitest run test/live/server/queries/oracle`.
 */
import { describe, expect, test } from 'vitest';
import { seeded } from '../../../../bench/support/random.mjs';
import { connect, until } from '../../support.js';
import { DRIVERS, rowsOf, run, useDrivers } from './support.js';

const database = useDrivers();

const seeds = Array.from({ length: Number(process.env.RAIL_SEEDS ?? 1) }, (_, index) => index + 1);

const USERS = ['a', 'b', 'c'];

const SCHEMA = `
  CREATE TABLE users (id text PRIMARY KEY, name text);
  CREATE TABLE members (user_id text, project int, PRIMARY KEY (user_id, project));
  CREATE TABLE issues (id int PRIMARY KEY, project int, title text, assignee text, points int, data jsonb);
  CREATE TABLE notes (id int, issue int, body text) PARTITION BY HASH (id);
  CREATE TABLE even_notes PARTITION OF notes FOR VALUES WITH (modulus 2, remainder 0);
  CREATE TABLE odd_notes PARTITION OF notes FOR VALUES WITH (modulus 2, remainder 1);
  CREATE VIEW large_issues AS SELECT id, project, title, assignee, points, data FROM issues WHERE points > 3;
  CREATE FUNCTION note_count(int) RETURNS int STABLE LANGUAGE plpgsql
    AS 'BEGIN RETURN (SELECT count(*) FROM notes WHERE issue = $1); END';
  DO 'BEGIN CREATE ROLE viewer; EXCEPTION WHEN duplicate_object THEN NULL; END';
  GRANT USAGE ON SCHEMA public TO viewer; GRANT SELECT ON ALL TABLES IN SCHEMA public TO viewer;
  ALTER TABLE issues ENABLE ROW LEVEL SECURITY;
  CREATE POLICY mine ON issues USING (project IN (SELECT project FROM members WHERE user_id = current_setting('app.user')));
  INSERT INTO users VALUES ('a', 'Ann'), ('b', 'Bob'), ('c', 'Cy');
  INSERT INTO members VALUES ('a', 0), ('b', 1), ('c', 2);
  INSERT INTO issues SELECT n, n % 3, 'issue ' || n, 'a', n % 7, '{"tags": []}' FROM generate_series(0, 29) n`;

/** Returns `{ text, project, usesPolicy }`. `project` is set if only that project's issues matter. */
function drawQuery({ below, pick }) {
  const project = pick([undefined, below(3)]);
  const filter = pick(['true', `i.title ILIKE '%${below(10)}%'`, `i.data->'tags' ? 'hot'`, 'note_count(i.id) > 0']);
  const source = `${pick(['issues', 'issues', 'large_issues'])} i ${pick(['JOIN', 'LEFT JOIN'])} users u ON u.id = i.assignee
    WHERE ${filter} AND ${project === undefined ? 'true' : `i.project = ${project}`}`;
  const order = `ORDER BY ${pick(['i.title', 'i.title DESC', 'u.name, i.points', 'lower(i.title)'])}, i.id`;
  const limit = pick(['', 'LIMIT 5', 'LIMIT 8 OFFSET 2']);
  const columns = pick([
    'i.id, i.title, u.name',
    'u.name, i.points',
    'i.id, i.data, note_count(i.id)',
    'i.id, rank() OVER (PARTITION BY i.project ORDER BY i.points)::int, sum(i.points) OVER ()::int AS total',
    `i.id, (SELECT json_agg(json_build_object('body', body) ORDER BY id, body) FROM notes WHERE issue = i.id) AS notes`,
  ]);
  const text = below(4)
    ? `SELECT ${columns} FROM ${source} ${order} ${limit}`
    : `SELECT u.name, count(*)::int, max(i.title) FROM ${source} GROUP BY 1 ORDER BY 2, 1`;
  return { text, project, usesPolicy: !below(3) };
}

function drawWrite({ below, pick }) {
  const [id, user] = [below(40), pick(USERS)];
  const title = `${pick(['a', 'B', 'é', 'Z'])} ${below(100)}`;
  return pick([
    `INSERT INTO issues VALUES (${id}, ${below(3)}, '${title}', '${user}', ${below(7)}, '{}') ON CONFLICT DO NOTHING`,
    `UPDATE issues SET title = '${title}', points = ${below(7)} WHERE id = ${id}`,
    `UPDATE issues SET project = ${below(3)}, assignee = ${pick([`'${user}'`, 'NULL'])} WHERE id = ${id}`,
    `UPDATE issues SET data = '{"tags": ["${pick(['hot', 'cold'])}"]}' WHERE id = ${id}`,
    `DELETE FROM issues WHERE id = ${id}`,
    `UPDATE users SET name = '${title}' WHERE id = '${user}'`,
    `INSERT INTO members VALUES ('${user}', ${below(3)}) ON CONFLICT DO NOTHING`,
    `DELETE FROM members WHERE user_id = '${user}' AND project = ${below(3)}`,
    `INSERT INTO notes VALUES (${below(100)}, ${id}, '${title}')`,
    `DELETE FROM notes WHERE issue = ${id}`,
  ]);
}

const migrations = (round) => [
  `CREATE OR REPLACE VIEW large_issues AS SELECT id, project, title, assignee, points, data FROM issues WHERE points > ${round % 5}`,
  `ALTER TABLE issues ADD extra_${round} int DEFAULT 1`,
  `ALTER POLICY mine ON issues USING (assignee = current_setting('app.user') OR points = ${round % 7})`,
  `ALTER TABLE users ALTER name TYPE text USING upper(name)`,
  `CREATE OR REPLACE FUNCTION note_count(int) RETURNS int STABLE LANGUAGE plpgsql
    AS 'BEGIN RETURN (SELECT count(*) + ${round % 2} FROM notes WHERE issue = $1); END'`,
  'TRUNCATE notes',
];

async function runAs(connection, user, { text, usesPolicy }) {
  if (usesPolicy)
    await run(connection, `SELECT set_config('role', 'viewer', true), set_config('app.user', $1, true)`, [user]);
  return run(connection, text);
}

describe.for(DRIVERS)('on %s', (driver) => {
  test.for(seeds)('each list equals a fresh run of its query, with seed %i', async (seed) => {
    const random = seeded(10 * seed + DRIVERS.indexOf(driver));
    const below = (count) => Math.floor(random() * count);
    const draw = { below, pick: (choices) => choices[below(choices.length)] };
    const queries = Array.from({ length: 15 }, () => drawQuery(draw));
    const db = await database(driver, SCHEMA);
    const orders = {
      query: ({ user }, { at }, connection) => runAs(connection, user.tenant, queries[at]),
      watch: (_, { at }) => (queries[at].project === undefined ? {} : { issues: { project: queries[at].project } }),
    };
    const start = () => db.serve({ orders }, {}, { tables: ['users', 'members', 'issues', 'notes'] });
    let far = await start();
    const tabs = await Promise.all(USERS.map((user) => connect(far, user)));
    const lists = queries.map((_, at) => tabs[at % 3].open('orders', { at }));

    async function restart() {
      await far.rail.close();
      far = await start();
      for (const { proxy } of tabs) proxy.targetPort = far.port;
    }
    const cutDatabase = () =>
      db.exec(
        `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query ~ 'rail_read|ROLLBACK' AND pid <> pg_backend_pid()`,
      );
    const faults = [() => draw.pick(tabs).proxy.cut(), restart, driver === 'PGlite' ? restart : cutDatabase];
    async function write(statements) {
      for (const statement of statements) await db.exec(statement);
    }

    let rowsCompared = 0;
    for (let round = 0; round < 12; round++) {
      const writers = [0, 1, 2].map(() => Array.from({ length: 1 + below(8) }, () => drawWrite(draw)));
      const disturbance = round % 2 ? db.exec(migrations(round)[(round >> 1) % 6]) : faults[(round >> 1) % 3]();
      await Promise.all([disturbance, ...writers.map(write)]);
      // A reload after a fault would hide a missed change, so more writes follow once every list is live.
      for (const last of ['SELECT', drawWrite(draw), drawWrite(draw)]) {
        await db.exec(last);
        await until(() => lists.every(({ status }) => status() !== 'failed')).toBe(true);
        const actual = await Promise.all(lists.map(({ rows }) => rows()));
        for (const [at, query] of queries.entries()) {
          const expected = rowsOf(await db.transaction((connection) => runAs(connection, USERS[at % 3], query)));
          expect(actual[at], `round ${round}: ${query.text}`).toEqual(expected);
          rowsCompared += expected.length;
        }
      }
    }
    expect(rowsCompared).toBeGreaterThan(500);
    expect(far.errors.filter(({ code }) => code === 'WRONG_WATCH')).toEqual([]);
  });
});
