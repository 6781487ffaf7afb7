import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { createServer as createVite } from 'vite';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { listen } from '../support/machine.js';
import { startClient, startServer, until } from './support.js';

async function startHttp() {
  const http = createServer();
  onTestFinished(() => void http.close().closeAllConnections());
  return { http, port: await listen(http) };
}

async function firstMessage(...args) {
  const socket = new WebSocket(...args);
  const [data] = await once(socket, 'message');
  socket.terminate();
  return `${data}`;
}

/** Each attaches to an HTTP server, and returns a check that its own clients are served. */
const NEIGHBOURS = {
  'socket.io'(http, port) {
    // It answers in a later turn, as with a session store.
    const server = new Server(http, { allowRequest: (_, done) => setTimeout(done, 5, null, true) });
    server.on('connection', (socket) => socket.on('double', (n, reply) => reply(2 * n)));
    onTestFinished(() => void server.engine.close());
    return async () => {
      for (const transports of [['websocket'], ['polling', 'websocket']]) {
        const socket = io(`http://127.0.0.1:${port}`, { transports, forceNew: true });
        await until(() => socket.connected && socket.io.engine.transport.name).toBe('websocket');
        expect(await socket.emitWithAck('double', 4)).toBe(8);
        socket.close();
      }
    };
  },
  async Vite(http, port) {
    const root = mkdtempSync(join(tmpdir(), 'rail-vite-'));
    const server = { middlewareMode: true, watch: null, hmr: { server: http } };
    const vite = await createVite({ root, configFile: false, logLevel: 'silent', server });
    onTestFinished(() => vite.close().then(() => rmSync(root, { recursive: true })));
    return async () => expect(await firstMessage(`ws://127.0.0.1:${port}/`, 'vite-hmr')).toContain('connected');
  },
  "an application's own WebSocket route"(http, port) {
    const sockets = new WebSocketServer({ noServer: true });
    http.on('upgrade', async (request, stream, head) => {
      await null;
      if (request.url === '/own') sockets.handleUpgrade(request, stream, head, (socket) => socket.send('own'));
    });
    return async () => expect(await firstMessage(`ws://127.0.0.1:${port}/own`)).toBe('own');
  },
};

const CASES = Object.keys(NEIGHBOURS).flatMap((name) => [
  [name, 'before', undefined, '/'],
  [name, 'after', undefined, '/events'],
  [name, 'before', '/rail', '/rail'],
  [name, 'after', '/rail', '/rail'],
]);

test.for(CASES)('with %s attached %s it, and the path %s, both serve their clients', async (row) => {
  const [name, order, path, dialled] = row;
  const { http, port } = await startHttp();
  let check = order === 'before' && (await NEIGHBOURS[name](http, port));
  const far = await startServer({ server: http, path });
  check ||= await NEIGHBOURS[name](http, port);
  far.rail.handle('up.double', (n) => 2 * n);

  const near = await startClient(port, { path: dialled });
  await until(() => near.client.state).toBe('open');
  await check();
  expect(await near.rail.request('up.double', 21, { timeout: 40_000 })).toBe(42);
  expect([far.errors, far.joins.length]).toEqual([[], 1]);
});

test("a library that answers for Rail's path too is reported, and nothing crashes", async () => {
  const { http, port } = await startHttp();
  new WebSocketServer({ server: http }).on('connection', (socket) => socket.send('mine'));
  const far = await startServer({ server: http, path: '/rail' });
  expect(await firstMessage(`ws://127.0.0.1:${port}/rail`)).toBe('mine');
  expect(far.errors).toMatchObject([{ code: 'INVALID_OPTION', message: expect.stringContaining("for '/rail'") }]);
});
