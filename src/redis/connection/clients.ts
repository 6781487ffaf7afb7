/** Gives ioredis and node-redis the same small interface. */
import { RailError } from '../../index.js';
import type { RedisClient } from '../types.js';
import { ignore } from '../../util/values.js';

export interface ClientConnection {
  opened: Promise<unknown>;
  call(command: string[]): Promise<any>;
  destroy(): void;
}

export interface RedisDialer {
  /** Opens a connection that never reconnects or resends, because only Rail knows which commands are safe to repeat. */
  dial(): ClientConnection;
  /** The client's `keyPrefix`. Rail adds it itself, because clients differ in which commands they add it to. */
  prefix: string;
  /** Whether this client drops the prefix, so that Rail 0.1, which relied on it, may have stored unprefixed keys. */
  hadNoPrefix?: boolean;
}

function dialIoredis(client: any): ClientConnection {
  const own = client.duplicate({
    keyPrefix: '',
    lazyConnect: true,
    retryStrategy: null,
    reconnectOnError: null,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    enableAutoPipelining: false,
    disconnectTimeout: 0,
    // These timeouts would interrupt a blocking read.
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

function dialNodeRedis(client: any): ClientConnection {
  // Destroying the client does not close a socket that is still connecting. Node 14 has no `AbortController`.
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
      // The method is `disconnect` before node-redis 5. Before version 6, both methods fail on a closed client.
      if (own.isOpen) Promise.resolve(own.destroy ? own.destroy() : own.disconnect()).catch(ignore);
      controller?.abort();
    },
  };
}

/** Up to 5.8, ioredis finds no keys in a command whose name is in upper case. */
function ignoresPrefix(client: any): boolean {
  // This stand-in for the client returns the command that was built, instead of sending it.
  const probe = { options: { keyPrefix: 'any' }, sendCommand: (command: unknown) => command };
  try {
    return client.call.call(probe, 'XLEN', 'key').args[0] === 'key';
  } catch {
    return false;
  }
}

function refusalOf(client: any): string | undefined {
  if (client?.isCluster || client?.masters) return 'Redis Cluster is not supported. Pass a client for one server';
  // These two kinds of client resend a failed command to another server, which is not safe for every command.
  if (typeof client?.getSentinelNode === 'function') {
    return "node-redis's createSentinel is not supported. Pass an ioredis client with 'sentinels'";
  }
  if (client?._mgr) return "node-redis's multi-database client is not supported. Pass a client for one server";
  const isClient = typeof client?.duplicate === 'function' && typeof (client.call ?? client.sendCommand) === 'function';
  if (!isClient) return 'The first argument must be an ioredis or node-redis client';
}

export function dialerOf(redis: RedisClient): RedisDialer {
  const client = redis as any;
  const refusal = refusalOf(client);
  if (refusal) throw new RailError('INVALID_OPTION', refusal);
  const prefix = `${client.options?.keyPrefix ?? ''}`;
  if (typeof client.call !== 'function') return { dial: () => dialNodeRedis(client), prefix };
  return { dial: () => dialIoredis(client), prefix, hadNoPrefix: !!prefix && ignoresPrefix(client) };
}
