import type { IncomingMessage } from 'node:http';
import type { RailModule } from '../../index.js';
import { checkNumber, checkOption, MAX_DELAY } from '../../util/option-checks.js';
import { heapShare } from '../../net/server/budget.js';
import { PENDING_AUTH_LIMITS, resolveLimitAliases, type PendingAuthOptions } from '../../net/server/pending-auth.js';
import { MESSAGE_LIMITS, type MessageLimits } from '../protocol/message.js';
import { checkKeyOptions, limitsOf, checkedFilter, type KeyOptions } from '../protocol/settings.js';

/** An authenticated client. */
export interface StonyxPeer<User = any> {
  readonly id: string;
  /** What `authenticate` returned, or `true` if that option is not given. */
  readonly user: User;
  /** Closes the connection. The client may reconnect. */
  close(): void;
}

/** These limits apply to each connection, except for the totals and the limits on pending connections. */
export interface StonyxServerLimits extends MessageLimits, Partial<PendingAuthOptions> {
  /** How many bytes a client may leave unread before it is disconnected. Default 16 MiB. */
  queueBytes: number;
  /** Messages read each second; a faster client is slowed. Default 10,000. */
  messageRate: number;
  /** Responders running at once; further messages wait. Default 1000. */
  concurrency: number;
  /** Milliseconds to authenticate. Default 10,000. */
  authTime: number;
  /** How long a responder may take, in milliseconds. Default 30,000. */
  replyTime: number;
  /** How long closing waits for running responders, in milliseconds. Default 5000. */
  drainTime?: number;
  /** How many bytes all clients together may leave unread. Default: a quarter of the heap, up to 1 GiB. */
  totalBufferBytes?: number;
  /**
   * The total size of the messages that responders are handling. Above it, each client gets one responder at a time.
   * Default: 1/32 of the heap, because parsed data is larger than its text.
   */
  totalRunningBytes?: number;
}

export interface StonyxServerOptions<User = any> extends KeyOptions {
  /** Default 2667, as in Stonyx. 0 picks a free one. */
  port?: number;
  /** Default `'127.0.0.1'`. */
  host?: string;
  /**
   * Runs for a client with the correct `authKey`, and returns the user. A falsy result or an exception refuses the
   * client. After a database or system error, the client is told to try again instead.
   */
  authenticate?(
    credentials: Record<string, any>,
    request: IncomingMessage,
  ): User | false | null | undefined | PromiseLike<User | false | null | undefined>;
  /** The names that clients may send. Each message arrives as a request, whose result is the reply. Default: none. */
  accept?: readonly string[];
  /** Which of the accepted names arrive by `emit` instead, and get no reply. Default: none. */
  oneWay?: readonly string[];
  /** The events to send to clients. Default: none. */
  publish?: readonly string[];
  /** Decides whether a peer receives an outgoing event. It must be synchronous. */
  allow?(peer: StonyxPeer<User>, event: string, data: any): boolean;
  /** The origins of the pages that may connect, besides the server's own. `'*'` allows any origin. */
  origins?: readonly string[];
  /** Milliseconds between pings. A client that has not answered by the next ping is disconnected. Default 30,000. */
  heartbeat?: number;
  limits?: Partial<StonyxServerLimits>;
  /** The module's name. Default `'stonyx-server'`. */
  name?: string;
}

export interface StonyxServer<User = any> extends RailModule {
  /** The port that it listens on, once ready. */
  readonly port: number | undefined;
  readonly peers: StonyxPeer<User>[];
  /**
   * Sends an event to the peer with this id, or to the peers that match a predicate, and returns how many there were.
   * `allow` applies, but the event need not be listed in `publish`.
   */
  sendTo(target: string | ((peer: StonyxPeer<User>) => boolean), event: string, data?: unknown): number;
}

const defaultLimits = () => ({
  ...MESSAGE_LIMITS,
  ...PENDING_AUTH_LIMITS,
  queueBytes: 2 ** 24,
  messageRate: 10_000,
  concurrency: 1000,
  authTime: 10_000,
  replyTime: 30_000,
  drainTime: 5000,
  totalBufferBytes: heapShare(4),
  totalRunningBytes: heapShare(32),
});

export type ResolvedStonyxLimits = ReturnType<typeof defaultLimits>;

export function serverSettings(options: StonyxServerOptions) {
  checkKeyOptions(options, ['port', 'host', 'authenticate', 'accept', 'oneWay', 'publish', 'allow', 'origins']);
  const { authKey, encryption = true, port = 2667, host = '127.0.0.1', name = 'stonyx-server' } = options;
  const { authenticate = () => true, allow = () => true, heartbeat = 30_000, origins = [] } = options;
  const { accept = [], oneWay = [], publish = [] } = options;
  checkOption(Number.isInteger(port) && port >= 0 && port < 2 ** 16, 'port', 'a whole number from 0 to 65535');
  checkOption(typeof host === 'string' && host, 'host', 'a host name or address');
  checkOption(typeof authenticate === 'function', 'authenticate', 'a function');
  checkOption(typeof allow === 'function', 'allow', 'a function');
  checkOption(Array.isArray(origins), 'origins', 'a list of origins');
  checkNumber(heartbeat, 'heartbeat', 1, MAX_DELAY);
  checkedFilter('publish', publish);
  return {
    ...{ name, port, host, authKey, encryption, authenticate, allow, heartbeat, origins, accept, publish },
    isAccepted: checkedFilter('accept', accept),
    isOneWay: checkedFilter('oneWay', oneWay),
    limits: limitsOf<ResolvedStonyxLimits>(defaultLimits(), resolveLimitAliases(options.limits)),
  };
}

export type StonyxServerSettings = ReturnType<typeof serverSettings>;
