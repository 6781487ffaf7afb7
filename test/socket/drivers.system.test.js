import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import Redis from 'ioredis';
import pg from 'pg';
import postgres from 'postgres';
import { createClient } from 'redis';
import { Sequelize } from 'sequelize';
import { DataSource } from 'typeorm';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { freePort } from '../support/machine.js';
import { startPostgres } from '../support/postgres.js';
import { startRedis } from '../support/redis.js';
import { startPair, until } from './support.js';

const QUERY = 'select * from secret';

async function using(client, close, action) {
  try {
    return await action(client);
  } finally {
    await close(client);
  }
}

const end = (client) => client.end();
const quiet = (client) => client.on('error', () => {});

/** Each runs a command that fails, as does connecting to a port where nothing listens. */
const DRIVERS = {
  pg: (url) => using(new pg.Pool({ connectionString: url }), end, (pool) => pool.query(QUERY)),
  'postgres.js': (url) => using(postgres(url), end, (client) => client.unsafe(QUERY)),
  Drizzle: (url) =>
    using(new pg.Pool({ connectionString: url }), end, (pool) =>
      drizzle(pool).execute(sql`select ${'secret'} from secret`),
    ),
  Sequelize: (url) =>
    using(
      new Sequelize(url, { logging: false }),
      (orm) => orm.close(),
      (orm) => orm.query(QUERY),
    ),
  TypeORM: async (url) =>
    using(
      await new DataSource({ type: 'postgres', url }).initialize(),
      (orm) => orm.destroy(),
      (orm) => orm.query(QUERY),
    ),
  ioredis: (_, url) =>
    using(
      quiet(new Redis(url, { retryStrategy: null })),
      (client) => client.disconnect(),
      (client) => client.call('secret'),
    ),
  'node-redis': async (_, url) =>
    using(
      await quiet(createClient({ url, socket: { reconnectStrategy: false } })).connect(),
      (client) => client.destroy(),
      (client) => client.sendCommand(['secret']),
    ),
};

let database, redis;
beforeAll(async () => void ([database, redis] = await Promise.all([startPostgres(), startRedis()])));
afterAll(() => Promise.all([database.stop(), redis.stop()]));

describe.for(Object.keys(DRIVERS))('%s', (name) => {
  test('failing in a responder is reported on the server and hidden from the client', async () => {
    const { far, near } = await startPair();
    let seen = '';
    near.proxy.onData = (_, chunk) => (seen += chunk);
    far.rail.handle('up.load', () => DRIVERS[name](database.url, redis.url));
    await expect(near.rail.request('up.load', 0, { timeout: 60_000 })).rejects.toMatchObject({
      code: 'REMOTE_ERROR',
      message: 'The server failed',
    });
    expect(far.errors.map(({ message }) => message)).toEqual([expect.stringContaining('secret')]);
    expect(seen).not.toContain('secret');
  });

  test('being down during authenticate makes the client try again', async () => {
    const address = `127.0.0.1:${await freePort()}`;
    let calls = 0;
    const { far, near } = await startPair({
      authenticate: (id) => (calls++ ? id : DRIVERS[name](`postgres://rail@${address}/none`, `redis://${address}`)),
    });
    await until(() => near.client.state).not.toBe('connecting');
    expect([near.client.state, far.errors.length, far.refusals]).toEqual(['open', 1, []]);
  });
});
