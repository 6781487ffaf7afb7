/** One server of the soak: the feed, the bridge and the socket server, as an application would attach them. */
import Redis from 'ioredis';
import pg from 'pg';
import { Rail } from 'rail-bus';
import { postgresRecords } from 'rail-bus/postgres';
import { redisBridge, redisLog } from 'rail-bus/redis';
import { socketServer } from 'rail-bus/socket/server';

const [port, databaseUrl, redisUrl] = process.argv.slice(2);
const redis = new Redis(redisUrl, { lazyConnect: true });
const pool = new pg.Pool({ connectionString: databaseUrl }).on('error', () => {});
const ROWS = 'db.orders.*';

const rail = new Rail();
// The soak causes lost connections on purpose, so only the clients' counts decide whether it passes.
rail.on('rail.error', () => {});
rail.attach(socketServer({ port: Number(port), authenticate: (id) => ({ id }), publish: ROWS, log: redisLog(redis) }));
rail.attach(redisBridge(redis, { send: ROWS, receive: ROWS }));
rail.attach(
  postgresRecords(pool, {
    tables: ['orders'],
    consumer: 'web',
    retries: Infinity,
    lease: 1000,
    requires: ['socket-server', 'redis'],
  }),
);
await rail.ready();
console.log('ready');
