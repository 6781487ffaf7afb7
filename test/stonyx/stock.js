/**
 * Doubles of the server and client of @stonyx/sockets 0.1.1-beta.39, quirks included.
 * They share no code with src/, so that a mistake there cannot cancel itself out.
 */
import { createCipheriv, createDecipheriv, randomBytes, scryptSync } from 'node:crypto';
import { once } from 'node:events';
import { onTestFinished, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';

export const KEY = 'a key for tests';

export const MODES = [
  { mode: 'plain', encryption: false },
  { mode: 'encrypted', encryption: true },
];

export const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 5 });

const keys = new Map();
export const globalKeyOf = (authKey) =>
  keys.get(authKey) ?? keys.set(authKey, scryptSync(authKey, 'stonyx-sockets', 32)).get(authKey);

export function encrypt(text, key) {
  const iv = randomBytes(12);
  const cipher = createCipheriv('aes-256-gcm', key, iv);
  const body = Buffer.concat([cipher.update(text, 'utf8'), cipher.final()]);
  return Buffer.concat([iv, cipher.getAuthTag(), body]);
}

export function decrypt(frame, key) {
  const decipher = createDecipheriv('aes-256-gcm', key, frame.subarray(0, 12));
  decipher.setAuthTag(frame.subarray(12, 28));
  return Buffer.concat([decipher.update(frame.subarray(28)), decipher.final()]).toString();
}

/** `handlers` are `(data, client) => response`. The default `auth` closes on a wrong key, by Stonyx's convention. */
export async function stockServer({ encryption, handlers = {} }) {
  const sockets = new WebSocketServer({ port: 0, host: '127.0.0.1' });
  const globalKey = globalKeyOf(KEY);
  const all = { auth: (data, client) => (data.authKey === KEY ? 'success' : client.close()), ...handlers };
  const server = {
    clients: new Set(),
    connections: 0,
    received: [],
    /** Whether each frame was binary, and its bytes. */
    frames: [],
    dataOf: (name) => server.received.filter(({ request }) => request === name).map(({ data }) => data),
    broadcast: (request, response) => server.clients.forEach((client) => client.send({ request, response })),
    destroySockets: () => sockets.clients.forEach((socket) => socket.terminate()),
  };

  sockets.on('connection', (socket) => {
    let authenticated = false;
    let sessionKey;
    const write = (message, key) =>
      socket.send(encryption ? encrypt(JSON.stringify(message), key) : JSON.stringify(message));
    const client = { socket, send: (message) => write(message, sessionKey), close: () => socket.close() };
    server.connections++;
    socket.on('close', () => server.clients.delete(client));
    socket.on('message', async (frame, binary) => {
      server.frames.push({ binary, frame });
      try {
        const message = JSON.parse(encryption ? decrypt(frame, authenticated ? sessionKey : globalKey) : frame);
        const { request, data } = message;
        server.received.push(message);
        if (request === 'heartBeat') return authenticated && client.send({ request, response: true });
        if (!Object.hasOwn(all, request)) return;
        if (request !== 'auth' && !authenticated) return client.close();
        const response = await all[request](data, client);
        if (response === undefined || response === null) return;
        if (request !== 'auth' || !response) return client.send({ request, response });
        authenticated = true;
        sessionKey = randomBytes(32);
        server.clients.add(client);
        write({ request, response, sessionKey: encryption ? sessionKey.toString('base64') : undefined }, globalKey);
      } catch {
        client.close();
      }
    });
  });
  await once(sockets, 'listening');
  onTestFinished(() => new Promise((resolve) => (server.destroySockets(), sockets.close(resolve))));
  const { port } = sockets.address();
  return Object.assign(server, { port, url: `ws://127.0.0.1:${port}` });
}

/** Resolves once the socket is open. With `silent` it sends no auth. It tries one key only, and does not reconnect. */
export async function stockClient(port, { encryption, authKey = KEY, authData, silent, path = '', socketOptions }) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, socketOptions);
  const globalKey = globalKeyOf(authKey);
  let accept;
  const client = {
    socket,
    sessionKey: undefined,
    received: [],
    unreadable: [],
    binary: [],
    authenticated: new Promise((resolve) => (accept = resolve)),
    closed: new Promise((resolve) => socket.on('close', (code, reason) => resolve({ code, reason: `${reason}` }))),
    write: (text) => socket.send(encryption ? encrypt(text, client.sessionKey ?? globalKey) : text),
    send: (request, data) => client.write(JSON.stringify({ request, data })),
    responsesTo: (name) => client.received.filter(({ request }) => request === name).map(({ response }) => response),
    /** Resolves once a heartbeat has come back, and so all that the server sent before it. */
    async roundTrip() {
      const count = client.responsesTo('heartBeat').length;
      client.send('heartBeat');
      await vi.waitUntil(() => client.responsesTo('heartBeat').length > count, { timeout: 30_000, interval: 5 });
    },
  };
  socket.on('message', (frame, binary) => {
    let message;
    try {
      message = JSON.parse(encryption ? decrypt(frame, client.sessionKey ?? globalKey) : frame);
    } catch {
      return client.unreadable.push(frame);
    }
    client.received.push(message);
    client.binary.push(binary);
    // Any message of this name counts as success.
    if (message.request !== 'auth') return;
    if (message.sessionKey) client.sessionKey = Buffer.from(message.sessionKey, 'base64');
    accept(client);
  });
  socket.on('error', () => {});
  onTestFinished(() => socket.terminate());
  await once(socket, 'open');
  if (!silent) client.send('auth', { authKey, ...authData });
  return client;
}
