import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { createAdaptorServer } from '@hono/node-server';
import { Hono } from 'hono';
import { getMimeType } from 'hono/utils/mime';
import { Rail } from 'rail-bus';
import { socketServer } from 'rail-bus/socket/server';
import { COMMAND_NAMES, handleCommands, type Commands } from './commands.js';
import { createLists, feed } from './lists.js';
import { authenticate, sessionRoutes } from './sessions.js';

/** Serves the page's `files` by path, the sign-in routes and the socket. Resolves with the port. */
export async function start(files: Map<string, string>, port: number): Promise<number> {
  const app = new Hono();
  const server = createAdaptorServer(app);
  const sockets = socketServer({ server, path: '/rail', authenticate, accept: COMMAND_NAMES });

  app.route('/', sessionRoutes(sockets)).get('*', (context) => {
    const path = context.req.path === '/' ? '/index.html' : context.req.path;
    const file = files.get(path);
    return file ? context.body(file, 200, { 'content-type': getMimeType(path)! }) : context.notFound();
  });

  const rail = new Rail<Commands>();
  handleCommands(rail);
  await rail.attach(feed).attach(sockets).attach(createLists(sockets)).ready();

  await once(server.listen(port, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}
