import PlatformWebSocket from 'isomorphic-ws';
import { RailError, type Rail, type RailModule } from '../index.js';
import { backoff } from '../shared/backoff.js';
import { checkOption, numbersOf } from '../shared/options.js';
import { platformCipher, type NodeCrypto } from './cipher.js';
import { CLOSE } from './close-codes.js';
import { Link, type LinkSettings } from './link.js';
import { AUTH, encode, MESSAGE_LIMITS, type MessageLimits } from './message.js';
import { Outbox } from './outbox.js';
import { checkKeyOptions, limitsOf, listenTo, listOf, type KeyOptions } from './settings.js';

export interface StonyxClientLimits extends MessageLimits {
  /** Bytes waiting to be sent, and likewise to be read. Default 16 MiB. */
  queueBytes: number;
  /** Milliseconds to connect and authenticate. Default 10,000. */
  authTime: number;
  /** Milliseconds from a `request` to its reply. Default 5000. */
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
  /** Default: the browser's, else that of `ws`. */
  WebSocket?: new (url: string) => unknown;
  /** Node's crypto module. Encryption needs it on Node 18 and older. */
  crypto?: NodeCrypto;
}

export interface StonyxClient extends RailModule {
  /** `'open'` once authenticated; `'closed'` when no attempt will follow. */
  readonly state: 'connecting' | 'open' | 'closed';
}

const LIMITS: StonyxClientLimits = { ...MESSAGE_LIMITS, queueBytes: 2 ** 24, authTime: 10_000, replyTime: 5000 };

function settle(options: StonyxClientOptions) {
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
  const { WebSocket = PlatformWebSocket, encryption = true } = options;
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
    limits: limitsOf(LIMITS, options.limits),
    cipher: encryption ? platformCipher(options.crypto) : undefined,
    createSocket: () => new WebSocket(url) as globalThis.WebSocket,
  };
}

/** The life of the client from one attach to its detach. */
function start(rail: Rail, settings: ReturnType<typeof settle>) {
  const { name, authKey, authData, cipher, limits, heartbeat, reconnect } = settings;
  const context = { origin: name };
  const outbox = new Outbox(limits, (event, cause) => rail.reportError(name, event, cause));
  let state: StonyxClient['state'] = 'connecting';
  let secret: LinkSettings['secret'];
  let link: Link | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let attempts = 0;
  let wasOpen = false;
  let settleAttempt: () => void;
  const tried = new Promise<void>((resolve) => (settleAttempt = resolve));

  function opened(): void {
    if (state === 'closed') return;
    state = 'open';
    attempts = 0;
    settleAttempt();
    outbox.connect(link!);
    rail.emit('rail.socket.open', { resumed: false }, context);
    if (wasOpen) rail.emit('rail.socket.gap', { reason: 'Stonyx does not replay what was missed' }, context);
    wasOpen = true;
  }

  function received(event: string, data: unknown): void {
    if (state === 'closed' || outbox.answer(event, data) || !settings.isReceived(event)) return;
    try {
      rail.emit(event, data, context);
    } catch (cause) {
      rail.reportError(name, event, cause);
    }
  }

  function closed(code: number, reason: string, refused: boolean): void {
    const retries = state !== 'closed' && !refused && reconnect;
    state = retries ? 'connecting' : 'closed';
    settleAttempt();
    if (retries) {
      outbox.disconnect();
      timer = setTimeout(attempt, backoff(attempts++, retries.minDelay, retries.maxDelay));
    }
    if (refused) {
      const why = `The server refused this client (${reason || code}). Check authKey, authData and encryption`;
      rail.reportError(name, AUTH, new RailError('REFUSED', why));
    }
    if (!retries) outbox.end(refused ? 'the server refused this client' : 'the client is closed');
    rail.emit('rail.socket.close', { code, reason }, context);
  }

  async function attempt(): Promise<void> {
    const failed = (cause: unknown): void => rail.reportError(name, 'connection', cause);
    try {
      if (cipher) secret ??= { cipher, globalKey: cipher.key(await cipher.derive(authKey)) };
      const fields = await (typeof authData === 'function' ? authData() : authData);
      if (state === 'closed') return;
      const auth = encode({ request: AUTH, data: { authKey, ...fields } }, limits);
      const owner = { opened, received, failed, closed };
      link = new Link(settings.createSocket(), { auth, secret, limits, heartbeat }, owner);
    } catch (cause) {
      failed(cause);
      if (state !== 'closed') closed(CLOSE.lost, 'Could not start to connect', false);
    }
  }

  listenTo(rail, settings.send, (data, { event, kind, origin }) => {
    if (kind !== 'request' && origin !== name) outbox.add(event, data);
  });
  for (const pattern of settings.send) {
    rail.handle(
      pattern,
      (data, { event }) => {
        if (settings.isSent(event)) return outbox.request(event, data);
        throw new RailError('NO_RESPONDER', `Nothing answers '${event}', and it cannot go to a Stonyx server`);
      },
      { fallback: true },
    );
  }
  // Later, so that what `authData` registers on the bus is not taken for this module's.
  void Promise.resolve().then(attempt);

  return {
    tried,
    state: () => state,
    async stop(): Promise<void> {
      state = 'closed';
      clearTimeout(timer);
      await outbox.flush();
      link?.close('Detached');
      outbox.end('the client is closed');
      await link?.gone;
    },
  };
}

/** A module that joins a Stonyx socket server. `rail.ready()` waits for its first attempt, successful or not. */
export function stonyxClient(options: StonyxClientOptions): StonyxClient {
  const settings = settle(options);
  let running: ReturnType<typeof start> | undefined;
  return {
    name: settings.name,
    get state() {
      return running?.state() ?? 'closed';
    },
    connect: (rail) => (running = start(rail, settings)).tried,
    disconnect: () => running?.stop(),
  };
}
