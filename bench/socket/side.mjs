/** One process of the socket benchmark: a server or its clients, for one library, driven by messages. */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Rail } from 'rail-bus';
import { socketClient } from 'rail-bus/socket';
import { socketServer } from 'rail-bus/socket/server';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { eventOf, inBursts, serve } from '../support/side.mjs';

const library = {
  rail: {
    async serve(http) {
      const rail = new Rail();
      const server = socketServer({ server: http, authenticate: () => true, accept: 'echo', publish: 'tick' });
      rail.handle('echo', (data) => data);
      await rail.attach(server).ready();
      return { publish: (data) => rail.emit('tick', data), count: () => server.peers.length };
    },
    async connect(url, listener) {
      const rail = new Rail();
      rail.on('tick', listener);
      await rail.attach(socketClient({ url, send: 'echo', receive: 'tick' })).waitFor('rail.socket.open', 60_000);
      return (data) => rail.request('echo', data);
    },
  },
  'socket.io': {
    serve(http) {
      const server = new Server(http, { transports: ['websocket'] });
      server.on('connection', (socket) => socket.on('echo', (data, reply) => reply(data)));
      return { publish: (data) => server.emit('tick', data), count: () => server.sockets.sockets.size };
    },
    async connect(url, listener) {
      const socket = io(url, { transports: ['websocket'], forceNew: true }).on('tick', listener);
      await new Promise((resolve) => socket.once('connect', resolve));
      return (data) => socket.emitWithAck('echo', data);
    },
  },
}[process.argv[2]];

const clients = [];
let server, expected, unfinished, finish, received;

async function addClient(port) {
  const client = { heard: 0 };
  client.ask = await library.connect(`ws://127.0.0.1:${port}`, ({ n }) => {
    if (n !== client.heard++) process.exit(1);
    if (client.heard === expected && !--unfinished) finish(expected * clients.length);
  });
  clients.push(client);
}

const commands = {
  async serve() {
    const http = createServer();
    server = await library.serve(http);
    await once(http.listen(0, '127.0.0.1'), 'listening');
    return http.address().port;
  },
  publish: (events) => inBursts(events, server.publish),
  memory(connections) {
    assert.equal(server.count(), connections);
    globalThis.gc();
    const { heapUsed, external } = process.memoryUsage();
    return heapUsed + external;
  },
  async connect(port, count) {
    for (; count > 0; count -= 100)
      await Promise.all(Array.from({ length: Math.min(count, 100) }, () => addClient(port)));
  },
  expect(events) {
    for (const client of clients) client.heard = 0;
    [expected, unfinished] = [events, clients.length];
    received = new Promise((resolve) => (finish = resolve));
  },
  received: () => received,
  async ask(requests) {
    const start = performance.now();
    for (let n = 0; n < requests; n++) assert.equal((await clients[0].ask(eventOf(n))).n, n);
    return ((performance.now() - start) * 1000) / requests;
  },
};

serve(commands);
