import * as crypto from 'node:crypto';
import type { AddressInfo } from 'node:net';
import type { Rail } from '../../index.js';
import { checkOption } from '../../util/option-checks.js';
import { withTimeout } from '../../util/time.js';
import type { DrainingModule } from '../../internal/core-hooks.js';
import { BEFORE_CLOSE } from '../../internal/symbols.js';
import { BufferBudget } from '../../net/server/buffer-budget.js';
import { createWebSocketListener, type WebSocketListener } from '../../net/server/listener.js';
import { originRefusal } from '../../net/server/origin.js';
// This import declares the types of the `rail.socket.*` events.
import '../../socket/server/types.js';
import { checkSynchronous, passes } from '../../net/server/guard-results.js';
import { nodeCipher } from '../protocol/cipher.js';
import { CLOSE } from '../protocol/close-codes.js';
import { isSendable } from '../protocol/settings.js';
import { StonyxServerConnection, maxPayloadOf } from './connection.js';
import { StonyxHub } from './hub.js';
import {
  serverSettings,
  type StonyxServerSettings,
  type StonyxPeer,
  type StonyxServer,
  type StonyxServerOptions,
} from './options.js';

export type { StonyxPeer, StonyxServer, StonyxServerLimits, StonyxServerOptions } from './options.js';

/** Runs the server from one attach to the matching detach. */
function start(rail: Rail, settings: StonyxServerSettings) {
  const { name, port, host, authKey, encryption, origins, heartbeat, limits, isAccepted } = settings;
  const hub = new StonyxHub(rail, settings);
  const connections = new Set<StonyxServerConnection>();
  let listener: WebSocketListener | undefined;
  let pings: ReturnType<typeof setInterval> | undefined;

  async function listen(): Promise<void> {
    const { derive, key } = nodeCipher(crypto);
    const secret = encryption ? { globalKey: key(await derive(authKey)), key } : undefined;
    const buffers = new BufferBudget(Infinity, limits.totalBufferBytes);
    const shared = { secret, limits, isAccepted, buffers, runningTotal: { bytes: 0 } };
    listener = createWebSocketListener(
      { port, host, limits: { ...limits, frameBytes: maxPayloadOf(shared) } },
      (socket, request, pendingConnection) => {
        const callbacks = hub.callbacksFor(() => connection, request, pendingConnection);
        const connection: StonyxServerConnection = new StonyxServerConnection(socket, shared, callbacks);
        connections.add(connection);
        void connection.gone.then(() => connections.delete(connection));
        const refusal = originRefusal(request, origins);
        if (!refusal) return;
        // The refusal is a close code, because a page cannot tell a failed upgrade from an outage.
        connection.close(CLOSE.refused, 'Origin not allowed');
        hub.refused(refusal.message, refusal);
      },
      (cause) => rail.reportError(name, 'listen', cause),
      (reason) => hub.refused(reason),
    );
    await listener.start();
    pings = setInterval(() => connections.forEach((connection) => connection.ping()), heartbeat);
  }

  /** Each connection closes as soon as its own messages are answered, so that its client stops sending more. */
  async function stop(): Promise<void> {
    // A failure to listen has been reported by `connect`.
    await listening.catch(() => {});
    clearInterval(pings);
    const closed = listener?.stop();
    const close = (connection: StonyxServerConnection): void => connection.close(CLOSE.goingAway, 'Server closing');
    const drains = [...connections].map((connection) => connection.drain().then(() => close(connection)));
    await withTimeout<unknown>(Promise.all([...drains, ...hub.running]), limits.drainTime, () => {});
    hub.isClosed = true;
    connections.forEach(close);
    await Promise.all([closed, ...[...connections].map(({ gone }) => gone)]);
  }

  const listening = listen();
  let stopping: Promise<void> | undefined;
  return {
    hub,
    listening,
    port: () => (listener?.http.address() as AddressInfo | null | undefined)?.port,
    stop: () => (stopping ??= stop()),
  };
}

/**
 * Returns a module that serves Stonyx socket clients. `rail.ready()` resolves once it is listening.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { stonyxServer } from 'rail-bus/stonyx/server';
 *
 * declare const authKey: string;
 *
 * const rail = new Rail().attach(stonyxServer({ authKey, accept: ['scanGames'] }));
 * rail.handle('scanGames', () => ['Chess']);
 * await rail.ready();
 * ```
 */
export function stonyxServer<User = any>(options: StonyxServerOptions<User>): StonyxServer<User> {
  const settings = serverSettings(options);
  let running: ReturnType<typeof start> | undefined;
  const server: StonyxServer<User> & DrainingModule = {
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
        typeof event === 'string' && isSendable(event),
        'event',
        "a name outside rail.*, 'auth' and 'heartBeat'",
      );
      const subject = 'The function given to sendTo';
      checkSynchronous(subject, target);
      const isTarget = (peer: StonyxPeer<any>) =>
        typeof target === 'string' ? peer.id === target : passes(subject, target(peer));
      return running?.hub.sendTo(isTarget, event, data) ?? 0;
    },
    connect: (rail) => (running = start(rail, settings)).listening,
    [BEFORE_CLOSE]: () => (running?.hub.running.size ? running.stop() : undefined),
    disconnect() {
      const stopping = running?.stop();
      running = undefined;
      return stopping;
    },
  };
  return server;
}
