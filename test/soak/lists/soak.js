/** Live lists under faults: writers → PostgreSQL → two servers → clients, with the database as the judge. */
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { seeded } from '../../../bench/support/random.mjs';
import { startPostgres } from '../../support/postgres.js';
import { startServer } from '../servers.js';
import { startClient } from './clients.js';
import { judgeList, noFaults } from './judge.js';
import { migration, SCHEMA, transact, TRUNCATE } from './writers.js';

const SERVER = fileURLToPath(new URL('server.js', import.meta.url));

/**
 * The run has a round for each kill. A reload would hide a list that had gone wrong, so the writers pause at the end
 * of each round, and every open list is compared with the database.
 * The seed fixes the writes and the faults; how they fall against each other is up to the machine.
 */
export async function soak({ seed, transactions, kills, clients: clientCount = 40, writers = 4, onProgress }) {
  const [random, balance] = [seeded(seed), seeded(~seed)];
  const pick = (list, from = random) => list[Math.floor(from() * list.length)];
  const postgres = await startPostgres();
  const pool = new pg.Pool({ connectionString: postgres.url }).on('error', () => {});
  const [servers, clients, checks] = [[], [], []];
  const faults = noFaults();
  const counts = { committed: 0, opened: 0, states: 0, together: 0, judged: 0, kills: 0, clientCuts: 0, storeCuts: 0 };
  const schemaChanges = { truncates: 0, migrations: 0 };
  const randoms = Array.from({ length: writers }, (_, index) => seeded(seed + 1 + index));
  const perRound = Math.ceil(transactions / (kills + 1));

  async function disturb(round, number) {
    const client = pick(clients);
    if (number % 5 === 0) client.toggle(pick(client.lists));
    if (number % 20 === 1) counts.clientCuts += client.proxy.cut();
    if (number % 250 === 100) {
      const server = pick(servers);
      // A server that cannot reach its database as it starts gives up, as it should.
      if (!server.restarting) counts.storeCuts += server.proxies[0].cut();
    }
    if (round && number === perRound >> 2) servers[counts.kills++ % 2].killAndRestart();
    if (number !== perRound >> 1) return;
    if (round % 3 === 1) await pool.query(TRUNCATE).then(() => schemaChanges.truncates++);
    if (round % 3 === 2) await pool.query(migration(schemaChanges.migrations++));
  }

  async function checkSync({ list }, { id, version }) {
    await list.synced();
    if (list.get().rows.some((row) => row.id === id && row.version < version)) faults.behindAfterSync++;
  }

  async function writeRound(round) {
    let started = 0;
    async function write(own) {
      const connection = await pool.connect();
      try {
        while (started < perRound) {
          await disturb(round, started++);
          const written = await transact(connection, own);
          if (written && ++counts.committed % 10 === 0) checks.push(checkSync(pick(clients).lists[0], written));
        }
      } finally {
        connection.release();
      }
    }
    await Promise.all(randoms.map(write));
  }

  try {
    await pool.query(SCHEMA);
    const argsOf = ([port]) => [`postgres://rail@127.0.0.1:${port}/postgres`];
    while (servers.length < 2) servers.push(await startServer(SERVER, [postgres], argsOf));
    while (clients.length < clientCount) {
      clients.push(await startClient(clients.length, () => pick(servers, balance).port, faults, counts));
    }
    const start = performance.now();
    for (let round = 0; round <= kills; round++) {
      await writeRound(round);
      const open = clients.flatMap(({ lists }) => lists.filter(({ stop }) => stop));
      await Promise.all([...checks.splice(0), ...open.map((each) => judgeList(faults, pool, each))]);
      await Promise.all(servers.map(({ restarting }) => restarting));
      counts.judged += open.length;
      onProgress?.((round + 1) * perRound);
    }
    const seconds = Math.round((performance.now() - start) / 1000);
    return { seed, seconds, clients: clientCount, ...counts, ...schemaChanges, faults };
  } finally {
    const ended = Promise.allSettled(checks);
    await Promise.allSettled(clients.map((client) => client.close()));
    await Promise.allSettled([ended, pool.end(), ...servers.map((server) => server.close())]);
    await postgres.stop();
  }
}
