import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { Rail } from '../../../../src/index.js';
import { socketClient } from '../../../../src/socket/index.js';
import { socketServer } from '../../../../src/socket/server/index.js';

class Account {
  #name;
  constructor(name) {
    this.#name = name;
  }
  get name() {
    return this.#name;
  }
  get expiresAt() {
    return Math.random();
  }
  get orders() {
    return Promise.reject(new Error('Not loaded'));
  }
  get profile() {
    throw new Error('Not loaded');
  }
}

class UserId {
  #text;
  constructor(text) {
    this.#text = text;
  }
  toString() {
    return this.#text;
  }
}

const shapes = {
  'a user with private fields': { authenticate: (name) => new Account(name) },
  'a nested object with private fields': { authenticate: (name) => ({ account: new Account(name), role: 'member' }) },
  'an id with private fields': { authenticate: (name) => ({ id: new UserId(name) }) },
  'a field that is not enumerable': { authenticate: (value) => Object.defineProperty({}, 'name', { value }) },
  'an empty id': { authenticate: (sub) => ({ id: '', sub }) },
  'an id that is NaN': { authenticate: (name) => ({ id: NaN, name }) },
  'an identify that returns private fields': { identify: ({ id }) => [new UserId(id), 'acme'] },
  'an identify that returns undefined': { identify: ({ userId }) => userId },
  'an identify that returns only missing fields': { identify: ({ userId, tenant }) => [userId, tenant] },
};

test.for(Object.keys(shapes))('with %s, only the same user resumes a session', async (shape) => {
  const server = socketServer({ port: 0, authenticate: (id) => ({ id }), ...shapes[shape] });
  const backend = new Rail().attach(server);
  backend.on('rail.error', () => {});
  await backend.ready();

  let name = 'ann';
  const sockets = [];
  class RecordedSocket extends WebSocket {
    constructor(url) {
      super(url);
      sockets.push(this);
    }
  }
  const options = { auth: () => name, WebSocket: RecordedSocket, reconnect: { minDelay: 5, maxDelay: 10 } };
  const page = new Rail().attach(socketClient({ url: `ws://127.0.0.1:${server.port}`, ...options }));
  onTestFinished(() => page.close().then(() => backend.close()));
  await page.ready();

  async function returnAs(user) {
    name = user;
    sockets.at(-1).terminate();
    return (await page.waitFor('rail.socket.open')).resumed;
  }
  expect(await returnAs('ann')).toBe(true);
  expect(await returnAs('bob')).toBe(false);
});
