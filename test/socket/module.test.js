import { once } from 'node:events';
import express from 'express';
import fastify from 'fastify';
import http2 from 'node:http2';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { socketClient } from '../../src/socket/index.js';
import { socketServer } from '../../src/socket/server/index.js';
import { freePort } from '../support/machine.js';
import { createBus, openRaw, startClient, startPair, startServer, until } from './support.js';

const hosts = {
  async express() {
    const server = express()
      .get('/', (_, response) => response.send('page'))
      .listen(0, '127.0.0.1');
    await once(server, 'listening');
    return server;
  },
  async fastify() {
    const app = fastify().get('/', () => 'page');
    await app.listen({ port: 0, host: '127.0.0.1' });
    return app.server;
  },
};

describe('the server', () => {
  test.for(Object.keys(hosts))('shares an HTTP server with %s, and leaves it as it was', async (host) => {
    const server = await hosts[host]();
    onTestFinished(() => server.close().closeAllConnections());
    const [one, two] = await Promise.all(['/one', '/two'].map((path) => startServer({ server, path })));
    (await startClient(one.port, { path: '/two?x' })).rail.emit('up.a', 1);
    await until(() => [one.up, two.up]).toEqual([[], [1]]);
    const [error] = await once(new WebSocket(`ws://127.0.0.1:${one.port}/three`), 'error');
    expect(error.message).toContain('404');
    await Promise.all([one.rail.close(), two.rail.close()]);
    expect(server.listenerCount('upgrade')).toBe(0);
    expect(await (await fetch(`http://127.0.0.1:${one.port}`)).text()).toBe('page');
  });

  test('a port in use fails the attach', async () => {
    const { port } = await startServer();
    await expect(startServer({ port })).rejects.toThrow('EADDRINUSE');
  });

  test('it can be detached and attached again at once, on the same port', async () => {
    const { far, near } = await startPair({ port: await freePort() });
    far.rail.detach('socket-server');
    await far.rail.attach(far.server).ready();
    await until(() => near.gaps.length).toBe(1);
    near.rail.emit('up.a', 1);
    await until(() => far.up).toEqual([1]);
  });

  test('it speaks version 1 as documented, and refuses any other', async () => {
    const far = await startServer();
    far.rail.handle('up.ask', (n) => n + 1);
    const raw = await openRaw(far.port);
    raw.socket.send('[["hello",{"version":1,"auth":"ann"}]]');
    await until(() => raw.frames.length).toBe(1);
    far.rail.emit('down.a', { n: 1 }, { id: 'e1' });
    await until(() => raw.frames.length).toBe(2);
    raw.socket.send('[["emit",1,"up.a",{}],["ask",2,"up.ask",1],["emit",3,"no",{}]]');
    await until(() => raw.messages('ack').pop()).toEqual(['ack', 3]);
    expect(raw.frames[0].replace(/[\da-f.]{16,}/g, '…')).toBe(
      '[["welcome",{"session":"…","epoch":"…","offset":"0","resumed":false,"frameBytes":1048576,"unackedBytes":4194304,"depth":128,"silence":25000}]]',
    );
    expect(raw.frames[1]).toBe('[["event","e1","down.a",{"n":1}],["at","1"]]');
    expect(raw.frames[2]).toContain('["reply",2,2]');
    expect(raw.frames[2]).toContain(`["fail",3,{"code":"NOT_ACCEPTED","message":"The server does not accept 'no'"}]`);

    const future = await openRaw(far.port);
    future.send(['hello', { version: 2 }]);
    expect(await future.closed).toEqual({ code: 4426, reason: 'This server speaks version 1' });
  });
});

describe('the client', () => {
  test('it is ready without a server, and delivers once there is one', async () => {
    const port = await freePort();
    const near = await startClient(port);
    expect(near.client.state).toBe('connecting');
    near.rail.emit('up.a', 1);
    const far = await startServer({ port });
    await until(() => far.up).toEqual([1]);
  });

  test('its attempts back off, with jitter', async () => {
    const times = [];
    class Failing {
      constructor() {
        times.push(performance.now());
        queueMicrotask(() => this.onclose({ code: 1006 }));
      }
      close() {}
    }
    await startClient(1, { WebSocket: Failing, reconnect: { minDelay: 10, maxDelay: 80 } });
    await until(() => times.length).toBeGreaterThan(5);
    [5, 10, 20, 40, 40].forEach((least, index) => expect(times[index + 1] - times[index]).toBeGreaterThan(least - 2));
  });

  test('a server that cannot be reached is reported once, however many attempts fail', async () => {
    let attempts = 0;
    class Counting extends WebSocket {
      count = ++attempts;
    }
    const near = await startClient(await freePort(), { WebSocket: Counting });
    await until(() => attempts).toBeGreaterThan(3);
    expect(near.closes).toMatchObject([{ code: 1006 }]);
  });

  test('a wrong path and a failed TLS handshake are named in the reason', async () => {
    const { port } = await startServer({ path: '/rail' });
    expect((await startClient(port, { path: '/wrong' })).closes).toEqual([
      { code: 1006, reason: 'Cannot connect: Unexpected server response: 404' },
    ]);
    expect((await startClient(port, { url: `wss://127.0.0.1:${port}` })).closes[0].reason).toMatch(/SSL|TLS/);
  });

  test('a lasting cause that appears during an outage is announced once', async () => {
    const { near } = await startPair();
    near.proxy.targetPort = (await startServer({ path: '/moved' })).port;
    near.proxy.cut();
    await until(() => near.proxy.connections).toBeGreaterThan(4);
    expect(near.closes.map(({ reason }) => reason.includes('404'))).toEqual([false, true]);
  });

  test('with reconnect: false, a lost connection closes the client', async () => {
    const { near } = await startPair({}, { reconnect: false });
    near.proxy.cut();
    await until(() => near.client.state).toBe('closed');
    await expect(near.rail.request('up.a')).rejects.toMatchObject({ code: 'NOT_SENT' });
  });

  test('detaching it while offline reports the events that were still queued', async () => {
    const near = await startClient(await freePort());
    near.rail.emit('up.a');
    near.rail.detach('socket');
    expect([near.client.state, near.errors]).toMatchObject(['closed', [{ code: 'NOT_SENT' }]]);
  });

  test('it can be detached while it connects, or from its own listener', async () => {
    const { far, near } = await startPair();
    const { rail, errors } = createBus();
    await rail.attach(socketClient({ url: `ws://127.0.0.1:${far.port}` })).close();
    near.rail.on('down.a', () => near.rail.detach('socket'));
    for (const n of [1, 2]) far.rail.emit('down.a', n);
    await until(() => far.leaves.length).toBe(1);
    expect([near.down, near.errors, errors, far.server.peers]).toEqual([[1], [], [], []]);
  });
});

describe('options', () => {
  const server = (options) => () => socketServer({ port: 0, authenticate: () => true, ...options });
  const client = (options) => () => socketClient({ url: 'ws://localhost', ...options });

  test.for([
    ['authenticate', () => socketServer()],
    ['port', server({ port: undefined })],
    ['port', server({ port: 70_000 })],
    ['server', server({ port: undefined, server: express() })],
    ['path', server({ path: 'rail' })],
    ['publish', server({ publish: ['rail.error'] })],
    ['origins', server({ origins: ['https://app.example/'] })],
    ['limits.frameByte', server({ limits: { frameByte: 1 } })],
    ['heartbeat.interval', server({ heartbeat: { interval: NaN } })],
    ['log', server({ log: {} })],
    ['url', () => socketClient()],
    ['url', client({ url: 'localhost:3000' })],
    ['send', client({ send: [1] })],
    ['reconnect.minDelay', client({ reconnect: { minDelay: -1 } })],
  ])('a bad %s is named', ([name, create]) => expect(create).toThrow(`Option '${name}' must be`));
});

test('an HTTP/2 server is refused unless it speaks HTTP/1.1 too', () => {
  const share = (server) => socketServer({ server, authenticate: () => true });
  for (const server of [http2.createServer(), http2.createSecureServer()]) {
    expect(() => share(server)).toThrow('allowHTTP1');
  }
  expect(share(http2.createSecureServer({ allowHTTP1: true })).name).toBe('socket-server');
});
