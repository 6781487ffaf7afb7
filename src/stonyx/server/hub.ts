/**
 * Connects the Stonyx server's clients to the bus. It authenticates them, delivers their messages, and publishes events
 * to them.
 */
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { RailError, type Rail } from '../../index.js';
import { emitWith, requestWith } from '../../internal/emit-with-context.js';
import { isOutage } from '../../net/server/error-classifier.js';
import { otherSpellingOf } from '../../net/server/name-spelling.js';
import type { PendingConnection } from '../../net/server/pending-auth.js';
import { isUser, passes } from '../../net/server/guard-results.js';
import { CLOSE } from '../protocol/close-codes.js';
import { OUTAGE, type StonyxServerConnection, type StonyxServerCallbacks } from './connection.js';
import { AUTH, encode } from '../protocol/message.js';
import type { StonyxServerSettings, StonyxPeer } from './options.js';
import { listenTo } from '../protocol/settings.js';

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

/** These failures concern one message only, so they do not close the connection. */
const NON_FATAL_CODES = ['INVALID_PAYLOAD', 'RATE_LIMITED', 'TIMEOUT', 'TOO_LARGE'];

export class StonyxHub {
  readonly peers = new Map<StonyxPeer, StonyxServerConnection>();
  /**
   * The data of clients' running requests, by `meta.id`. It is published as an event if the request has no responder.
   */
  private readonly pendingRequests = new Map<string | undefined, { data: unknown } | undefined>();
  /** The messages that are being handled, including those of clients that have left. */
  readonly running = new Set<Promise<void>>();
  /** Set once the server has stopped waiting for responders. Their later failures are not reported. */
  isClosed = false;
  private sequence = 0;

  constructor(
    private readonly rail: Rail,
    private readonly settings: StonyxServerSettings,
  ) {
    listenTo(rail, settings.publish, (data, { event, kind, origin, peer, id }) => {
      if (kind !== 'request') this.sendTo((other) => origin !== settings.name || other !== peer, event, data);
      else if (this.pendingRequests.has(id)) this.pendingRequests.set(id, { data });
    });
  }

  /** Throws if the data cannot be sent. */
  sendTo(isTarget: (peer: StonyxPeer) => boolean, event: string, data: unknown): number {
    const targets = [...this.peers].filter(([peer]) => isTarget(peer) && this.isAllowed(peer, event, data));
    if (!targets.length) return 0;
    const message = encode({ request: event, response: data }, this.settings.limits);
    for (const [, connection] of targets) connection.send(message);
    return targets.length;
  }

  refused(reason: string, cause?: unknown): void {
    emitWith(this.rail, 'rail.socket.refused', { reason, cause }, { origin: this.settings.name });
  }

  callbacksFor(
    connection: () => StonyxServerConnection,
    request: IncomingMessage,
    pendingConnection: PendingConnection,
  ): StonyxServerCallbacks {
    let peer: StonyxPeer;
    const announce = (event: string): void =>
      void emitWith(this.rail, event, { peerId: peer.id }, { origin: this.settings.name, peer });
    return {
      authenticate: (credentials) => {
        const user = this.authenticate(credentials, request);
        pendingConnection.hold(user);
        return user;
      },
      joined: (user) => {
        pendingConnection.admit();
        peer = { id: randomBytes(12).toString('hex'), user, close: () => connection().close(CLOSE.normal, 'Closed') };
        this.peers.set(peer, connection());
        announce('rail.socket.join');
      },
      unreadable: (reason) => this.refused(reason),
      left: () => {
        this.peers.delete(peer);
        announce('rail.socket.leave');
      },
      received: (event, data) => {
        const work: Promise<void> = this.deliver(peer, event, data)
          .catch((cause) => {
            if (this.isClosed) return;
            this.rail.reportError(this.settings.name, event, cause);
            // Stonyx has no error message; a close is how its clients learn that a handler failed.
            if (!NON_FATAL_CODES.includes(cause?.code)) connection().close(CLOSE.failed, 'Request failed');
          })
          .then(() => void this.running.delete(work));
        this.running.add(work);
        return work;
      },
    };
  }

  private async authenticate(credentials: any, request: IncomingMessage): Promise<unknown> {
    const { authKey, authenticate, name } = this.settings;
    const given = credentials?.authKey;
    if (typeof given !== 'string' || !timingSafeEqual(digest(given), digest(authKey))) {
      return this.refused('The authKey is wrong');
    }
    try {
      const user = await authenticate(credentials, request);
      return isUser(user) ? user : this.refused("'authenticate' gave no user");
    } catch (cause) {
      this.rail.reportError(name, AUTH, cause);
      if (isOutage(cause)) return OUTAGE;
      this.refused("'authenticate' failed", cause);
    }
  }

  private isAllowed(peer: StonyxPeer, event: string, data: unknown): unknown {
    const { allow, name } = this.settings;
    try {
      return passes("Option 'allow'", allow(peer, event, data));
    } catch (cause) {
      this.rail.reportError(name, event, cause);
    }
  }

  /**
   * A Stonyx message does not say whether it expects a reply. It is delivered as a request, and treated as an event if
   * nothing answers.
   */
  private async deliver(peer: StonyxPeer, event: string, data: unknown): Promise<void> {
    const { name, isOneWay, limits } = this.settings;
    const spelling = otherSpellingOf(this.rail, event);
    if (spelling !== undefined) {
      const message = `A client's '${event}' was refused: it must use the same '.' and ':' as '${spelling}'`;
      return this.rail.reportError(name, event, new RailError('INVALID_NAME', message));
    }
    const id = `${peer.id}-${this.sequence++}`;
    const context = { origin: name, peer, id };
    if (isOneWay(event)) return void emitWith(this.rail, event, data, context);
    this.pendingRequests.set(id, undefined);
    try {
      const response = await requestWith(this.rail, event, data, { context, timeout: limits.replyTime });
      if (response !== undefined && response !== null) {
        this.peers.get(peer)?.send(encode({ request: event, response }, limits));
      }
    } catch (cause) {
      // `NO_RESPONDER` for another event name comes from a request that the responder made, and is a real failure.
      const { code, message } = (cause ?? {}) as RailError;
      if (code !== 'NO_RESPONDER' || !message.includes(`'${event}'`)) throw cause;
      const pending = this.pendingRequests.get(id);
      if (pending) this.sendTo((other) => other !== peer, event, pending.data);
    } finally {
      this.pendingRequests.delete(id);
    }
  }
}
