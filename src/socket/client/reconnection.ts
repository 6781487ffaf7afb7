/** A client's lifecycle from attach to detach: when it connects, and when it abandons a connection. */
import { RailError, type Meta, type Rail } from '../../index.js';
import { RetryState } from '../../delivery/retry/retry-state.js';
import { emitWith } from '../../internal/emit-with-context.js';
import { decode, encode } from '../../codec/codec.js';
import { now } from '../../util/time.js';
import type { ClientExtensionPort } from '../../internal/socket-extension.js';
import { createAuthRetry } from './auth-retry.js';
import {
  REVOKED,
  FINAL,
  GOING_AWAY,
  LOST,
  NORMAL,
  RECEIVE_LENGTH,
  STALE_CREDENTIALS,
  TOO_LARGE,
  TOO_SLOW,
  UNAUTHORIZED,
} from '../protocol.js';
import { UNSHARED_CONTEXT } from '../../internal/core-hooks.js';
import { onPageReturn } from './page-lifecycle.js';
import { createSession } from './session.js';
import { createTransport, type ClientTransport } from './transport.js';
import type { ClientLimits, Membership, SocketClient } from './types.js';

/** How long a detach waits for acknowledgements, and then for the closing handshake, in milliseconds. */
const DETACH_WAIT = 2000;

/** The assumed speed of a slow link, in bytes per millisecond. A probe has to wait behind unacknowledged data. */
const SLOW_RATE = 10;

/** Failures to connect that waiting will not fix: a wrong path, a redirect, or a bad certificate. */
const LASTING_FAILURE = /: [34]\d\d|cert|SSL|TLS/;

export interface LifecycleSettings {
  name: string;
  createSocket(): WebSocket;
  auth: unknown;
  receive: string[];
  receives(event: string): boolean;
  delays: { minDelay: number; maxDelay: number } | false;
  limits: Required<ClientLimits>;
  /** Called after each change of state. */
  changed(): void;
  extension(name: string, body: unknown): void;
}

/** An open connection, as the client's extensions use it. */
export interface OpenExtensionPort extends Omit<ClientExtensionPort, 'send'> {
  post(message: string): void;
}

export interface ClientLifecycle {
  state: SocketClient['state'];
  /** Defined while the state is `'open'`. */
  port?: OpenExtensionPort | undefined;
  /** Defined while the client is closed because the server refused it. */
  refusal?: RailError | undefined;
  /** Resolves when the first attempt to connect has ended, either way. */
  start(): Promise<void>;
  send(data: unknown, meta: Meta): unknown;
  join(channel: string): Promise<Membership>;
  reconnect(): void;
  stop(): Promise<void>;
}

export function createLifecycle(rail: Rail, settings: LifecycleSettings): ClientLifecycle {
  const { name, auth, delays, limits, receives, extension } = settings;
  let receive = `${settings.receive}`.length <= RECEIVE_LENGTH ? settings.receive : undefined;
  let transport: ClientTransport | undefined;
  /**
   * One timer is enough, since the client waits for only one thing at a time: a frame, the next attempt, or the end.
   */
  let timer: ReturnType<typeof setTimeout>;
  const retries = delays ? new RetryState(delays.minDelay, delays.maxDelay) : new RetryState(0, 0);
  const authRetry = createAuthRetry(limits.authRetryTime);
  let openedAt = 0;
  let flushing = false;
  let onAttemptEnded: () => void;
  let onStopped: (() => void) | undefined;
  let unwatch: () => void;

  const report = (event: string, cause: unknown): void => rail.reportError(name, event, cause);
  const announce = (what: string, data: object): unknown => rail.emit(`rail.socket.${what}`, data);
  const credentials = (): unknown => (typeof auth === 'function' ? auth() : auth);
  const write = (frame: string): void => transport?.write(frame);
  const deliver = (event: string, data: unknown, id: string): unknown =>
    onStopped || emitWith(rail, event, data, { __proto__: UNSHARED_CONTEXT, origin: name, id });
  const session = createSession(
    { write, scheduleFlush, opened, receives, deliver, announce, renew, extension, report },
    limits,
  );
  const { sendQueue, channels } = session;

  function after(delay: number, action: () => void): void {
    clearTimeout(timer);
    timer = setTimeout(action, delay);
  }

  function enter(state: ClientLifecycle['state'], port?: OpenExtensionPort, refusal?: RailError): void {
    if (state === lifecycle.state) return;
    Object.assign(lifecycle, { state, port, refusal });
    settings.changed();
  }

  /** Ends the connection unless the server sends something within `delay` ms. */
  function expectFrame(delay: number): void {
    const own = transport!;
    const { receivedAt } = own;
    after(delay, () => {
      if (own.receivedAt === receivedAt) end(LOST, 'The server is silent');
      else expectFrame(Math.max(1, own.receivedAt + session.lastWelcome()!.silence - now()));
    });
  }

  // A microtask, not a timer: a background tab's timers are throttled.
  function scheduleFlush(): void {
    if (flushing) return;
    flushing = true;
    void Promise.resolve().then(() => {
      flushing = false;
      session.flush();
      if (onStopped && transport && sendQueue.isEmpty()) end(NORMAL, 'Detached');
    });
  }

  function opened(resumed: boolean): void {
    const { silence, depth, otherUser } = session.lastWelcome()!;
    // On the first attempt after `reconnect()`, everything in the queue was written by the new user.
    if (otherUser && retries.failures) sendQueue.clear('the user has changed');
    if (!transport) return session.suspend();
    const own = transport;
    openedAt = now();
    authRetry.reset(typeof auth === 'function');
    expectFrame(silence);
    enter('open', {
      isSupported: session.supportsChannels(),
      isOtherUser: !!otherUser,
      lastReceivedAt: () => own.receivedAt,
      probe: () => transport === own && write('[["probe"]]'),
      post: (message) => transport === own && session.post(message),
      decode: (json) => decode(json, depth),
    });
    if (transport === own) announce('open', { resumed });
    onAttemptEnded();
  }

  async function renew(): Promise<void> {
    const own = transport;
    try {
      const json = encode(await credentials());
      if (transport === own) session.post(`["auth",${json}]`);
    } catch (cause) {
      if (transport === own) session.post('["auth"]');
      report('connect', cause);
    }
  }

  function end(code: number, reason: string): void {
    const old = transport;
    const wasOpen = lifecycle.state === 'open';
    // `rail.socket.close` is emitted once per outage, including an outage that began before the first connection.
    // It is emitted again if the outage turns out to have a lasting cause.
    const hasNewCause = LASTING_FAILURE.test(reason) && retries.isNewFailure({ message: reason });
    const isNewOutage = wasOpen || !retries.failures || hasNewCause;
    // A server of the latest revision refuses an open connection only if the application has withdrawn its credentials.
    const retriesAuth = code === UNAUTHORIZED && !(wasOpen && session.isCurrent()) && authRetry.shouldRetry(reason);
    const isFinal = onStopped || !delays || (code >= FINAL && !retriesAuth);
    // The hello exceeded a very small `frameBytes`, so the next one leaves out the list of patterns.
    if (code === TOO_LARGE && !wasOpen) receive = undefined;
    if (code === REVOKED) session.forgetToken();
    clearTimeout(timer);
    transport = undefined;
    session.suspend();
    if (old) old.close(onStopped ? NORMAL : TOO_SLOW, DETACH_WAIT, onStopped);
    else onStopped?.();

    if (!isFinal) {
      // A server that welcomes the client only to close again has not recovered. But a rolling restart may close
      // several working servers in quick succession, and the next one is ready at once.
      const provenAfter = code === GOING_AWAY ? delays.minDelay : delays.maxDelay;
      if (wasOpen && (code === LOST || now() - openedAt > provenAfter)) retries.reset();
      after(retries.nextDelay(), connect);
    }
    // A client that does not reconnect cannot replace stale credentials, so for it that close is a refusal too.
    const refusal =
      isFinal && code >= STALE_CREDENTIALS
        ? new RailError('REFUSED', `The server refused this client: ${reason}`)
        : undefined;
    enter(isFinal ? 'closed' : 'connecting', undefined, refusal);
    if (isFinal) {
      authRetry.reset(false);
      channels.fail('NOT_SENT', reason);
      sendQueue.clear(reason);
    } else if (wasOpen && !(code === STALE_CREDENTIALS && session.isCurrent())) {
      // After a close for stale credentials, a current server keeps the replies and lists them in its next welcome.
      sendQueue.forget('the connection was lost');
    }
    if (isNewOutage || isFinal) announce('close', { code, reason });
    if (refusal) report('connect', refusal);
    onAttemptEnded();
  }

  function connect(): void {
    const fail = (cause: unknown): void => {
      if (transport === own) end(LOST, 'Cannot connect');
      report('connect', cause);
    };
    const open = async (): Promise<void> => {
      try {
        const given = await pendingCredentials;
        if (transport === own) write(session.hello(given, receive));
      } catch (cause) {
        if (transport === own) fail(cause);
      }
    };
    const frame = (text = '[]'): void => {
      try {
        for (const message of JSON.parse(text)) if (transport === own) session.take(message);
        // The server's ping may be queued far behind this frame, so show that the client is still reading.
        if (transport === own && own.receivedAt - own.sentAt > (session.lastWelcome()?.pulse ?? Infinity))
          write('[["pong",0]]');
      } catch (cause) {
        fail(cause);
      }
    };
    const createSocket = (): unknown => transport === own && own.start(settings.createSocket());
    const own = (transport = createTransport({ open, frame, close: end }));
    // `auth` runs before the upgrade, which carries any cookie that it sets. Its failure is reported only if the server
    // is reachable.
    const pendingCredentials = Promise.resolve().then(credentials);
    pendingCredentials.then(createSocket, createSocket).catch(fail);
    after(limits.connectTime, () => end(LOST, 'The server is silent'));
  }

  /** Finds out at once whether the connection still works. */
  function check(): void {
    if (lifecycle.state === 'connecting') {
      // An attempt that began on the old network may hang until `connectTime`.
      if (transport && !transport.hasOpened) end(LOST, 'The network has changed');
      lifecycle.reconnect();
    } else if (lifecycle.state === 'open' && session.supportsChannels()) {
      write('[["probe"]]');
      expectFrame(Math.min(limits.probeTime + sendQueue.bytesInFlight() / SLOW_RATE, session.lastWelcome()!.silence));
    }
  }

  const lifecycle: ClientLifecycle = {
    state: 'closed',
    start: () =>
      new Promise((resolve) => {
        onAttemptEnded = resolve;
        unwatch = onPageReturn(check);
        lifecycle.reconnect();
      }),
    send(data, { event, kind }) {
      if (lifecycle.state === 'closed')
        throw new RailError('NOT_SENT', `'${event}' was not sent: the socket is closed`);
      return session.send(event, data, kind === 'request');
    },
    join: channels.join,
    reconnect() {
      if (transport || onStopped) return;
      if (lifecycle.state === 'closed') retries.reset();
      enter('connecting');
      if (!transport && !onStopped) connect();
    },
    stop: () =>
      new Promise((resolve) => {
        onStopped = resolve;
        lifecycle.refusal = undefined;
        unwatch();
        if (lifecycle.state === 'closed') resolve();
        else if (lifecycle.state === 'connecting' || sendQueue.isEmpty()) end(NORMAL, 'Detached');
        else after(DETACH_WAIT, () => end(NORMAL, 'Detached'));
      }),
  };
  return lifecycle;
}
