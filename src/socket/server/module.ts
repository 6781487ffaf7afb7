import type { AddressInfo } from 'node:net';
import { RailError } from '../../index.js';
import { isReserved } from '../../delivery/event-filter.js';
import type { ExtensibleServer } from '../../internal/socket-extension.js';
import { withDots } from '../protocol.js';
import { SocketHub } from './hub.js';
import type { Extensions } from './connection/extensions.js';
import { settingsOf } from './settings.js';
import type { Peer, SocketServer, SocketServerOptions, PeerTarget } from './types.js';
import { checkSynchronous, passes } from '../../net/server/guard-results.js';
import type { DrainingModule } from '../../internal/core-hooks.js';
import { BEFORE_CLOSE, REGISTER_EXTENSION } from '../../internal/symbols.js';

/**
 * Creates a module that connects this bus to the buses of its `socketClient`s. `rail.ready()` waits until it listens.
 *
 * With `socketServer<User, Events>`, each pattern in `accept` and `publish` must match an event of that map.
 * TypeScript then stops inferring, so name the channels too: `socketServer<User, Events, 'room.{id}'>`.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { socketServer } from 'rail-bus/socket/server';
 *
 * declare function findUser(token: string): Promise<{ id: string; rooms: string[] } | undefined>;
 *
 * const server = socketServer({
 *   port: 3000,
 *   authenticate: findUser,
 *   accept: ['chat.send'],
 *   channels: { 'room.{id}': (peer, { id }) => peer.user.rooms.includes(id) },
 * });
 * await new Rail().attach(server).ready();
 * ```
 */
export function socketServer<User = any, Events extends object = any, Channel extends string = string>(
  options: SocketServerOptions<User, Events, Channel>,
): SocketServer<User> {
  const settings = settingsOf(options as SocketServerOptions);
  const { name } = settings;
  const extensions: Extensions = new Map();
  let hub: SocketHub | undefined;
  let draining: SocketHub | undefined;
  let stopped: Promise<unknown> | undefined;

  function stop(): Promise<void> | undefined {
    const own = hub;
    const stopping = own?.stop();
    hub = undefined;
    // Handlers that are still running may call `sendTo` or `evict`.
    const drained = own?.drain();
    if (drained) draining = own;
    void drained?.then(() => draining === own && (draining = undefined));
    stopped = stopping?.catch(() => {}) ?? stopped;
    return stopping;
  }

  function channelNamed(given: string): string {
    const channel = withDots(`${given}`);
    if (settings.channels.guardOf(channel)) return channel;
    throw settings.channels.unknown(`${given}`);
  }

  /** Runs `action` with the ids of the peers that a target selects, and reports its failure. */
  function withTargetPeers(
    method: string,
    target: PeerTarget,
    subject: string,
    action: (hub: SocketHub, peerIds: string[]) => unknown,
  ): void {
    if (typeof target !== 'function' && (typeof target !== 'string' || !/^\S+$/.test(target))) {
      throw new RailError('INVALID_OPTION', `${method} takes a peer id, or a predicate that selects peers`);
    }
    const predicateName = `The function given to ${method}`;
    checkSynchronous(predicateName, target);
    const own = hub ?? draining;
    if (!own) throw new RailError('CLOSED', `${method} cannot act on '${subject}': '${name}' is not attached`);
    const peerIds =
      typeof target === 'string'
        ? [target]
        : [...own.sessions.all.values()].flatMap(({ peer }) => (passes(predicateName, target(peer)) ? peer.id : []));
    try {
      action(own, peerIds);
    } catch (cause) {
      own.report(subject, cause);
    }
  }

  const server: SocketServer<User> & ExtensibleServer<Peer> & DrainingModule = {
    name,
    get port() {
      return ((settings.server ?? hub?.listener.http)?.address() as AddressInfo | null | undefined)?.port;
    },
    get peers() {
      return [...(hub?.connections ?? [])].map(({ session }) => session.peer as Peer);
    },

    sendTo(target, event, data = {}) {
      if (typeof event !== 'string' || isReserved(event)) {
        throw new RailError('INVALID_NAME', `sendTo takes an event name outside rail.*, got '${String(event)}'`);
      }
      withTargetPeers(
        'sendTo',
        target,
        event,
        ({ publisher }, peerIds) => peerIds.length && publisher.sendTo(peerIds, event, data),
      );
    },

    members(given) {
      const channel = channelNamed(given);
      const peers = hub?.router.membersOf(channel).map(({ peer }) => peer) ?? [];
      // An evicted peer stays in the router until it has received the earlier events.
      return peers.filter(({ id }) => hub!.sessions.all.get(id)?.connection?.membership.has(channel));
    },

    evict(target, given) {
      const channel = channelNamed(given);
      withTargetPeers('evict', target, channel, ({ sessions, publisher }, peerIds) => {
        for (const peerId of peerIds) sessions.all.get(peerId)?.connection?.membership.evict(channel);
        if (peerIds.length) void publisher.evict(peerIds, channel);
        // A predicate cannot be sent to other servers, so they rerun the channel's guard instead.
        if (settings.log && typeof target === 'function') void publisher.review(channel);
      });
    },

    [REGISTER_EXTENSION](key, open) {
      if (extensions.has(key)) throw new RailError('DUPLICATE_MODULE', `'${name}' already has the extension '${key}'`);
      const registration = { open };
      extensions.set(key, registration);
      return () => void (extensions.get(key) === registration && extensions.delete(key));
    },

    async connect(rail) {
      if (hub) throw new RailError('DUPLICATE_MODULE', `'${name}' is attached to another bus`);
      const own = (hub = new SocketHub(rail, settings, extensions));
      own.subscribe();
      try {
        // The port and the log may still be held from the last time that it was attached.
        if (stopped) await stopped;
        if (hub === own) await own.start();
      } catch (cause) {
        // The bus calls no `disconnect` after a failed `connect`.
        if (hub === own) await stop()?.catch(() => {});
        throw cause;
      }
    },
    [BEFORE_CLOSE]: () => hub?.drain(),
    disconnect: stop,
  };
  return server;
}
