import type { AddressInfo } from 'node:net';
import { RailError } from '../../index.js';
import { isReserved, listen } from '../../shared/crossing.js';
import { only } from './entries.js';
import { Hub } from './hub.js';
import { settingsOf } from './settings.js';
import type { SocketServer, SocketServerOptions } from './types.js';

/** A module that joins this bus to those of its `socketClient`s. `rail.ready()` waits until it listens. */
export function socketServer<User = any>(options: SocketServerOptions<User>): SocketServer<User> {
  const settings = settingsOf(options);
  const { name } = settings;
  let hub: Hub | undefined;
  let stopped: Promise<unknown> | undefined;

  function stop(): Promise<void> | undefined {
    const stopping = hub?.stop();
    hub = undefined;
    stopped = stopping?.catch(() => {}) ?? stopped;
    return stopping;
  }

  return {
    name,
    get port() {
      return ((settings.server ?? hub?.listener.http)?.address() as AddressInfo | null | undefined)?.port;
    },
    get peers() {
      return [...(hub?.connections ?? [])].flatMap(({ session }) => session?.peer ?? []);
    },

    sendTo(target, event, data = {}) {
      if (typeof event !== 'string' || isReserved(event)) {
        throw new RailError('INVALID_NAME', `sendTo takes an event name outside rail.*, got '${String(event)}'`);
      }
      if (typeof target !== 'function' && (typeof target !== 'string' || !/^\S+$/.test(target))) {
        throw new RailError('INVALID_OPTION', 'sendTo takes a peer id, or a function that picks peers');
      }
      if (!hub) throw new RailError('CLOSED', `'${event}' was not sent: '${name}' is not attached`);
      const peerIds =
        typeof target === 'string'
          ? [target]
          : [...hub.sessions.all.values()].flatMap(({ peer }) => (target(peer) ? peer.id : []));
      try {
        if (peerIds.length) void hub.publish(event, data, undefined, only(peerIds));
      } catch (cause) {
        hub.report(event, cause);
      }
    },

    async connect(rail) {
      if (hub) throw new RailError('DUPLICATE_MODULE', `'${name}' is attached to another bus`);
      const own = (hub = new Hub(rail, settings));
      listen(rail, settings.publish, (data, meta) => {
        if (meta.kind === 'request') return;
        const stored = own.publish(meta.event, data, meta);
        // Only `emitAsync` can wait for it, and `emit` would pay for a promise each time.
        return meta.kind === 'emitAsync' ? stored : undefined;
      });
      // A client's next message waits until this one is through any asynchronous middleware, which shows here.
      listen(rail, settings.accept, (_, { origin, id, peer }) => {
        if (origin === name) own.sessions.all.get(peer?.id)?.inbox.arrive(id);
      });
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
    disconnect: stop,
  };
}
