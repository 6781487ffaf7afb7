import type { RailModule } from '../../index.js';
import { checkOption, numbersOf } from '../../util/option-checks.js';
import { platformWebSocket } from '../../net/client/websocket-class.js';
import { platformCipher, type NodeCrypto } from '../protocol/cipher.js';
import { MESSAGE_LIMITS, type MessageLimits } from '../protocol/message.js';
import { checkKeyOptions, limitsOf, listOf, type KeyOptions } from '../protocol/settings.js';

export interface StonyxClientLimits extends MessageLimits {
  /** Bytes waiting to be sent, and likewise to be read. Default 16 MiB. */
  queueBytes: number;
  /** Milliseconds to connect and authenticate. Default 10,000. */
  authTime: number;
  /** Reconnects in a row that a stock server may close unanswered; the last counts as a refusal. Default 10. */
  authAttempts?: number;
  /** Milliseconds from a `request` to its reply. Default 4800. */
  replyTime: number;
}

type AuthData = object | undefined;

export interface StonyxClientOptions extends KeyOptions {
  /** `ws://` or `wss://`. */
  url: string;
  /** Fields sent beside `authKey`, or a function that gives them for each connection. */
  authData?: AuthData | (() => AuthData | PromiseLike<AuthData>);
  /** What goes to the server. Default: nothing. */
  send?: readonly string[];
  /** What the server may put on the bus. Default: nothing. */
  receive?: readonly string[];
  /** Milliseconds between attempts. Default 1000, doubling up to 60,000. */
  reconnect?: { minDelay?: number; maxDelay?: number } | false;
  /** Milliseconds between heartbeats (30,000), and to wait for a sign of life after one (10,000). */
  heartbeat?: { interval?: number; timeout?: number } | false;
  limits?: Partial<StonyxClientLimits>;
  /** The module's name. Default `'stonyx-client'`. */
  name?: string;
  /** Default: the runtime's own, else that of `ws`. */
  WebSocket?: new (url: string) => unknown;
  /** Node's crypto module. Encryption needs it on Node 18 and older. */
  crypto?: NodeCrypto;
}

export interface StonyxClient extends RailModule {
  /** `'open'` once authenticated; `'closed'` when no attempt will follow. */
  readonly state: 'connecting' | 'open' | 'closed';
}

const LIMITS: Required<StonyxClientLimits> = {
  ...MESSAGE_LIMITS,
  queueBytes: 2 ** 24,
  authTime: 10_000,
  authAttempts: 10,
  // Short of a request's default timeout, whose `TIMEOUT` does not say whether the request was sent.
  replyTime: 4800,
};

export function settleClient(options: StonyxClientOptions) {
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
    isSent: listOf('send', send),
    isReceived: listOf('receive', receive),
    reconnect: reconnect !== false && numbersOf({ minDelay: 1000, maxDelay: 60_000 }, reconnect, 'reconnect'),
    heartbeat: heartbeat !== false && numbersOf({ interval: 30_000, timeout: 10_000 }, heartbeat, 'heartbeat'),
    limits: limitsOf<typeof LIMITS>(LIMITS, options.limits),
    cipher: encryption ? platformCipher(options.crypto) : undefined,
    createSocket: () => new WebSocket(url) as globalThis.WebSocket,
  };
}

export type ClientSettings = ReturnType<typeof settleClient>;
