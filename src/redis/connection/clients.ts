/** ioredis and node-redis behind one face. */
import { RailError } from '../../index.js';
import type { RedisClient } from '../types.js';

export interface Connection {
  opened: Promise<unknown>;
  call(command: string[]): Promise<any>;
  destroy(): void;
}

export interface Dialer {
  /** Opens a connection that neither reconnects nor resends: only Rail knows which commands are safe to repeat. */
  dial(): Connection;
  /** What goes before each key. Rail puts it there, since clients differ in which commands they do that for. */
  prefix: string;
  /** Whether the first release, which left that to this client, stored its keys without the prefix. */
  hadNoPrefix?: boolean;
}

const ignore = (): void => {};

function dialIoredis(client: any): Connection {
  const own = client.duplicate({
    keyPrefix: '',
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
    legacyMode: false,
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

/** Up to 5.8, ioredis finds no keys in a command whose name is in upper case. */
function ignoresPrefix(client: any): boolean {
  // The command is built, and handed back in place of being sent.
  const probe = { options: { keyPrefix: 'any' }, sendCommand: (command: unknown) => command };
  try {
    return client.call.call(probe, 'XLEN', 'key').args[0] === 'key';
  } catch {
    return false;
  }
}

function refusalOf(client: any): string | undefined {
  if (client?.isCluster || client?.masters) return 'Redis Cluster is not supported. Pass a client for one server';
  // These two retry a command on another server, where only Rail may decide to.
  if (typeof client?.getSentinelNode === 'function') {
    return "node-redis's createSentinel is not supported. Pass an ioredis client with 'sentinels'";
  }
  if (client?._mgr) return "node-redis's multi-database client is not supported. Pass a client for one server";
  const isClient = typeof client?.duplicate === 'function' && typeof (client.call ?? client.sendCommand) === 'function';
  if (!isClient) return 'The first argument must be an ioredis or node-redis client';
}

export function dialerOf(redis: RedisClient): Dialer {
  const client = redis as any;
  const refusal = refusalOf(client);
  if (refusal) throw new RailError('INVALID_OPTION', refusal);
  const prefix = `${client.options?.keyPrefix ?? ''}`;
  if (typeof client.call !== 'function') return { dial: () => dialNodeRedis(client), prefix };
  return { dial: () => dialIoredis(client), prefix, hadNoPrefix: !!prefix && ignoresPrefix(client) };
}
