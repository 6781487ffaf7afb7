/** One server of the Redis benchmark. */
import { createAdapter } from '@socket.io/redis-streams-adapter';
import Redis from 'ioredis';
import { Rail } from 'rail-bus';
import { redisBridge } from 'rail-bus/redis';
import { createClient } from 'redis';
import { Server } from 'socket.io';
import { inBursts, serve } from '../support/side.mjs';

const [library, client, url, group] = process.argv.slice(2);
const redis = client === 'ioredis' ? new Redis(url) : await createClient({ url }).connect();

const join = {
  async rail(listener) {
    const rail = new Rail();
    const lists = group && listener ? { receive: 'tick', group } : { send: 'tick', receive: 'tick' };
    if (listener) rail.on('tick', listener);
    await rail.attach(redisBridge(redis, lists)).ready();
    return (data) => rail.emit('tick', data);
  },
  'socket.io'(listener) {
    const server = new Server({ adapter: createAdapter(redis, { maxLen: 100_000 }) });
    if (listener) server.on('tick', listener);
    return (data) => server.serverSideEmit('tick', data);
  },
}[library];

let publish, heard, expected, finish, received;

serve({
  async join(listens) {
    const listener = ({ n }) => {
      if (n !== heard++) process.exit(1);
      if (heard === expected) finish(expected);
    };
    publish = await join(listens && listener);
  },
  publish: (events) => inBursts(events, publish),
  expect(events) {
    [heard, expected] = [0, events];
    received = new Promise((resolve) => (finish = resolve));
  },
  received: () => received,
});
