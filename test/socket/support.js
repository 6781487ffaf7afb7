import { once } from 'node:events';
import { expect, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { Rail } from '../../src/index.js';
import { socketClient } from '../../src/socket/index.js';
import { socketServer } from '../../src/socket/server.js';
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
  });
  const [up, joins, leaves] = ['up.*', 'rail.socket.join', 'rail.socket.leave'].map((name) => collect(bus.rail, name));
  await bus.rail.attach(server).ready();
  return { ...bus, server, port: server.port, up, joins, leaves };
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
  const [down, opens, closes, gaps] = ['down.*', 'rail.socket.open', 'rail.socket.close', 'rail.socket.gap'].map(
    (name) => collect(bus.rail, name),
  );
  await bus.rail.attach(client).ready();
  return { ...bus, client, down, opens, closes, gaps };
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
