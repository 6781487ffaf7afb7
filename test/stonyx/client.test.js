import { once } from 'node:events';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { stonyxClient } from '../../src/stonyx/index.js';
import { startProxy } from '../support/proxy.js';
import { busWith, dropContext, upTo } from './bus.js';
import { encrypt, globalKeyOf, KEY, MODES, stockServer, until } from './stock.js';

describe.for(MODES)('stonyxClient with a stock server, $mode', ({ encryption }) => {
  function join(url, options) {
    const reconnect = { minDelay: 5, maxDelay: 20 };
    const lists = { send: ['chat.*', 'echo'], receive: ['chat.*'] };
    const client = stonyxClient({ url, authKey: KEY, encryption, reconnect, ...lists, ...options });
    const bus = busWith(client);
    const opens = (count) => until(() => expect(bus.heard('rail.socket.open').length).toBeGreaterThanOrEqual(count));
    return { client, opens, ...bus };
  }

  async function start(options, handlers) {
    const server = await stockServer({ encryption, handlers: { echo: (data) => data, ...handlers } });
    return { server, ...join(server.url, options) };
  }

  async function startThroughProxy(options) {
    const server = await stockServer({ encryption });
    const proxy = await startProxy(server.port);
    onTestFinished(() => proxy.close());
    return { server, proxy, ...join(`ws://127.0.0.1:${proxy.port}`, options) };
  }

  test('authenticates first, then sends what was emitted meanwhile, in order', async () => {
    const { server, rail, client } = await start({ authData: { room: 1 } });
    expect(client.state).toBe('connecting');
    rail.on('rail.socket.open', () => rail.emit('chat.say', 'last'));
    for (const index of upTo(500)) rail.emit('chat.say', index);
    await until(() => expect(server.dataOf('chat.say')).toEqual([...upTo(500), 'last']));
    expect(server.received[0]).toEqual({ request: 'auth', data: { authKey: KEY, room: 1 } });
    expect(new Set(server.frames.map(({ binary }) => binary))).toEqual(new Set([encryption]));
    expect(server.frames.some(({ frame }) => frame.includes('chat.say'))).toBe(!encryption);
    expect(client.state).toBe('open');
  });

  test('takes pushes in response or in data, and sends none of them back', async () => {
    const { server, rail, opens, heard, log } = await start();
    await opens(1);
    server.broadcast('chat.say', false);
    for (const peer of server.clients) peer.send({ request: 'chat.say', data: 'early', origin: 'forged' });
    await rail.request('echo');
    await rail.request('echo');
    expect(heard('chat.say')).toEqual([false, 'early']);
    expect(log.findLast(({ meta }) => meta.event === 'chat.say').meta.origin).toBe('stonyx-client');
    expect(server.dataOf('chat.say')).toEqual([]);
  });

  test('a name that goes both ways is not sent back, though a plugin drops the context', async () => {
    const { server, rail, opens, log } = await start();
    dropContext(rail);
    rail.once('chat.say', () => rail.emit('chat.say', 'answer'));
    await opens(1);
    server.broadcast('chat.say', 'pushed');
    for (const round of upTo(2)) await rail.request('echo', round);
    const said = log.filter(({ meta }) => meta.event === 'chat.say').map(({ data, meta }) => [data, meta.origin]);
    expect(Object.fromEntries(said)).toEqual({ pushed: 'stonyx-client', answer: undefined });
    expect(server.dataOf('chat.say')).toEqual(['answer']);
  });

  test('a request whose caller has given up is never sent', async () => {
    let allow;
    const allowed = new Promise((resolve) => (allow = resolve));
    const { server, rail, errors } = await start({ authData: () => allowed });
    const controller = new AbortController();
    const requests = [{ timeout: 1 }, { signal: controller.signal }].map((given) => rail.request('echo', 1, given));
    controller.abort();
    await Promise.allSettled(requests);
    allow({});
    await rail.request('echo', 2);
    expect([server.dataOf('echo'), errors()]).toEqual([[2], []]);
  });

  test('the late reply to an abandoned request is not mistaken for the next reply', async () => {
    const controller = new AbortController();
    const { rail } = await start({}, { echo: (data) => (controller.abort(), data) });
    await expect(rail.request('echo', 1, { signal: controller.signal })).rejects.toThrow();
    expect(await rail.request('echo', 2)).toBe(2);
  });

  test('only listed names are sent, once each, and never rail.* or the reserved ones', async () => {
    const lists = { send: ['*', 'chat.*', 'rail.**'], receive: ['in', 'rail.**', '{any}'] };
    const { server, rail, opens, log } = await start(lists);
    await opens(1);
    for (const name of ['rail.mine', 'auth', 'heartBeat', 'chat.say']) rail.emit(name);
    log.length = 0;
    for (const name of ['rail.forged', 'not.listed', 'auth', 'heartBeat', 'in']) server.broadcast(name, 1);
    await rail.request('echo');
    expect(server.received.map(({ request }) => request)).toEqual(['auth', 'chat.say', 'echo']);
    expect(log.map(({ meta }) => meta.event)).toEqual(['echo', 'in']);
    await expect(rail.request('auth')).rejects.toMatchObject({ code: 'NO_RESPONDER' });
  });

  test('concurrent requests each get their own reply, though the first is slowest', async () => {
    const echo = (delay) => new Promise((resolve) => setTimeout(resolve, delay, delay));
    const { rail } = await start({}, { echo });
    expect(await Promise.all([60, 20, 0].map((delay) => rail.request('echo', delay)))).toEqual([60, 20, 0]);
  });

  test('ready() waits for the first attempt, and an event is sent before those that it causes', async () => {
    const { server, rail, client } = await start();
    await rail.ready();
    expect(client.state).toBe('open');
    rail.on('chat.ask', () => rail.emit('chat.answer'), { priority: 1 });
    rail.emit('chat.ask');
    await rail.request('echo');
    expect(server.received.map(({ request }) => request)).toEqual(['auth', 'chat.ask', 'chat.answer', 'echo']);
  });

  test('a request with a local responder stays local', async () => {
    const { server, rail } = await start();
    rail.handle('chat.find', () => 'local');
    expect(await rail.request('chat.find')).toBe('local');
    await rail.request('echo');
    expect(server.dataOf('chat.find')).toEqual([]);
  });

  test('a failed request distinguishes NOT_SENT from OUTCOME_UNKNOWN', async () => {
    const { rail } = await start({ reconnect: false }, { echo: (_, client) => client.close() });
    const outcomes = await Promise.allSettled([rail.request('echo'), rail.request('echo')]);
    expect(outcomes.map(({ reason }) => reason.code)).toEqual(['OUTCOME_UNKNOWN', 'NOT_SENT']);
  });

  test('a request without a reply stops blocking its name at the deadline', async () => {
    const { server, rail, opens } = await start({ limits: { replyTime: 300 } });
    await opens(1);
    const request = rail.request('chat.say', 1);
    rail.emit('chat.say', 2);
    await expect(request).rejects.toMatchObject({ code: 'OUTCOME_UNKNOWN' });
    await until(() => expect(server.dataOf('chat.say')).toEqual([1, 2]));
  });

  test('reconnects with the global key and fresh authData, and announces the gap', async () => {
    let token = 0;
    const { server, rail, opens, heard } = await start({ authData: async () => ({ token: ++token }) });
    await opens(1);
    expect(heard('rail.socket.gap')).toEqual([]);
    rail.once('rail.socket.close', () => rail.emit('chat.say', 'offline'));
    server.destroySockets();
    await until(() => expect(server.dataOf('chat.say')).toEqual(['offline']));
    expect(server.dataOf('auth').map(({ token }) => token)).toEqual([1, 2]);
    expect(heard('rail.socket.close')).toMatchObject([{ code: 1006 }]);
    expect(heard('rail.socket.open')).toEqual(Array(2).fill({ resumed: false, response: 'success' }));
    expect(heard('rail.socket.gap')).toHaveLength(1);
  });

  test.for([
    ['a wrong key', { authKey: 'wrong' }, {}],
    ['the other setting of encryption', { encryption: !encryption }, {}],
    ['a handler that returns false', {}, { auth: () => false }],
  ])('a refusal for %s is final, says so, and fails what was queued', async ([, options, handlers]) => {
    const { rail, client, errors, heard } = await start(options, handlers);
    rail.emit('chat.say');
    await until(() => expect(client.state).toBe('closed'));
    rail.emit('chat.say');
    expect(errors()).toEqual(['REFUSED', 'NOT_SENT', 'NOT_SENT']);
    expect(heard('rail.socket.open')).toEqual([]);
  });

  test("the auth handler's reply is on rail.socket.open", async () => {
    const { opens, heard } = await start({}, { auth: () => ({ token: 't' }) });
    await opens(1);
    expect(heard('rail.socket.open')).toEqual([{ resumed: false, response: { token: 't' } }]);
  });

  test('an auth handler that returns nothing is reported, and tried again', async () => {
    const { client, errors, heard } = await start({ limits: { authTime: 50 } }, { auth: () => undefined });
    await until(() => expect(errors().slice(0, 2)).toEqual(['AUTH_UNANSWERED', 'AUTH_UNANSWERED']));
    expect(client.state).toBe('connecting');
    expect(heard('rail.error')[0].error).toMatch(/limits.authTime \(50 ms\).*returning nothing/);
  });

  test('the client keeps its queue and retries when the auth handler crashes during reconnects', async () => {
    let calls = 0;
    const auth = () => (calls++ % 3 ? JSON.parse('{') : 'success');
    const { server, rail, opens, errors } = await start({ limits: { authAttempts: 3 } }, { auth });
    for (const round of [1, 2]) {
      await opens(round);
      await rail.request('echo');
      rail.once('rail.socket.close', () => rail.emit('chat.say', round));
      server.destroySockets();
    }
    await until(() => expect(server.dataOf('chat.say')).toEqual([1, 2]));
    expect(errors()).toEqual(Array(4).fill('AUTH_UNANSWERED'));
  });

  test.for([
    ['without a code, after authAttempts', (client) => client.close(), 2],
    ['with a code, at once', ({ socket }) => socket.close(1008), 0],
  ])('the client stops reconnecting when the server keeps closing: %s', async ([, refuse, retries]) => {
    let calls = 0;
    const auth = (_, client) => (calls++ ? refuse(client) : 'success');
    const { server, client, opens, errors } = await start({ limits: { authAttempts: 3 } }, { auth });
    await opens(1);
    server.destroySockets();
    await until(() => expect(client.state).toBe('closed'));
    expect(errors()).toEqual([...Array(retries).fill('AUTH_UNANSWERED'), 'REFUSED']);
  });

  test('with default options, a request without a reply says whether it was sent', async () => {
    const { server, rail, opens } = await start();
    await opens(1);
    const offline = join(server.url, { authData: () => new Promise(() => {}) });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const arrived = once([...server.clients][0].socket, 'message');
    const outcomes = Promise.allSettled([rail.request('chat.say'), offline.rail.request('chat.say')]);
    await arrived;
    await vi.advanceTimersByTimeAsync(5000);
    expect((await outcomes).map(({ reason }) => reason.code)).toEqual(['OUTCOME_UNKNOWN', 'NOT_SENT']);
  });

  test.for([
    ['of 1.2 MB', 'x'.repeat(1_200_000), 'TOO_LARGE'],
    ['nested too deep', JSON.parse('['.repeat(200) + ']'.repeat(200)), 'MALFORMED_FRAME'],
  ])('a reply %s fails its request at once, and a push is a gap', async ([, value, code]) => {
    const { server, rail, heard, errors } = await start({}, { echo: (data) => (data === 'bad' ? value : data) });
    await expect(rail.request('echo', 'bad')).rejects.toMatchObject({ code });
    expect([errors(), heard('rail.socket.gap')]).toEqual([[], []]);
    for (const name of ['chat.say', 'not.listed']) server.broadcast(name, value);
    expect(await rail.request('echo', 1)).toBe(1);
    expect(heard('rail.error')).toMatchObject(['chat.say', 'not.listed'].map((event) => ({ event, cause: { code } })));
    expect(heard('rail.socket.gap')).toHaveLength(1);
  });

  test('an outage or a failing authData does not count as a refusal', async () => {
    let calls = 0;
    const authData = () => (calls++ ? {} : Promise.reject(new Error('no token')));
    const { proxy, opens, heard, errors } = await startThroughProxy({ authData });
    proxy.refusing = true;
    await until(() => expect(heard('rail.socket.close').length).toBeGreaterThan(2));
    proxy.refusing = false;
    await opens(1);
    expect(errors()).toEqual(['no token']);
  });

  test('heartbeats go on while they are answered', async () => {
    const { server } = await start({ heartbeat: { interval: 5 } });
    await until(() => expect(server.dataOf('heartBeat').length).toBeGreaterThan(3));
    expect(server.received[1]).toEqual({ request: 'heartBeat' });
    expect(server.connections).toBe(1);
  });

  test('a link that goes silent is noticed by the heartbeat, and replaced', async () => {
    const { proxy, opens, heard } = await startThroughProxy({ heartbeat: { interval: 20, timeout: 300 } });
    await opens(1);
    proxy.swallow();
    await opens(2);
    expect(heard('rail.socket.close')[0]).toEqual({ code: 1006, reason: 'No answer to the heartbeat' });
  });

  test('a bad message is reported, and the connection stays', async () => {
    const { server, rail, opens, errors } = await start({ limits: { frameBytes: 200 } });
    await opens(1);
    for (const { socket } of server.clients) ['{', Buffer.alloc(40)].forEach((frame) => socket.send(frame));
    server.broadcast('chat.say', 'x'.repeat(200));
    expect(await rail.request('echo', 1)).toBe(1);
    expect(errors()).toEqual(['MALFORMED_FRAME', 'MALFORMED_FRAME', 'TOO_LARGE']);
    expect(server.connections).toBe(1);
  });

  test('an event that cannot be encoded or queued fails without affecting others', async () => {
    const { server, rail, errors } = await start({ limits: { frameBytes: 200, queueBytes: 300 } });
    const text = 'x'.repeat(100);
    for (const data of [{ total: 1n }, text + text, text, text, text]) rail.emit('chat.say', data);
    expect(errors()).toEqual(['INVALID_PAYLOAD', 'TOO_LARGE', 'OVERFLOW']);
    await until(() => expect(server.dataOf('chat.say')).toEqual([text, text]));
    expect(await rail.request('echo', text)).toBe(text);
  });

  test('detaching sends what is queued and closes; attaching again reconnects', async () => {
    const { server, rail, client, opens, errors } = await start();
    await opens(1);
    for (const index of upTo(50)) rail.emit('chat.say', index);
    rail.detach(client.name);
    expect(client.state).toBe('closed');
    await until(() => expect(server.clients.size).toBe(0));
    expect([server.dataOf('chat.say'), errors()]).toEqual([upTo(50), []]);
    expect(await rail.attach(client).request('echo', 1)).toBe(1);
  });

  test('closing before the connection is made reports what was never sent', async () => {
    const { server, rail, errors } = await start();
    rail.emit('chat.say');
    await rail.close();
    expect([errors(), server.connections]).toEqual([['NOT_SENT'], 0]);
  });
});

test('a push from the auth handler of a plain server, ahead of its reply, is received', async () => {
  const auth = (_, client) => (client.send({ request: 'hello', response: 'welcome' }), 'success');
  const { url } = await stockServer({ encryption: false, handlers: { auth } });
  const { rail } = busWith(stonyxClient({ url, authKey: KEY, encryption: false, receive: ['hello'] }));
  expect(await rail.waitFor('hello', 30_000)).toBe('welcome');
});

test('a socket that fails to connect and never closes is tried again', async () => {
  let made = 0;
  class WebSocket {
    constructor() {
      made++;
      queueMicrotask(() => this.onerror({ message: 'No route' }));
    }
    close() {}
  }
  const limits = { authTime: 2 ** 30 };
  const options = { authKey: KEY, encryption: false, WebSocket, limits, reconnect: { minDelay: 1 } };
  const { heard, errors } = busWith(stonyxClient({ url: 'ws://127.0.0.1:1', ...options }));
  await until(() => expect(made).toBeGreaterThan(1));
  expect([heard('rail.socket.close')[0], errors()]).toEqual([{ code: 1006, reason: 'No route' }, []]);
});

test('an encrypted auth reply without a session key is a refusal', async () => {
  const reply = encrypt('{"request":"auth","response":"success"}', globalKeyOf(KEY));
  const { url } = await stockServer({ encryption: true, handlers: { auth: (_, { socket }) => socket.send(reply) } });
  const { heard } = busWith(stonyxClient({ url, authKey: KEY }));
  await until(() => expect(heard('rail.error')[0].error).toMatch(/no session key/));
});

test.for([
  [undefined, 'authKey'],
  [{ authKey: undefined }, 'no default key'],
  [{ url: 'http://127.0.0.1' }, 'url'],
  [{ encryption: 'true' }, 'encryption'],
  [{ authData: 'token' }, 'authData'],
  [{ send: 'chat.*' }, 'send'],
  [{ receive: ['heartBeat'] }, 'reserves'],
  [{ limits: { frameByte: 1 } }, 'limits.frameByte'],
  [{ reconnect: { minDelay: -1 } }, 'reconnect.minDelay'],
])('a bad option is refused by name (%#)', ([options, text]) => {
  expect(() => stonyxClient(options && { url: 'ws://127.0.0.1:1', authKey: KEY, ...options })).toThrow(text);
});
