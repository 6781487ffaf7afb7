/** The whole path under faults: writers → PostgreSQL → two servers that share Redis → clients. All on loopback. */
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { seeded } from '../../../bench/support/random.mjs';
import { startPostgres } from '../../support/postgres.js';
import { startRedis } from '../../support/redis.js';
import { startServer } from '../servers.js';
import { delaysOf, faultsOf, startClient } from './clients.js';
import { SCHEMA, write } from './writers.js';

const SERVER = fileURLToPath(new URL('server.js', import.meta.url));

/** Transactions between one cut and the next. */
const CUT_EVERY = 20;

/** Milliseconds that clients get to catch up at the end, and that the servers get to show a late repeat. */
const PATIENCE = 60_000;
const AFTERMATH = 2000;

const urlsOf = ([postgres, redis]) => [`postgres://rail@127.0.0.1:${postgres}/postgres`, `redis://127.0.0.1:${redis}`];

/** The seed fixes the writes and the faults, but their relative timing depends on the machine. */
export async function soak({ seed, transactions, kills, clients: clientCount = 50, writers = 4, onProgress }) {
  const [random, balance] = [seeded(seed), seeded(~seed)];
  const pick = (list, from = random) => list[Math.floor(from() * list.length)];
  const [postgres, redis] = await Promise.all([startPostgres(), startRedis()]);
  const servers = [];
  const clients = [];
  const done = { kills: 0, clientCuts: 0, storeCuts: 0 };

  async function beforeTransaction(number) {
    if (number % CUT_EVERY === 0) done.clientCuts += pick(clients).proxy.cut();
    if (number % (CUT_EVERY * 10) === CUT_EVERY) {
      const server = pick(servers);
      const proxy = pick(server.proxies);
      // A server that cannot reach its stores as it starts gives up, as it should.
      if (!server.restarting) done.storeCuts += proxy.cut();
    }
    if (number && number % Math.ceil(transactions / (kills + 1)) === 0) {
      // The other writers continue meanwhile. Servers are killed in turn, so the feed's holder dies each time.
      const victim = servers[done.kills++ % 2];
      onProgress?.(number);
      while (servers.some(({ restarting }) => restarting))
        await Promise.all(servers.map(({ restarting }) => restarting));
      victim.killAndRestart();
    }
  }

  try {
    const admin = new pg.Client(postgres.url);
    await admin.connect();
    await admin.query(SCHEMA).finally(() => admin.end());
    while (servers.length < 2) servers.push(await startServer(SERVER, [postgres, redis], urlsOf));
    while (clients.length < clientCount)
      clients.push(await startClient(clients.length + 1, () => pick(servers, balance).port));

    const start = performance.now();
    const { committedAt, rolledBack } = await write(postgres.url, { seed, writers, transactions }, beforeTransaction);
    const deadline = performance.now() + PATIENCE;
    while (clients.some(({ stamps }) => stamps.length < committedAt.size) && performance.now() < deadline)
      await sleep(20);
    const seconds = Math.round((performance.now() - start) / 1000);
    await Promise.all(servers.map(({ restarting }) => restarting));
    await sleep(AFTERMATH);

    return {
      ...{ seed, seconds, clients: clientCount, committed: committedAt.size, rolledBack, ...done },
      resumes: clients.reduce((sum, { resumes }) => sum + resumes, 0),
      delays: delaysOf(clients, committedAt),
      faults: faultsOf(clients, committedAt),
    };
  } finally {
    await Promise.allSettled(clients.map((client) => client.close()));
    await Promise.allSettled(servers.map((server) => server.close()));
    await Promise.all([postgres.stop(), redis.stop()]);
  }
}
