/** One process of the socket benchmarks: a server or its clients, for one library, driven by messages. */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { eventOf, inBursts, serve } from '../support/side.mjs';
import { libraries } from './libraries.mjs';

const library = libraries[process.argv[2]];
const resuming = process.argv[3] === 'resuming';

const clients = [];
const streams = new Set();
const delays = monitorEventLoopDelay({ resolution: 1 });
let server, expected, unfinished, finish, received;

async function addClient(port, roomSize) {
  const client = { heard: 0 };
  const room = roomSize ? Math.floor(clients.length / roomSize) : undefined;
  clients.push(client);
  const listener = ({ n }) => {
    if (n !== client.heard++) process.exit(1);
    if (client.heard === expected && !--unfinished) finish();
  };
  Object.assign(client, await library.connect(`ws://127.0.0.1:${port}`, listener, room, resuming));
}

const serverCommands = {
  async serve() {
    const http = createServer();
    if (resuming) http.on('connection', (stream) => streams.add(stream));
    server = await library.serve(http, resuming);
    await once(http.listen(0, '127.0.0.1'), 'listening');
    return http.address().port;
  },
  publish: (events) => inBursts(events, server.publish),
  async publishSingly(events) {
    for (let n = 0; n < events; n++) {
      server.publish(eventOf(n));
      await new Promise(setImmediate);
    }
  },
  /** Events that fall due during a late timer are still published in separate turns. */
  async publishEvenly(events, interval) {
    const start = performance.now();
    for (let n = 0; n < events; n++) {
      const wait = start + n * interval - performance.now();
      await new Promise((resolve) => (wait > 0 ? setTimeout(resolve, wait) : setImmediate(resolve)));
      server.publish(eventOf(n));
    }
  },
  publishToRooms: (rooms, each) =>
    inBursts(rooms * each, ({ n }) => server.publishTo(n % rooms, eventOf(Math.floor(n / rooms)))),
  memory(connections) {
    assert.equal(server.count(), connections);
    globalThis.gc();
    const { heapUsed, external } = process.memoryUsage();
    return heapUsed + external;
  },
  spent: ({ user, system } = process.cpuUsage()) => user + system,
  async cut() {
    for (const stream of streams) stream.destroy();
    streams.clear();
    while (server.count()) await new Promise(setImmediate);
  },
  /** The longest turn of the event loop since the last call, in milliseconds. */
  async stall() {
    // The histogram learns of a turn from the timer that follows it.
    await new Promise((resolve) => setTimeout(resolve, 10));
    const longest = delays.max / 1e6;
    delays.reset();
    delays.enable();
    return longest;
  },
};

const clientCommands = {
  async connect(port, count, roomSize) {
    for (; count > 0; count -= 100)
      await Promise.all(Array.from({ length: Math.min(count, 100) }, () => addClient(port, roomSize)));
  },
  expect(events, recipients = clients.length) {
    for (const client of clients) client.heard = 0;
    [expected, unfinished] = [events, recipients];
    received = new Promise((resolve) => (finish = () => resolve(events * recipients)));
  },
  received: () => received,
  lost: async () => void (await Promise.all(clients.map((client) => client.lost()))),
  resume() {
    for (const client of clients) client.resume();
    return received;
  },
  async ask(requests) {
    const start = performance.now();
    for (let n = 0; n < requests; n++) assert.equal((await clients[0].ask(eventOf(n))).n, n);
    return ((performance.now() - start) * 1000) / requests;
  },
};

serve({ ...serverCommands, ...clientCommands });
