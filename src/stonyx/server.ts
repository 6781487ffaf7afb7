import * as crypto from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { WebSocketServer } from 'ws';
import type { Rail } from '../index.js';
import { checkOption } from '../shared/options.js';
import { nodeCipher } from './cipher.js';
import { CLOSE } from './close-codes.js';
import { Connection, maxPayloadOf } from './connection.js';
import { Hub } from './hub.js';
import { settleServer, type ServerSettings, type StonyxServer, type StonyxServerOptions } from './server-options.js';
import { mayCross } from './settings.js';
import './status.js';

export type { StonyxPeer, StonyxServer, StonyxServerLimits, StonyxServerOptions } from './server-options.js';

function isOriginAllowed({ headers: { origin, host } }: IncomingMessage, origins: readonly string[]): boolean {
  return (
    origin === undefined ||
    [origin, '*'].some((one) => origins.includes(one)) ||
    origin.replace(/^https?:\/\//, '') === host
  );
}

/** The life of the server from one attach to its detach. */
function start(rail: Rail, settings: ServerSettings, signal: AbortSignal) {
  const { name, port, host, authKey, encryption, origins, heartbeat, limits, isAccepted } = settings;
  const hub = new Hub(rail, settings, signal);
  const connections = new Set<Connection>();
  const http = createServer((_, response) => response.writeHead(426, { connection: 'close' }).end());
  let sockets: WebSocketServer | undefined;
  let pings: ReturnType<typeof setInterval> | undefined;

  async function listen(): Promise<void> {
    const { derive, key } = nodeCipher(crypto);
    const secret = encryption ? { globalKey: key(await derive(authKey)), key } : undefined;
    const shared = { secret, limits, isAccepted };
    sockets = new WebSocketServer({
      server: http,
      maxPayload: maxPayloadOf(shared),
      verifyClient: ({ req }, answer) => answer(isOriginAllowed(req, origins), 403),
    });
    sockets.on('connection', (socket, request) => {
      const owner = hub.ownerOf(() => connection, request);
      const connection: Connection = new Connection(socket, shared, owner);
      connections.add(connection);
      void connection.gone.then(() => connections.delete(connection));
    });
    http.listen(port, host);
    await once(sockets, 'listening');
    sockets.on('error', (cause) => rail.reportError(name, 'listen', cause));
    pings = setInterval(() => connections.forEach((connection) => connection.ping()), heartbeat);
  }

  const listening = listen();
  return {
    hub,
    listening,
    port: () => (http.address() as AddressInfo | null)?.port,
    async stop(): Promise<void> {
      // A failure to listen has been reported by `connect`.
      await listening.catch(() => {});
      clearInterval(pings);
      sockets?.close();
      const closed = new Promise<unknown>((resolve) => http.close(resolve));
      // A connection that never asks for an upgrade would hold the port.
      http.closeAllConnections?.();
      for (const connection of connections) connection.close(CLOSE.goingAway, 'Server closing');
      await Promise.all([closed, ...[...connections].map(({ gone }) => gone)]);
    },
  };
}

/** A module that serves Stonyx socket clients. `rail.ready()` resolves once it listens. */
export function stonyxServer<User = any>(options: StonyxServerOptions<User>): StonyxServer<User> {
  const settings = settleServer(options);
  let running: ReturnType<typeof start> | undefined;
  return {
    name: settings.name,
    get port() {
      return running?.port();
    },
    get peers() {
      return [...(running?.hub.peers.keys() ?? [])];
    },
    sendTo(target, event, data = {}) {
      checkOption(typeof target === 'string' || typeof target === 'function', 'target', 'a peer id or a function');
      checkOption(
        typeof event === 'string' && mayCross(event),
        'event',
        "a name outside rail.*, 'auth' and 'heartBeat'",
      );
      return running?.hub.sendTo(typeof target === 'string' ? ({ id }) => id === target : target, event, data) ?? 0;
    },
    connect: (rail, { signal }) => (running = start(rail, settings, signal)).listening,
    disconnect() {
      const stopping = running?.stop();
      running = undefined;
      return stopping;
    },
  };
}
