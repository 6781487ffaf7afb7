/** A server with a heap of 256 MB. For more mixes: `RAIL_SEEDS=10 npx vitest run test/live/server/loading/small-heap`. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { seeded } from '../../../../bench/support/random.mjs';
import { useDatabases } from '../../database.js';
import { connect, until } from '../../support.js';

const database = useDatabases();

const seeds = Array.from({ length: Number(process.env.RAIL_SEEDS ?? 1) }, (_, index) => index + 1);

const TABLES = ['notes', 'articles', 'files', 'locked']
  .map(
    (table) =>
      `CREATE TABLE ${table} (id serial PRIMARY KEY, folder int, body text); CREATE INDEX ON ${table} (folder)`,
  )
  .join('; ');

const fill = (table, folder, rows, bytes) =>
  `INSERT INTO ${table} (folder, body) SELECT ${folder}, repeat('x', ${bytes}) FROM generate_series(1, ${rows})`;

async function startServer(url) {
  const script = new URL('small-heap-server.js', import.meta.url);
  const child = fork(script, [url], { execArgv: ['--max-old-space-size=256', '--expose-gc'] });
  onTestFinished(() => void child.kill());
  const died = once(child, 'exit').then(([code, signal]) =>
    Promise.reject(new Error(`The server ended: ${code ?? signal}`)),
  );
  died.catch(() => {});
  const whileAlive = (promise) => Promise.race([promise, died]);
  const answer = async () => (await whileAlive(once(child, 'message')))[0];
  return { port: await answer(), whileAlive, ask: (question) => (child.send(question), answer()) };
}

/** Like `connect`, but it keeps no record of the megabytes that it is sent. */
async function connectQuietly(server, user) {
  const tab = await connect(server, user);
  tab.proxy.onData = undefined;
  return tab;
}

test.for(seeds)(
  'an ordinary client and the application are served throughout a mix of heavy clients, with seed %i',
  async (seed) => {
    const random = seeded(seed);
    const pick = (choices) => choices[Math.floor(random() * choices.length)];
    const db = await database(
      [TABLES, fill('notes', 0, 3, 10), fill('articles', 0, 4500, 2000), fill('files', 0, 400, 900_000)].join('; '),
    );
    const server = await startServer(db.url);
    const ordinary = await connectQuietly(server, 'ordinary');
    const own = [ordinary.open('notes'), ordinary.open('noteQuery')];
    await Promise.all(own.map(({ synced }) => synced()));
    await (await db.session()).query('BEGIN; LOCK locked');

    const greedy = await Promise.all(['a', 'b', 'c', 'd'].map((user) => connectQuietly(server, user)));
    const restless = await connectQuietly(server, 'restless');
    const opened = [];
    let copy = 0;
    const open = (tab, ...names) => opened.push(tab.open(pick(names), { copy: ++copy }));
    const actions = [
      () => open(pick(greedy), 'files', 'fileQuery', 'fileNames'),
      () => open(pick(greedy), 'articles', 'articleQuery'),
      () => open(pick(greedy), 'locked', 'lockedQuery'),
      async function addSlowReader() {
        const tab = await connectQuietly(server, `slow ${++copy}`);
        tab.proxy.swallow(['down']);
        tab.open('articles');
      },
      async function openAndCloseLists() {
        for (let count = 0; count < 10; count++) {
          const { stop } = restless.open(pick(['articles', 'articleQuery', 'locked', 'files']), { copy: ++copy });
          await new Promise((resolve) => setTimeout(resolve, 2)).then(stop);
        }
      },
    ];

    for (let round = 1; round <= 20; round++) {
      for (const action of [...actions, pick(actions), pick(actions)]) await action();
      // Each write leaves the slow readers with a version of the rows that nobody else has.
      await db.sql(`UPDATE articles SET body = repeat('${round % 10}', 2000) WHERE id % 50 = ${round}`);
      await db.sql(fill('notes', 0, 1, 10));
      const rows = await server.whileAlive(Promise.all(own.map((list) => list.rows())));
      expect([...rows.map(({ length }) => length), await server.ask('query')]).toEqual(Array(3).fill(3 + round));
      expect((await server.ask('stats')).bytes).toBeLessThanOrEqual(64 * 2 ** 20);
    }

    await until(() => own.map(({ status }) => status())).toEqual(['live', 'live']);
    expect(own.flatMap(({ states }) => states).filter(({ error }) => error)).toEqual([]);
    await until(() => opened.map((list) => list.code() ?? list.status())).toEqual(
      expect.arrayContaining(['live', 'loading', 'OVERFLOW']),
    );
  },
);

test.for(['articles', 'articleQuery'])(
  "the cost of loading '%s' grows with its rows up to the limit, and no further",
  async (name) => {
    const sizes = [900, 9000, 50_000, 500_000];
    const db = await database(
      [TABLES, ...sizes.map((rows) => fill('articles', rows, rows, 100)), 'ANALYZE'].join('; '),
    );
    const server = await startServer(db.url);
    const tab = await connectQuietly(server, 'a');

    /** Processor time instead of elapsed time, and the least of several tries, so that a busy machine does not matter. */
    async function costOf(folder) {
      const costs = [];
      for (let copy = 0; copy < 4; copy++) {
        await server.ask('startMeasuring');
        const list = tab.open(name, { folder, copy });
        expect(
          await list.rows().then(
            ({ length }) => length,
            ({ code }) => code,
          ),
        ).toBe(folder > 10_000 ? 'TOO_LARGE' : folder);
        costs.push(await server.ask('stopMeasuring'));
        list.stop();
        await until(async () => (await server.ask('stats')).lists).toBe(0);
      }
      return ['time', 'memory'].map((measure) => Math.min(...costs.map((cost) => cost[measure])));
    }
    const costs = [];
    for (const size of sizes) costs.push(await costOf(size));
    const growth = (from, to) => Math.max(...costs[to].map((cost, measure) => cost / costs[from][measure]));
    expect(growth(0, 1)).toBeLessThan(12);
    // A refused load reads about as many rows as the largest list that fits, whatever the table's size. The collector's
    // timing makes any one reading vary, so the larger of the two comparable ones is the baseline.
    expect(Math.min(growth(1, 3), growth(2, 3))).toBeLessThan(3);
  },
);
