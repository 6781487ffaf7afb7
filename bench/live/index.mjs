/**
 * Live lists beside the hand-made way: a trigger that sends each row by NOTIFY, and a server that passes it to a
 * socket.io room. PostgreSQL (without fsync), the server and all the clients are three programs on loopback.
 * Each change is a transaction of its own. No row changes twice in a round, so nothing can be skipped, and a round
 * ends when every list has every change.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { startPostgres } from '../../test/support/postgres.js';
import { startSide } from '../support/side.mjs';
import { QUERY_PARTS } from './queries/index.mjs';
import { changeLoop } from './writes.mjs';

const WRITERS = 4;

const schemaOf = (rows, tenant) => `
  CREATE TABLE orders (id int PRIMARY KEY, tenant int, item text, status text, round int, stamp float8);
  INSERT INTO orders SELECT n, ${tenant}, 'Flat white', 'new', 0, 0 FROM generate_series(0, ${rows - 1}) n;
  CREATE INDEX ON orders (tenant); ANALYZE orders`;

async function startStack(postgres, library, { rows, tenant, clients: count }) {
  const url = await postgres.createDatabase();
  const pool = new pg.Pool({ connectionString: url }).on('error', () => {});
  await pool.query(schemaOf(rows, tenant));
  const server = startSide(new URL('server.mjs', import.meta.url), library, url);
  const clients = startSide(new URL('clients.mjs', import.meta.url), library);
  await clients.call('connect', await server.call('start'), count);
  let round = 0;
  return {
    server,
    clients,
    /** Changes the rows that pass `test`, `each` in each of `lists` lists. Resolves with the time, and any delay. */
    async change(test, lists, each, pace) {
      await clients.call('expect', ++round, lists, each, !!pace);
      const writers = pace ? 1 : WRITERS;
      const idsOf = (writer) => `SELECT id FROM orders WHERE ${test} AND id % ${writers} = ${writer} ORDER BY id`;
      const start = performance.now();
      const writing = Array.from({ length: writers }, (_, writer) =>
        pool.query(changeLoop('orders', idsOf(writer), round, pace)),
      );
      const [delay] = await Promise.all([clients.call('received'), ...writing]);
      return { time: performance.now() - start, delay };
    },
    async closeLists() {
      await clients.call('close');
      while ((await server.call('stats')).lists) await sleep(10);
    },
    stop: () => Promise.all([server.stop(), clients.stop(), pool.end()]),
  };
}

const NAMES = {
  rate: 'live: changes to 1,000 clients in 100 tenants',
  delay: "live: median delay from commit to client, at half the hand-made way's rate",
  ownDelay: "live: median delay from commit to client, at half of Rail's rate",
  quietDelay: 'live: median delay from commit to client, 100 clients, at 20 changes a second',
  busyDelay: 'live: median delay from commit to client, 100 clients, at 300 changes a second',
  loads: 'live: loads when 1,000 clients open 10 lists at once',
  memory: 'live: server memory for each open list of 100 rows',
  filters: "live: the server's CPU time for a change",
  burst: 'live: 1,000 changes into a list of 10,000 rows',
};

async function fanOut(start, { measure }) {
  const size = { rows: 10_000, tenant: 'n % 100', clients: 1000 };
  const [rail, handMade] = [await start(startStack, 'rail', size), await start(startStack, 'hand-made', size)];
  const both = (round) => ({ rail: () => round(rail), 'hand-made': () => round(handMade) });
  const rates = new Map();
  const rate = async (stack) => rates.set(stack, 5e6 / (await stack.change('id < 5000', 1000, 50)).time).get(stack);
  const delayAt = (fastest) => async (stack) =>
    (await stack.change('id < 2000', 1000, 20, rates.get(fastest) / 2)).delay;

  for (const stack of [rail, handMade]) await stack.clients.call('open', 1000, 100).then(() => rate(stack));
  const compared = { baseline: 'hand-made', rounds: 3 };
  await measure({
    name: NAMES.rate,
    unit: 'changes/s',
    better: 'higher',
    target: 2,
    ...compared,
    contenders: both(rate),
  });
  await measure({ name: NAMES.delay, unit: 'ms', ...compared, rounds: 1, contenders: both(delayAt(handMade)) });
  await measure({ name: NAMES.ownDelay, unit: 'ms', rounds: 3, contenders: { rail: () => delayAt(rail)(rail) } });

  /** How much a figure of the server grows when lists are opened. */
  async function growth(read, ...lists) {
    const before = await read();
    await rail.clients.call('open', ...lists);
    return (await read()) - before;
  }
  const loads = async () => (await rail.server.call('stats')).loads;
  const memory = async () => (await rail.server.call('memory')) / 1024;
  const together = () => rail.closeLists().then(() => growth(loads, 1000, 10));
  await measure({ name: NAMES.loads, unit: 'loads', atMost: 20, rounds: 3, contenders: { rail: together } });
  const first = () => rail.closeLists().then(() => growth(memory, 100, 100));
  await measure({
    name: NAMES.memory,
    unit: 'KiB',
    rounds: 1,
    contenders: {
      'its first client': async () => (await first()) / 100,
      // Shifted, so that each client gets a list that it does not have yet.
      'each further client': () => first().then(async () => (await growth(memory, 999, 99, 1)) / 999),
    },
  });
}

/** Evenly spaced changes, as in an ordinary application. Each reaches the ten clients of one tenant. */
async function steadyDelay(start, { measure }) {
  const size = { rows: 1000, tenant: 'n % 10', clients: 100 };
  const stacks = {};
  for (const library of ['rail', 'hand-made', 'bare outbox']) stacks[library] = await start(startStack, library, size);
  const twoSecondsAt = async (pace, stack) => (await stack.change(`id < ${2 * pace}`, 100, pace / 5, pace)).delay;
  for (const stack of Object.values(stacks))
    await stack.clients.call('open', 100, 10).then(() => twoSecondsAt(300, stack));
  for (const [name, pace] of [
    [NAMES.quietDelay, 20],
    [NAMES.busyDelay, 300],
  ]) {
    const contenders = Object.fromEntries(
      Object.entries(stacks).map(([name, stack]) => [name, () => twoSecondsAt(pace, stack)]),
    );
    await measure({ name, unit: 'ms', baseline: 'hand-made', target: 0.67, rounds: 3, contenders });
  }
}

/** The same 5,000 changes, to 10 lists of 500 rows, while other lists are open or not; and one change to each of 5,000. */
async function filters(start, { measure }) {
  const size = { rows: 15_000, tenant: 'CASE WHEN n < 10000 THEN n ELSE n % 10 END', clients: 100 };
  const [few, many] = [await start(startStack, 'rail', size), await start(startStack, 'rail', size)];
  await few.clients.call('open', 10, 10);
  await many.clients.call('open', 10_000, 10_000);
  const cpu =
    (stack, ...changes) =>
    async () => {
      const before = await stack.server.call('cpu');
      await stack.change(...changes);
      return ((await stack.server.call('cpu')) - before) / 5000;
    };
  const contenders = {
    '10,000 filters open': cpu(many, 'id >= 10000', 10, 500),
    '10 filters open': cpu(few, 'id >= 10000', 10, 500),
    '10,000 open, each change to another': cpu(many, 'id BETWEEN 5000 AND 9999', 5000, 1),
  };
  for (const round of Object.values(contenders)) await round();
  await measure({ name: NAMES.filters, unit: 'µs', baseline: '10 filters open', target: 0.67, rounds: 3, contenders });
}

async function burst(start, { measure }) {
  const stack = await start(startStack, 'rail', { rows: 10_000, tenant: '0', clients: 1 });
  const load = () => stack.closeLists().then(() => stack.clients.call('open', 1, 1));
  const change = async () => (await stack.change('id % 10 = id / 10 % 10', 1, 1000)).time;
  await load().then(change);
  const contenders = { 'the burst': change, 'loading the list': load };
  await measure({ name: NAMES.burst, unit: 'ms', baseline: 'loading the list', target: 0.34, contenders });
}

const PARTS = [
  [fanOut, [NAMES.rate, NAMES.delay, NAMES.ownDelay, NAMES.loads, NAMES.memory]],
  [steadyDelay, [NAMES.quietDelay, NAMES.busyDelay]],
  [filters, [NAMES.filters]],
  [burst, [NAMES.burst]],
  ...QUERY_PARTS,
];

export default async (runner) => {
  for (const [part] of PARTS.filter(([, names]) => names.some(runner.wants))) {
    const postgres = await startPostgres();
    const stacks = [];
    try {
      await part(async (create, ...args) => stacks[stacks.push(await create(postgres, ...args)) - 1], runner);
    } finally {
      await Promise.all(stacks.map((stack) => stack.stop()));
      await postgres.stop();
    }
  }
};
