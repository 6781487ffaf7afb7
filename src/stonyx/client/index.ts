import { RailError, type Rail } from '../../index.js';
import { RetryState } from '../../delivery/retry/retry-state.js';
import { emitWith } from '../../internal/emit-with-context.js';
import { CLOSE } from '../protocol/close-codes.js';
import { AUTH, encode } from '../protocol/message.js';
import { listenTo } from '../protocol/settings.js';
import { StonyxClientConnection, type StonyxClientConnectionSettings, type AuthFailure } from './connection.js';
import { clientSettings, type StonyxClientSettings, type StonyxClient, type StonyxClientOptions } from './options.js';
import { StonyxSendQueue } from './send-queue.js';

/** Runs the client from one attach to the matching detach. */
function start(rail: Rail, settings: StonyxClientSettings) {
  const { name, authKey, authData, cipher, limits, heartbeat, reconnect } = settings;
  const context = { origin: name };
  const queue = new StonyxSendQueue(limits, (event, cause) => rail.reportError(name, event, cause));
  let state: StonyxClient['state'] = 'connecting';
  let secret: StonyxClientConnectionSettings['secret'];
  let connection: StonyxClientConnection | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const retryState = reconnect ? new RetryState(reconnect.minDelay, reconnect.maxDelay) : undefined;
  let unanswered = 0;
  let wasOpen = false;
  let settleAttempt: () => void;
  const firstAttempt = new Promise<void>((resolve) => (settleAttempt = resolve));

  function opened(response: unknown): void {
    if (state === 'closed') return;
    state = 'open';
    retryState?.reset();
    unanswered = 0;
    settleAttempt();
    queue.connect(connection!);
    emitWith(rail, 'rail.socket.open', { resumed: false, response }, context);
    if (wasOpen) emitWith(rail, 'rail.socket.gap', { reason: 'Stonyx does not replay what was missed' }, context);
    wasOpen = true;
  }

  function received(event: string, data: unknown): void {
    if (state === 'closed') return;
    const request = queue.takeRequest(event);
    try {
      if (request) request.resolve(data);
      else if (settings.isReceived(event)) emitWith(rail, event, data, context);
    } catch (cause) {
      rail.reportError(name, event, cause);
    }
  }

  function unreadable(event: string | undefined, cause: unknown): void {
    const request = event === undefined ? undefined : queue.takeRequest(event);
    if (request) return request.reject(cause);
    rail.reportError(name, event ?? 'connection', cause);
    if (state === 'open' && (event === undefined || settings.isReceived(event))) {
      emitWith(rail, 'rail.socket.gap', { reason: 'A message could not be read' }, context);
    }
  }

  /**
   * A close without a code may be a crash. A client that has authenticated before retries it, up to `authAttempts`
   * times.
   */
  function isRefused(authFailure: AuthFailure | undefined): boolean {
    if (authFailure !== 'refused or crashed') return authFailure === 'refused';
    return !wasOpen || ++unanswered >= limits.authAttempts;
  }

  function closed(code: number, reason: string, authFailure?: AuthFailure): void {
    const refused = isRefused(authFailure);
    const retries = state !== 'closed' && !refused && retryState;
    state = retries ? 'connecting' : 'closed';
    settleAttempt();
    if (retries) {
      queue.disconnect();
      timer = setTimeout(attempt, retries.nextDelay());
    }
    if (refused) {
      const why = `The server refused this client (${reason || code}). Check authKey, authData and encryption`;
      rail.reportError(name, AUTH, new RailError('REFUSED', why));
    } else if (authFailure) {
      const why =
        authFailure === 'ignored'
          ? `The server left the authentication unanswered for limits.authTime (${limits.authTime} ms). A Stonyx auth handler can cause this by returning nothing`
          : 'The server closed without answering the authentication. Its auth handler refused this client, or crashed';
      rail.reportError(name, AUTH, new RailError('AUTH_UNANSWERED', why));
    }
    if (!retries) queue.end(refused ? 'the server refused this client' : 'the client is closed');
    emitWith(rail, 'rail.socket.close', { code, reason }, context);
  }

  async function attempt(): Promise<void> {
    const failed = (cause: unknown): void => rail.reportError(name, 'connection', cause);
    try {
      if (cipher) secret ??= { cipher, globalKey: cipher.key(await cipher.derive(authKey)) };
      const fields = await (typeof authData === 'function' ? authData() : authData);
      if (state === 'closed') return;
      const auth = encode({ request: AUTH, data: { authKey, ...fields } }, limits);
      const callbacks = { opened, received, unreadable, failed, closed };
      connection = new StonyxClientConnection(settings.createSocket(), { auth, secret, limits, heartbeat }, callbacks);
    } catch (cause) {
      failed(cause);
      if (state !== 'closed') closed(CLOSE.lost, 'Could not start to connect');
    }
  }

  listenTo(rail, settings.send, (data, { event, kind, origin }) => {
    if (kind !== 'request' && origin !== name) queue.add(event, data);
  });
  for (const pattern of settings.send) {
    rail.handle(
      pattern,
      (data, { event }) => {
        if (settings.isSent(event)) return queue.request(event, data);
        throw new RailError('NO_RESPONDER', `Nothing answers '${event}', and it cannot go to a Stonyx server`);
      },
      { fallback: true },
    );
  }
  // The first attempt is deferred, so that listeners which `authData` adds are not attributed to this module.
  void Promise.resolve().then(attempt);

  return {
    firstAttempt,
    state: () => state,
    async stop(): Promise<void> {
      state = 'closed';
      clearTimeout(timer);
      await queue.flush();
      connection?.close('Detached');
      queue.end('the client is closed');
      await connection?.gone;
    },
  };
}

/**
 * Returns a module that connects the bus to a Stonyx socket server. `rail.ready()` waits for the first connection
 * attempt, whether or not it succeeds.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { stonyxClient } from 'rail-bus/stonyx';
 *
 * declare const authKey: string;
 *
 * const rail = new Rail().attach(stonyxClient({ url: 'ws://localhost:2667', authKey, send: ['scanGames'] }));
 * const games = await rail.request('scanGames', { folder: 'games' });
 * ```
 */
export function stonyxClient(options: StonyxClientOptions): StonyxClient {
  const settings = clientSettings(options);
  let running: ReturnType<typeof start> | undefined;
  return {
    name: settings.name,
    get state() {
      return running?.state() ?? 'closed';
    },
    connect: (rail) => (running = start(rail, settings)).firstAttempt,
    disconnect: () => running?.stop(),
  };
}
