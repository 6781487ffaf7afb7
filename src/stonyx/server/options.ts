import type { IncomingMessage } from 'node:http';
import type { RailModule } from '../../index.js';
import { checkNumber, checkOption, MAX_DELAY } from '../../util/option-checks.js';
import { PENDING_AUTH_LIMITS, type PendingAuthLimits } from '../../net/server/pending-auth.js';
import { MESSAGE_LIMITS, type MessageLimits } from '../protocol/message.js';
import { checkKeyOptions, limitsOf, listOf, type KeyOptions } from '../protocol/settings.js';

/** An authenticated client. */
export interface StonyxPeer<User = any> {
  readonly id: string;
  /** What `authenticate` returned; `true` if there is none. */
  readonly user: User;
  /** Closes the connection. The client may come back. */
  close(): void;
}

/** All are per connection, but for those on strangers. */
export interface StonyxServerLimits extends MessageLimits, Partial<PendingAuthLimits> {
  /** Bytes that a client may leave unread before it is cut off. Default 16 MiB. */
  queueBytes: number;
  /** Messages read each second; a faster client is slowed. Default 10,000. */
  messageRate: number;
  /** Responders running at once; further messages wait. Default 1000. */
  concurrency: number;
  /** Milliseconds to authenticate. Default 10,000. */
  authTime: number;
  /** Milliseconds that a responder has. Default 30,000. */
  replyTime: number;
}

export interface StonyxServerOptions<User = any> extends KeyOptions {
  /** Default 2667, as in Stonyx. 0 picks a free one. */
  port?: number;
  /** Default `'127.0.0.1'`. */
  host?: string;
  /** Runs for a client whose `authKey` is right. Returns the user; a falsy result or a throw refuses, unless it is an outage. */
  authenticate?(
    credentials: Record<string, any>,
    request: IncomingMessage,
  ): User | false | null | undefined | PromiseLike<User | false | null | undefined>;
  /** What clients may send. Each arrives as a request, whose result is the reply. Default: nothing. */
  accept?: readonly string[];
  /** Which of the accepted names arrive by `emit` instead, and get no reply. Default: none. */
  oneWay?: readonly string[];
  /** What goes out to clients. Default: nothing. */
  publish?: readonly string[];
  /** Whether this peer gets this outgoing event. Synchronous. */
  allow?(peer: StonyxPeer<User>, event: string, data: any): boolean;
  /** Origins of the pages that may connect, besides the server's own; `'*'` is any. */
  origins?: readonly string[];
  /** Milliseconds between pings. A client that is silent until the next is cut off. Default 30,000. */
  heartbeat?: number;
  limits?: Partial<StonyxServerLimits>;
  /** The module's name. Default `'stonyx-server'`. */
  name?: string;
}

export interface StonyxServer<User = any> extends RailModule {
  /** The port that it listens on, once ready. */
  readonly port: number | undefined;
  readonly peers: StonyxPeer<User>[];
  /** Sends to one peer, or to those that pass a test, if `allow` agrees; `publish` is not asked. Returns to how many. */
  sendTo(target: string | ((peer: StonyxPeer<User>) => boolean), event: string, data?: unknown): number;
}

const LIMITS: StonyxServerLimits = {
  ...MESSAGE_LIMITS,
  ...PENDING_AUTH_LIMITS,
  queueBytes: 2 ** 24,
  messageRate: 10_000,
  concurrency: 1000,
  authTime: 10_000,
  replyTime: 30_000,
};

export function settleServer(options: StonyxServerOptions) {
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
  listOf('publish', publish);
  return {
    ...{ name, port, host, authKey, encryption, authenticate, allow, heartbeat, origins, publish },
    isAccepted: listOf('accept', accept),
    isOneWay: listOf('oneWay', oneWay),
    limits: limitsOf(LIMITS, options.limits),
  };
}

export type ServerSettings = ReturnType<typeof settleServer>;
