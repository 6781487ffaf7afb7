/** A client's life from attach to detach: one connection after another, over one session. */
import { RailError, type Meta, type Rail } from '../../index.js';
import { backoff } from '../../shared/backoff.js';
import { decode, encode } from '../../shared/codec.js';
import { decodeFailure } from '../failure.js';
import { FINAL, LOST, NORMAL, TOO_SLOW, VERSION, type ServerMessage, type Welcome } from '../protocol.js';
import { createOutbox } from './outbox.js';
import type { ClientLimits, SocketClient } from './types.js';

/** How long a detach waits for acknowledgements, and then for the closing handshake, in milliseconds. */
const LINGER = 2000;

export interface Link {
  state: SocketClient['state'];
  /** Resolves when the first attempt to connect has ended, either way. */
  tried: Promise<void>;
  send(data: unknown, meta: Meta): unknown;
  stop(): Promise<void>;
}

export function createLink(
  rail: Rail,
  name: string,
  dial: () => WebSocket,
  auth: unknown,
  receives: (event: string) => boolean,
  delays: { minDelay: number; maxDelay: number } | false,
  limits: ClientLimits,
): Link {
  const report = (event: string, cause: unknown): void => rail.reportError(name, event, cause);
  const outbox = createOutbox(limits, report);
  let socket: WebSocket | undefined;
  /** The latest welcome, with the position moved on since. */
  let terms: Welcome | undefined;
  /** There is only ever one thing to wait for: a sign of life, the next attempt, or the end. */
  let timer: ReturnType<typeof setTimeout>;
  let attempts = 0;
  let flushing = false;
  let onTried: () => void;
  let onStopped: (() => void) | undefined;

  const after = (delay: number, action: () => void): void => {
    clearTimeout(timer);
    timer = setTimeout(action, delay);
  };
  const expectLife = (delay: number): void => after(delay, () => end(LOST, 'The server is silent'));

  // A microtask, not a timer: a background tab's timers are throttled.
  function flushSoon(): void {
    if (flushing) return;
    flushing = true;
    queueMicrotask(() => {
      if (link.state === 'open') outbox.flush(terms!, (frame) => socket?.send(frame));
      flushing = false;
      if (onStopped && socket && outbox.isEmpty()) end(NORMAL, 'Detached');
    });
  }

  function end(code: number, reason: string): void {
    const old: (WebSocket & { terminate?(): void }) | undefined = socket;
    // Once for each outage, also one that was there from the start.
    const isNews = !attempts;
    const isFinal = onStopped || !delays || code >= FINAL;
    const release = (): void => {
      old?.terminate?.();
      if (onStopped) clearTimeout(timer);
      onStopped?.();
    };
    clearTimeout(timer);
    socket = undefined;
    link.state = isFinal ? 'closed' : 'connecting';
    if (old) old.onopen = old.onmessage = old.onclose = null;
    old?.close(onStopped ? NORMAL : TOO_SLOW);
    if (onStopped && old?.readyState === 2) after(LINGER, (old.onclose = release));
    else release();

    if (isFinal) outbox.clear(reason);
    else {
      after(backoff(attempts++, delays.minDelay, delays.maxDelay), connect);
      outbox.forget('the connection was lost');
    }
    if (isNews || isFinal) rail.emit('rail.socket.close', { code, reason });
    if (code >= FINAL) report('connect', new RailError('REFUSED', `The server refused this client: ${reason}`));
    onTried();
  }

  function take(message: ServerMessage): void {
    const [type, first, second, third] = message as [ServerMessage[0], any, any, any];
    if (type === 'event') {
      try {
        if (!onStopped && receives(second)) rail.emit(second, decode(third, terms!.depth), { origin: name, id: first });
      } catch (cause) {
        report(second, cause);
      }
    } else if (type === 'at') terms!.offset = first;
    else if (type === 'ping') socket!.send(`[["pong",${first}]]`);
    else if (type === 'reply') outbox.settle(first, () => decode(second, terms!.depth));
    else if (type === 'fail') {
      outbox.settle(first, () => {
        throw decodeFailure(second);
      });
    } else if (type === 'ack') {
      outbox.acknowledge(first);
      flushSoon();
    } else if (type === 'gap') {
      terms!.epoch = second;
      terms!.offset = third;
      outbox.forget(first);
      rail.emit('rail.socket.gap', { reason: first });
    } else if (type === 'welcome') {
      // A new session cannot tell a resent event from a new one.
      if (first.session !== terms?.session) outbox.forget('the session has ended', true);
      outbox.rewind();
      terms = first;
      attempts = 0;
      if (!socket) return;
      link.state = 'open';
      flushSoon();
      rail.emit('rail.socket.open', { resumed: first.resumed });
      onTried();
    }
  }

  function connect(): void {
    const fail = (cause: unknown): void => {
      end(LOST, 'Cannot connect');
      report('connect', cause);
    };
    expectLife(limits.connectTime);
    try {
      const own = (socket = dial());
      // A close follows every error, and `ws` throws an error that has no handler.
      own.onerror = () => {};
      own.onclose = ({ code, reason }) => end(code, reason || 'The connection was lost');
      own.onopen = async () => {
        try {
          const credentials = typeof auth === 'function' ? await auth() : auth;
          const { session, epoch, offset } = terms ?? {};
          const hello = JSON.stringify({ version: VERSION, session, epoch, offset }).slice(0, -1);
          if (socket === own) own.send(`[["hello",${hello},"auth":${encode(credentials)}}]]`);
        } catch (cause) {
          if (socket === own) fail(cause);
        }
      };
      own.onmessage = ({ data }) => {
        try {
          for (const message of JSON.parse(data)) if (socket === own) take(message);
          if (socket === own && !onStopped) expectLife(terms!.silence);
        } catch (cause) {
          fail(cause);
        }
      };
    } catch (cause) {
      fail(cause);
    }
  }

  const link: Link = {
    state: 'connecting',
    tried: new Promise((resolve) => (onTried = resolve)),
    send(data, { event, kind }) {
      if (link.state === 'closed') throw new RailError('NOT_SENT', `'${event}' was not sent: the socket is closed`);
      flushSoon();
      return outbox.add(event, data, kind === 'request');
    },
    stop: () =>
      new Promise((resolve) => {
        onStopped = resolve;
        if (link.state === 'closed') resolve();
        else if (link.state === 'connecting' || outbox.isEmpty()) end(NORMAL, 'Detached');
        else after(LINGER, () => end(NORMAL, 'Detached'));
      }),
  };
  connect();
  return link;
}
