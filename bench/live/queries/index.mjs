/**
 * Live queries beside the hand-made way: a trigger that sends a NOTIFY, after which each client of a socket.io room
 * fetches its rows again. The query joins three tables. No row changes twice in a round, and a round ends only when
 * every client has every change, so each round also checks that the lists end right.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { startSide } from '../../support/side.mjs';
import { changeLoop } from '../writes.mjs';

const schemaOf = ({ users, projects, rows }) => `
  CREATE TABLE users (id int PRIMARY KEY, name text);
  CREATE TABLE members (user_id int, project_id int, PRIMARY KEY (user_id, project_id));
  CREATE TABLE issues (id int PRIMARY KEY, project_id int, assignee_id int, title text, round int, stamp float8);
  INSERT INTO users SELECT n, 'User ' || n FROM generate_series(0, ${users - 1}) n;
  INSERT INTO members SELECT id, id % ${projects} FROM users;
  INSERT INTO issues SELECT n, n % ${projects}, n % ${users}, 'Issue number ' || n, 0, 0
    FROM generate_series(0, ${projects * rows - 1}) n;
  CREATE INDEX ON issues (project_id); ANALYZE`;

async function startStack(postgres, library, { users = 1, projects = 1, rows = 50, ...options }) {
  const url = await postgres.createDatabase();
  const pool = new pg.Pool({ connectionString: url }).on('error', () => {});
  await pool.query(schemaOf({ users, projects, rows }));
  const server = startSide(new URL('server.mjs', import.meta.url), library, url);
  const clients = startSide(new URL('clients.mjs', import.meta.url), library);
  await clients.call('connect', await server.call('start', options), users, projects);
  let round = 0;
  return {
    server,
    /** Changes `count` rows, `pace` a second. Resolves with the median delay, the time, and what the server did. */
    async change(count, pace) {
      await clients.call('expect', ++round, (count * users) / projects);
      const before = await server.call('totals');
      const start = performance.now();
      const writing = pool.query(changeLoop('issues', `SELECT generate_series(0, ${count - 1})`, round, pace));
      const [delay] = await Promise.all([clients.call('received'), writing]);
      const time = performance.now() - start;
      const after = Object.entries(await server.call('totals'));
      return { delay, time, ...Object.fromEntries(after.map(([key, total]) => [key, total - before[key]])) };
    },
    stop: () => Promise.all([server.stop(), clients.stop(), pool.end()]),
  };
}

/** Starts both contenders, warms them up with `warmUp`, and returns a function that makes the contenders of a case. */
async function startBoth(start, settings, warmUp) {
  const rail = await start(startStack, 'rail', settings);
  const handMade = await start(startStack, 'hand-made', settings);
  for (const stack of [rail, handMade]) await warmUp(stack);
  return (round) => ({ rail: () => round(rail), 'hand-made': () => round(handMade) });
}

const NAMES = {
  join: 'live query: median delay from commit to one client, for a join of three tables',
  projects: 'live query: median delay, 200 clients in 40 projects with watch, at 50 changes a second',
  reruns: 'live query: reruns for each change, 200 clients in 40 projects with watch',
  burst: 'live query: share of the time spent in reruns of a 20 ms query, for a burst of 1,000 commits',
  bytes: 'live query: bytes sent when one row of 5,000 changes',
  busy: "live query: the application's own query against its idle time, 200 lists without watch under constant writes",
};

const COMPARED = { baseline: 'hand-made', rounds: 3 };

async function join(start, { measure }) {
  const both = await startBoth(start, { hasWatch: true }, (stack) => stack.change(50, 100));
  const contenders = both(async (stack) => (await stack.change(50, 25)).delay);
  await measure({ name: NAMES.join, unit: 'ms', target: 0.5, ...COMPARED, contenders });
}

async function projects(start, { measure }) {
  const both = await startBoth(start, { users: 200, projects: 40, hasWatch: true }, (stack) => stack.change(80, 50));
  const delays = both(async (stack) => (await stack.change(120, 50)).delay);
  await measure({ name: NAMES.projects, unit: 'ms', target: 0.5, ...COMPARED, contenders: delays });
  // Each project has five clients. The margin is for the occasional reruns with which Rail checks `watch`.
  const reruns = both(async (stack) => (await stack.change(120, 50)).queries / 120);
  await measure({ name: NAMES.reruns, unit: 'reruns', atMost: 5.25, ...COMPARED, rounds: 1, contenders: reruns });
}

async function burst(start, { measure }) {
  const both = await startBoth(start, { rows: 1000, isSlow: true }, (stack) => stack.change(1000, 2000));
  const contenders = both(async (stack) => {
    const { queryTime, time } = await stack.change(1000, 2000);
    return (100 * queryTime) / time;
  });
  await measure({ name: NAMES.burst, unit: '%', atMost: 50, ...COMPARED, contenders });
}

async function bytes(start, { measure }) {
  const both = await startBoth(start, { rows: 5000 }, (stack) => stack.change(1));
  const contenders = both(async (stack) => (await stack.change(1)).bytes);
  await measure({ name: NAMES.bytes, unit: 'bytes', atMost: 999, ...COMPARED, contenders });
}

async function busy(start, { measure }) {
  const both = await startBoth(start, { users: 200, projects: 40 }, (stack) => stack.change(40, 100));
  const contenders = both(async (stack) => {
    const idle = await stack.server.call('timeOwnQuery', 1000);
    // The writes take three seconds. They start first, and outlast the measurement.
    const writing = stack.change(300, 100);
    const timing = sleep(300).then(() => stack.server.call('timeOwnQuery', 2500));
    const [loaded] = await Promise.all([timing, writing]);
    return loaded / idle;
  });
  await measure({ name: NAMES.busy, unit: '× idle', atMost: 3, ...COMPARED, contenders });
}

export const QUERY_PARTS = [
  [join, [NAMES.join]],
  [projects, [NAMES.projects, NAMES.reruns]],
  [burst, [NAMES.burst]],
  [bytes, [NAMES.bytes]],
  [busy, [NAMES.busy]],
];
