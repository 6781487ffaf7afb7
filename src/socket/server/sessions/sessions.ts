/** The sessions of one server: those that are connected, and those kept for clients that may return. */
import { createHash, randomBytes } from 'node:crypto';
import { encode } from '../../../codec/codec.js';
import { now } from '../../../util/time.js';
import { REVOKED } from '../../protocol.js';
import { RevokedSessions } from './revoked-sessions.js';
import type { ResumePosition } from '../outbound/outbound-stream.js';
import { SessionInbox, type InboxConnection, type InboxServices } from '../inbound/inbox.js';
import type { SocketServerSettings } from '../settings.js';
import type { Peer } from '../types.js';
import { synchronousResult } from '../../../net/server/guard-results.js';

/** The id of a client's event is its peer's id and its number. */
export const senderOf = (eventId: string): string | undefined => /^([\da-f]{32})\.\d+$/.exec(eventId)?.[1];

const peerIdOf = (token: string): string => token.split('.')[1]!;

/** A session's connection. */
export interface SessionConnection extends InboxConnection {
  readonly resumePosition: ResumePosition | undefined;
  close(code: number, reason: string): void;
  refresh(): void;
  evict(channel: string): void;
  isIn(channel: string): boolean;
}

export class ServerSession {
  readonly peer: Peer & { user: unknown };
  readonly inbox: SessionInbox;
  connection: SessionConnection | undefined;
  /** Where the last connection stopped. */
  resumePosition: ResumePosition | undefined;
  /** When the application last asked for fresh credentials, by `now()`. */
  refreshed = -Infinity;

  constructor(
    id: string,
    readonly identity: string,
    inboxServices: InboxServices,
    revoke: (reason: string) => void,
  ) {
    const close = (reason = 'The server ended the session'): void => revoke(`${reason}`);
    const refresh = (): void => {
      this.refreshed = now();
      this.connection?.refresh();
    };
    this.peer = { id, user: undefined, close, refresh };
    this.inbox = new SessionInbox(inboxServices, this);
  }
}

export class SessionRegistry {
  readonly all = new Map<string, ServerSession>();
  /** The disconnected sessions with the time of their disconnection, oldest first. */
  private readonly idle = new Map<ServerSession, number>();
  /** Sessions that have ended while their events are still running. */
  private readonly ended = new Set<ServerSession>();
  private readonly revoked: RevokedSessions;

  /** `onClose` is called when the application closes a peer. */
  constructor(
    private readonly settings: Pick<SocketServerSettings, 'identify' | 'limits'>,
    private readonly inboxServices: InboxServices,
    private readonly onClose: (peerId: string, reason: string) => void,
  ) {
    this.revoked = new RevokedSessions(settings.limits);
  }

  identityOf(user: unknown): string {
    return encode(synchronousResult("Option 'identify'", this.settings.identify(user)), undefined, false);
  }

  /**
   * A token consists of a secret and the peer id, which is a hash of that secret and the user's identity. Any server
   * can therefore verify a token's owner without a shared key or store, and nobody can forge one for another peer id.
   */
  tokenFor(user: unknown, secret = randomBytes(16).toString('hex')): string {
    const identity = this.identityOf(user);
    return `${secret}.${createHash('sha256').update(`${secret}.${identity}`).digest('hex').slice(0, 32)}`;
  }

  owns(user: unknown, token: string): boolean {
    return token === this.tokenFor(user, token.split('.')[0]);
  }

  find(token: string): ServerSession | undefined {
    this.expire();
    return this.all.get(peerIdOf(token));
  }

  /** Finds or makes the session, and keeps it until it is released. */
  take(token: string, identity: string): ServerSession {
    const peerId = peerIdOf(token);
    const revoke = (reason: string): void => {
      this.onClose(peerId, reason);
      this.revoke(peerId, reason);
    };
    const session = this.find(token) ?? new ServerSession(peerId, identity, this.inboxServices, revoke);
    this.all.set(session.peer.id, session);
    this.idle.delete(session);
    return session;
  }

  /** Ends a session permanently, whether or not its client is connected. */
  revoke(peerId: string, reason: string): void {
    const session = this.all.get(peerId);
    this.revoked.add(peerId, reason);
    session?.connection?.close(REVOKED, reason);
    if (session) this.forget(session);
  }

  /** Why the application ended the session of this token, if it did. */
  revocationOf(token: string): string | undefined {
    return this.revoked.reasonFor(peerIdOf(token));
  }

  release(session: ServerSession): void {
    this.idle.set(session, Date.now());
    this.expire();
  }

  readonly forget = (session: ServerSession): void => {
    this.idle.delete(session);
    if (this.all.get(session.peer.id) === session) this.all.delete(session.peer.id);
    if (session.inbox.isBusy) this.ended.add(session);
  };

  /** Stops waiting for listeners that started before `time`. Otherwise they would count against their user forever. */
  expireWork(time: number): void {
    for (const { inbox } of [...this.all.values(), ...this.ended]) inbox.expire(time);
    for (const session of this.ended) if (!session.inbox.isBusy) this.ended.delete(session);
  }

  expire(): void {
    const { idleSessions, sessionAge } = this.settings.limits;
    for (const [session, since] of this.idle) {
      if (this.idle.size <= idleSessions && Date.now() - since <= sessionAge) break;
      this.forget(session);
    }
  }
}
