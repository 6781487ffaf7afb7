import * as crypto from 'node:crypto';
import type { AddressInfo } from 'node:net';
import type { Rail } from '../../index.js';
import { checkOption } from '../../util/option-checks.js';
import { createWebSocketListener, type WebSocketListener } from '../../net/server/listener.js';
import { originRefusal } from '../../net/server/origin.js';
// For the types of the status events.
import '../../socket/server/types.js';
import { checkSynchronous, passes } from '../../net/server/guard-results.js';
import { nodeCipher } from '../protocol/cipher.js';
import { CLOSE } from '../protocol/close-codes.js';
import { mayCross } from '../protocol/settings.js';
import { Connection, maxPayloadOf } from './connection.js';
import { Hub } from './hub.js';
import {
  settleServer,
  type ServerSettings,
  type StonyxPeer,
  type StonyxServer,
  type StonyxServerOptions,
} from './options.js';

export type { StonyxPeer, StonyxServer, StonyxServerLimits, StonyxServerOptions } from './options.js';

/** The life of the server from one attach to its detach. */
function start(rail: Rail, settings: ServerSettings, signal: AbortSignal) {
  const { name, port, host, authKey, encryption, origins, heartbeat, limits, isAccepted } = settings;
  const hub = new Hub(rail, settings, signal);
  const connections = new Set<Connection>();
  let listener: WebSocketListener | undefined;
  let pings: ReturnType<typeof setInterval> | undefined;

  async function listen(): Promise<void> {
    const { derive, key } = nodeCipher(crypto);
    const secret = encryption ? { globalKey: key(await derive(authKey)), key } : undefined;
    const shared = { secret, limits, isAccepted };
    listener = createWebSocketListener(
      { port, host, limits: { ...limits, frameBytes: maxPayloadOf(shared) } },
      (socket, request, stranger) => {
        const owner = hub.ownerOf(() => connection, request, stranger);
        const connection: Connection = new Connection(socket, shared, owner);
        connections.add(connection);
        void connection.gone.then(() => connections.delete(connection));
        const refusal = originRefusal(request, origins);
        if (!refusal) return;
        // By a close, since a page cannot tell a failed upgrade from an outage.
        connection.close(CLOSE.refused, 'Origin not allowed');
        hub.refused(refusal.message, refusal);
      },
      (cause) => rail.reportError(name, 'listen', cause),
      (reason) => hub.refused(reason),
    );
    await listener.start();
    pings = setInterval(() => connections.forEach((connection) => connection.ping()), heartbeat);
  }

  const listening = listen();
  return {
    hub,
    listening,
    port: () => (listener?.http.address() as AddressInfo | null | undefined)?.port,
    async stop(): Promise<void> {
      // A failure to listen has been reported by `connect`.
      await listening.catch(() => {});
      clearInterval(pings);
      const closed = listener?.stop();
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
      const subject = 'The function given to sendTo';
      checkSynchronous(subject, target);
      const isTarget = (peer: StonyxPeer<any>) =>
        typeof target === 'string' ? peer.id === target : passes(subject, target(peer));
      return running?.hub.sendTo(isTarget, event, data) ?? 0;
    },
    connect: (rail, { signal }) => (running = start(rail, settings, signal)).listening,
    disconnect() {
      const stopping = running?.stop();
      running = undefined;
      return stopping;
    },
  };
}
