/** Closes a bus with every kind of Redis module when its input ends. Nothing may then keep it alive. */
import Redis from 'ioredis';
import { Rail } from 'rail-bus';
import { redisBridge, redisLog } from 'rail-bus/redis';
import { socketServer } from 'rail-bus/socket/server';
import { createClient } from 'redis';

const [kind, url] = process.argv.slice(2);
// The client's own limit must not be what ends an attempt to connect.
const connectTimeout = 600_000;
const redis =
  kind === 'ioredis'
    ? new Redis(url, { lazyConnect: true, connectTimeout })
    : createClient({ url, socket: { connectTimeout } });

const timeout = 1500;
const rail = new Rail();
rail.on('rail.error', () => {});
rail.attach(redisBridge(redis, { send: 'job.*', receive: 'job.*', timeout }));
rail.attach(redisBridge(redis, { receive: 'job.*', group: 'crew', timeout }));
rail.attach(socketServer({ port: 0, authenticate: () => true, publish: 'job.*', log: redisLog(redis, { timeout }) }));
rail.ready().then(
  () => console.log('ready'),
  () => {},
);
process.stdin.resume().on('end', async () => {
  rail.emit('job.run');
  await rail.close();
  console.log('closed');
});
