import { once } from 'node:events';
import { expect, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { Rail } from '../../src/index.js';
import { socketClient } from '../../src/socket/index.js';
import { socketServer } from '../../src/socket/server/index.js';
import { startProxy } from '../support/proxy.js';

export const until = (read) => expect.poll(read, { timeout: 40_000, interval: 5 });

export const range = (length) => Array.from({ length }, (_, index) => index);

/** The data of every match from now on. */
export function collect(rail, pattern) {
  const heard = [];
  rail.on(pattern, (data) => void heard.push(data));
  return heard;
}

/** A bus that ends with the test, and what it reports. */
export function createBus() {
  const rail = new Rail({ history: 0 });
  const errors = [];
  rail.on('rail.error', ({ cause }) => void errors.push(cause));
  onTestFinished(() => rail.close());
  return { rail, errors };
}

/** A server that takes `up.*` and `both.*`, and publishes `down.*` and `both.*`. Credentials are the user's id. */
export async function startServer(options) {
  const bus = createBus();
  const server = socketServer({
    ...(options?.server ? {} : { port: 0 }),
    authenticate: (id) => id && { id },
    accept: ['up.*', 'both.*'],
    publish: ['down.*', 'both.*'],
    ...options,
    // Many tests end with handlers that never finish, which closing would otherwise wait for.
    limits: { drainTime: 50, ...options?.limits },
  });
  const up = collect(bus.rail, 'up.*');
  const [joins, leaves, refusals] = ['join', 'leave', 'refused'].map((name) =>
    collect(bus.rail, `rail.socket.${name}`),
  );
  await bus.rail.attach(server).ready();
  return { ...bus, server, port: server.port, up, joins, leaves, refusals };
}

export async function startClient(port, { path = '', ...options } = {}) {
  const bus = createBus();
  const client = socketClient({
    url: `ws://127.0.0.1:${port}${path}`,
    auth: 'ann',
    send: ['up.*', 'both.*'],
    receive: ['down.*', 'both.*'],
    reconnect: { minDelay: 2, maxDelay: 20 },
    ...options,
  });
  const [down, room] = ['down.*', 'room.**'].map((name) => collect(bus.rail, name));
  const [opens, closes, gaps, evictions] = ['open', 'close', 'gap', 'evicted'].map((name) =>
    collect(bus.rail, `rail.socket.${name}`),
  );
  await bus.rail.attach(client).ready();
  return { ...bus, client, down, room, opens, closes, gaps, evictions };
}

/** A client behind a proxy of its own. */
export async function startProxied(port, options) {
  const proxy = await startProxy(port);
  onTestFinished(() => proxy.close());
  const near = await startClient(proxy.port, options);
  return {
    ...near,
    proxy,
    async goOffline() {
      proxy.refusing = true;
      proxy.cut();
      await until(() => near.client.state).toBe('connecting');
    },
    async goOnline() {
      proxy.refusing = false;
      await until(() => near.client.state).toBe('open');
    },
  };
}

export async function startPair(serverOptions, clientOptions) {
  const far = await startServer(serverOptions);
  return { far, near: await startProxied(far.port, clientOptions) };
}

let marks = 0;

/** Waits until these clients have all that the server has published so far. */
export async function caughtUp(far, ...clients) {
  const mark = `down.mark${++marks}`;
  const arrivals = clients.map(({ rail }) => rail.waitFor(mark, 40_000));
  far.rail.emit(mark, mark);
  await Promise.all(arrivals);
  for (const { down } of clients) down.splice(down.indexOf(mark), 1);
}

/** A promise, and the function that resolves it. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}

/** What Node throws when nothing listens on a port. */
export const outage = () =>
  Object.assign(new Error('connect ECONNREFUSED 127.0.0.1:5432'), { code: 'ECONNREFUSED', syscall: 'connect' });

/** A bare WebSocket, for speaking the protocol by hand. */
export async function openRaw(port, options) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}`, options);
  const frames = [];
  socket.on('message', (data) => frames.push(`${data}`));
  const closed = new Promise((resolve) => socket.on('close', (code, reason) => resolve({ code, reason: `${reason}` })));
  onTestFinished(() => socket.terminate());
  await once(socket, 'open');
  socket.on('error', () => {});
  const messages = (type) => frames.flatMap((frame) => JSON.parse(frame)).filter(([found]) => found === type);
  const send = (...list) => socket.send(JSON.stringify(list));
  async function hello(fields) {
    send(['hello', { version: 1, auth: 'ann', ...fields }]);
    await until(() => messages('welcome').length).toBe(1);
    return messages('welcome')[0][1];
  }
  return { socket, frames, closed, messages, send, hello };
}
