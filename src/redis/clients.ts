/** ioredis and node-redis behind one face. */
import { RailError } from '../index.js';
import type { RedisClient } from './types.js';

export interface Connection {
  opened: Promise<unknown>;
  call(command: string[]): Promise<any>;
  destroy(): void;
}

export interface Dialer {
  /** Opens a connection that neither reconnects nor resends: only Rail knows which commands are safe to repeat. */
  dial(): Connection;
  /** What goes before each key, unless the client puts it there itself. */
  prefix: string;
}

const ignore = (): void => {};

function dialIoredis(client: any): Connection {
  const own = client.duplicate({
    lazyConnect: true,
    retryStrategy: null,
    reconnectOnError: null,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    enableAutoPipelining: false,
    disconnectTimeout: 0,
    // These would cut a blocking read short.
    commandTimeout: undefined,
    socketTimeout: undefined,
  });
  // A failed `connect` says only that the connection is closed; the reason comes as an event.
  let reason: unknown;
  own.on('error', (cause: unknown) => (reason ??= cause));
  return {
    opened: own.connect().catch((cause: unknown) => Promise.reject(reason ?? cause)),
    call: ([name, ...parts]) => own.call(name, parts),
    destroy: () => own.disconnect(),
  };
}

function dialNodeRedis(client: any): Connection {
  // Destroying the client does not reach a socket that is still connecting. Node 14 has no signals.
  const controller = typeof AbortController === 'function' ? new AbortController() : undefined;
  const own = client.duplicate({
    socket: {
      ...client.options?.socket,
      reconnectStrategy: false,
      socketTimeout: undefined,
      signal: controller?.signal,
    },
    commandOptions: { timeout: undefined },
    clientSideCache: undefined,
    pingInterval: undefined,
  });
  own.on('error', ignore);
  return {
    opened: own.connect(),
    call: (command) => own.sendCommand(command),
    destroy() {
      // Before version 5 it is `disconnect`, and before version 6 either fails on a client that has closed.
      if (own.isOpen) Promise.resolve(own.destroy ? own.destroy() : own.disconnect()).catch(ignore);
      controller?.abort();
    },
  };
}

export function dialerOf(redis: RedisClient): Dialer {
  const client = redis as any;
  if (client?.isCluster || client?.masters) {
    throw new RailError('INVALID_OPTION', 'Redis Cluster is not supported. Pass a client for one server');
  }
  if (typeof client?.duplicate === 'function') {
    if (typeof client.call === 'function') return { dial: () => dialIoredis(client), prefix: '' };
    if (typeof client.sendCommand === 'function') {
      return { dial: () => dialNodeRedis(client), prefix: `${client.options?.keyPrefix ?? ''}` };
    }
  }
  throw new RailError('INVALID_OPTION', 'The first argument must be an ioredis or node-redis client');
}
