import type { RailModule } from '../../index.js';
import { checkOption, numbersOf } from '../../util/option-checks.js';
import { platformWebSocket } from '../../net/client/websocket-class.js';
import { platformCipher, type NodeCrypto } from '../protocol/cipher.js';
import { MESSAGE_LIMITS, type MessageLimits } from '../protocol/message.js';
import { checkKeyOptions, limitsOf, checkedFilter, type KeyOptions } from '../protocol/settings.js';

export interface StonyxClientLimits extends MessageLimits {
  /** The most bytes that may wait to be sent, and the most that may wait to be read. Default 16 MiB. */
  queueBytes: number;
  /** Milliseconds to connect and authenticate. Default 10,000. */
  authTime: number;
  /** How many reconnects in a row the server may close without a code before the client gives up. Default 10. */
  authAttempts?: number;
  /** Milliseconds from a `request` to its reply. Default 4800. */
  replyTime: number;
}

type AuthData = object | undefined;

export interface StonyxClientOptions extends KeyOptions {
  /** `ws://` or `wss://`. */
  url: string;
  /** Fields to send with `authKey`, or a function that returns them for each connection. */
  authData?: AuthData | (() => AuthData | PromiseLike<AuthData>);
  /** The events and requests to send to the server. Default: none. */
  send?: readonly string[];
  /** The events to accept from the server. Default: none. */
  receive?: readonly string[];
  /** Milliseconds between attempts. Default 1000, doubling up to 60,000. */
  reconnect?: { minDelay?: number; maxDelay?: number } | false;
  /** The milliseconds between heartbeats (default 30,000), and to wait for any message after one (default 10,000). */
  heartbeat?: { interval?: number; timeout?: number } | false;
  limits?: Partial<StonyxClientLimits>;
  /** The module's name. Default `'stonyx-client'`. */
  name?: string;
  /** The WebSocket class to connect with. Default: the runtime's own, or else that of `ws`. */
  WebSocket?: new (url: string) => unknown;
  /** Node's crypto module. Encryption needs it on Node 18 and older. */
  crypto?: NodeCrypto;
}

export interface StonyxClient extends RailModule {
  /** The state is `'open'` once authenticated, and `'closed'` when the client will not try to connect again. */
  readonly state: 'connecting' | 'open' | 'closed';
}

const LIMITS: Required<StonyxClientLimits> = {
  ...MESSAGE_LIMITS,
  queueBytes: 2 ** 24,
  authTime: 10_000,
  authAttempts: 10,
  // This is just below a request's default timeout, whose `TIMEOUT` error does not say whether the request was sent.
  replyTime: 4800,
};

export function clientSettings(options: StonyxClientOptions) {
  checkKeyOptions(options, ['url', 'authData', 'send', 'receive', 'reconnect', 'WebSocket', 'crypto']);
  const {
    url,
    authKey,
    authData = {},
    send = [],
    receive = [],
    reconnect,
    heartbeat,
    name = 'stonyx-client',
  } = options;
  const { WebSocket = platformWebSocket(), encryption = true } = options;
  checkOption(typeof url === 'string' && /^wss?:\/\/./i.test(url), 'url', 'a ws:// or wss:// address');
  checkOption(Object(authData) === authData && !Array.isArray(authData), 'authData', 'an object or a function');
  checkOption(typeof WebSocket === 'function', 'WebSocket', 'a WebSocket class');
  checkOption(!options.crypto || options.crypto.createCipheriv, 'crypto', "Node's crypto module");
  return {
    name,
    authKey,
    authData,
    send,
    isSent: checkedFilter('send', send),
    isReceived: checkedFilter('receive', receive),
    reconnect: reconnect !== false && numbersOf({ minDelay: 1000, maxDelay: 60_000 }, reconnect, 'reconnect'),
    heartbeat: heartbeat !== false && numbersOf({ interval: 30_000, timeout: 10_000 }, heartbeat, 'heartbeat'),
    limits: limitsOf<typeof LIMITS>(LIMITS, options.limits),
    cipher: encryption ? platformCipher(options.crypto) : undefined,
    createSocket: () => new WebSocket(url) as globalThis.WebSocket,
  };
}

export type StonyxClientSettings = ReturnType<typeof clientSettings>;
