/** A client's life from attach to detach: when it connects, and when it gives a connection up. */
import { RailError, type Meta, type Rail } from '../../index.js';
import { RetryState } from '../../delivery/retry/retry-state.js';
import { emitWith } from '../../internal/emit-with-context.js';
import { decode, encode } from '../../codec/codec.js';
import { now } from '../../util/time.js';
import type { ClientExtensionPort } from '../../internal/socket-extension.js';
import { DISMISSED, FINAL, LOST, NORMAL, RECEIVE_LENGTH, TOO_LARGE, TOO_SLOW } from '../protocol.js';
import { UNSHARED_CONTEXT } from '../../internal/core-hooks.js';
import { onReturn } from './page-lifecycle.js';
import { createSession } from './session.js';
import { createTransport, type Transport } from './transport.js';
import type { ClientLimits, Membership, SocketClient } from './types.js';

/** How long a detach waits for acknowledgements, and then for the closing handshake, in milliseconds. */
const LINGER = 2000;

/** Bytes a millisecond at which a slow link is taken to clear what stands before a probe. */
const SLOW_RATE = 10;

export interface LinkSettings {
  name: string;
  dial(): WebSocket;
  auth: unknown;
  receive: string[];
  receives(event: string): boolean;
  delays: { minDelay: number; maxDelay: number } | false;
  limits: ClientLimits;
  /** Called after each change of state. */
  changed(): void;
  extension(name: string, body: unknown): void;
}

/** A connection, for the extensions of a client. */
export interface OpenLine extends Omit<ClientExtensionPort, 'send'> {
  post(message: string): void;
}

export interface Link {
  state: SocketClient['state'];
  /** While it is open. */
  line?: OpenLine | undefined;
  /** Resolves when the first attempt to connect has ended, either way. */
  start(): Promise<void>;
  send(data: unknown, meta: Meta): unknown;
  join(channel: string): Promise<Membership>;
  reconnect(): void;
  stop(): Promise<void>;
}

export function createLink(rail: Rail, settings: LinkSettings): Link {
  const { name, auth, delays, limits, receives, extension } = settings;
  let receive = `${settings.receive}`.length <= RECEIVE_LENGTH ? settings.receive : undefined;
  let transport: Transport | undefined;
  /** There is only ever one thing to wait for: a sign of life, the next attempt, or the end. */
  let timer: ReturnType<typeof setTimeout>;
  const retries = delays ? new RetryState(delays.minDelay, delays.maxDelay) : new RetryState(0, 0);
  let openedAt = 0;
  let flushing = false;
  let onTried: () => void;
  let onStopped: (() => void) | undefined;
  let unwatch: () => void;

  const report = (event: string, cause: unknown): void => rail.reportError(name, event, cause);
  const announce = (what: string, data: object): unknown => rail.emit(`rail.socket.${what}`, data);
  const credentials = (): unknown => (typeof auth === 'function' ? auth() : auth);
  const write = (frame: string): void => transport?.write(frame);
  const deliver = (event: string, data: unknown, id: string): unknown =>
    onStopped || emitWith(rail, event, data, { __proto__: UNSHARED_CONTEXT, origin: name, id });
  const session = createSession({ write, wake, opened, receives, deliver, announce, renew, extension, report }, limits);
  const { unsent, channels } = session;

  function after(delay: number, action: () => void): void {
    clearTimeout(timer);
    timer = setTimeout(action, delay);
  }

  function enter(state: Link['state'], line?: OpenLine): void {
    if (state === link.state) return;
    link.state = state;
    link.line = line;
    settings.changed();
  }

  /** Ends the connection unless something comes within `delay` ms. */
  function expectLife(delay: number): void {
    const own = transport!;
    const { heard } = own;
    after(delay, () => {
      if (own.heard === heard) end(LOST, 'The server is silent');
      else expectLife(Math.max(1, own.heard + session.terms()!.silence - now()));
    });
  }

  // A microtask, not a timer: a background tab's timers are throttled.
  function wake(): void {
    if (flushing) return;
    flushing = true;
    queueMicrotask(() => {
      flushing = false;
      session.flush();
      if (onStopped && transport && unsent.isEmpty()) end(NORMAL, 'Detached');
    });
  }

  function opened(resumed: boolean): void {
    const { silence, depth, otherUser } = session.terms()!;
    // At the first attempt, all that is queued is from after the restart.
    if (otherUser && retries.failures) unsent.clear('the user has changed');
    if (!transport) return session.suspend();
    const own = transport;
    openedAt = now();
    expectLife(silence);
    enter('open', {
      isSupported: session.isRevised(),
      post: (message) => transport === own && session.post(message),
      decode: (json) => decode(json, depth),
    });
    if (transport === own) announce('open', { resumed });
    onTried();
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
    const wasOpen = link.state === 'open';
    // Once for each outage, also one that was there from the start.
    const isNews = wasOpen || !retries.failures;
    const isFinal = onStopped || !delays || code >= FINAL;
    // The hello was over a very small `frameBytes`.
    if (code === TOO_LARGE && !wasOpen) receive = undefined;
    if (code === DISMISSED) session.disown();
    clearTimeout(timer);
    transport = undefined;
    session.suspend();
    if (old) old.close(onStopped ? NORMAL : TOO_SLOW, LINGER, onStopped);
    else onStopped?.();

    if (!isFinal) {
      // A server that welcomes the client only to close again has not recovered.
      if (wasOpen && (code === LOST || now() - openedAt > delays.maxDelay)) retries.reset();
      after(retries.nextDelay(), connect);
    }
    enter(isFinal ? 'closed' : 'connecting');
    if (isFinal) {
      channels.fail('NOT_SENT', reason);
      unsent.clear(reason);
    } else unsent.forget('the connection was lost');
    if (isNews || isFinal) announce('close', { code, reason });
    if (code >= FINAL) report('connect', new RailError('REFUSED', `The server refused this client: ${reason}`));
    onTried();
  }

  function connect(): void {
    const fail = (cause: unknown): void => {
      if (transport === own) end(LOST, 'Cannot connect');
      report('connect', cause);
    };
    const open = async (): Promise<void> => {
      try {
        const given = await asked;
        if (transport === own) write(session.hello(given, receive));
      } catch (cause) {
        if (transport === own) fail(cause);
      }
    };
    const frame = (text = '[]'): void => {
      try {
        for (const message of JSON.parse(text)) if (transport === own) session.take(message);
        // The server's ping may be far behind what is being read.
        if (transport === own && own.heard - own.wrote > (session.terms()?.pulse ?? Infinity)) write('[["pong",0]]');
      } catch (cause) {
        fail(cause);
      }
    };
    const dial = (): unknown => transport === own && own.start(settings.dial());
    const own = (transport = createTransport({ open, frame, close: end }));
    // Before the upgrade, which carries any cookie that `auth` sets. Its failure is news only if the server is there.
    const asked = Promise.resolve().then(credentials);
    asked.then(dial, dial).catch(fail);
    after(limits.connectTime, () => end(LOST, 'The server is silent'));
  }

  /** Finds out at once whether the connection still works. */
  function check(): void {
    if (link.state === 'connecting') {
      // An attempt that began on the old network may hang until `connectTime`.
      if (transport && !transport.hasOpened) end(LOST, 'The network has changed');
      link.reconnect();
    } else if (link.state === 'open' && session.isRevised()) {
      write('[["probe"]]');
      expectLife(Math.min(limits.probeTime + unsent.flying() / SLOW_RATE, session.terms()!.silence));
    }
  }

  const link: Link = {
    state: 'closed',
    start: () =>
      new Promise((resolve) => {
        onTried = resolve;
        unwatch = onReturn(check);
        link.reconnect();
      }),
    send(data, { event, kind }) {
      if (link.state === 'closed') throw new RailError('NOT_SENT', `'${event}' was not sent: the socket is closed`);
      return session.send(event, data, kind === 'request');
    },
    join: channels.join,
    reconnect() {
      if (transport || onStopped) return;
      if (link.state === 'closed') retries.reset();
      enter('connecting');
      if (!transport && !onStopped) connect();
    },
    stop: () =>
      new Promise((resolve) => {
        onStopped = resolve;
        unwatch();
        if (link.state === 'closed') resolve();
        else if (link.state === 'connecting' || unsent.isEmpty()) end(NORMAL, 'Detached');
        else after(LINGER, () => end(NORMAL, 'Detached'));
      }),
  };
  return link;
}
