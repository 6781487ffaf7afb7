/** The sessions of one server: those that are connected, and those kept for clients that may return. */
import { createHash, randomBytes } from 'node:crypto';
import { now } from '../../../util/time.js';
import { REVOKED } from '../../protocol.js';
import { RevokedSessions } from './revoked-sessions.js';
import type { BufferBudget } from '../../../net/server/buffer-budget.js';
import type { ChannelMembership } from '../channels/membership.js';
import { MembershipRecord, type RecordServices } from '../channels/membership-record.js';
import type { OutboundStream, ResumePosition } from '../outbound/outbound-stream.js';
import { SessionInbox, type InboxConnection } from '../inbound/inbox.js';
import type { InboxServices, ReplyTarget } from '../inbound/jobs.js';
import { HeldReplies } from './held-replies.js';
import { IdleSessions } from './idle-sessions.js';
import { identifyByDefault, identityFrom, unstableIdentity } from './identity.js';
import type { SocketServerSettings } from '../settings.js';
import type { Peer } from '../types.js';
import { synchronousResult } from '../../../net/server/guard-results.js';

/** The id of a client's event is its peer's id and its number. */
export const senderOf = (eventId: string): string | undefined => /^([\da-f]{32})\.\d+$/.exec(eventId)?.[1];

export const peerIdOf = (token: string): string => token.split('.')[1]!;

export interface SessionServices extends InboxServices {
  records: RecordServices;
  report(event: string, cause: unknown): void;
}

/** A session's connection. */
export interface SessionConnection extends InboxConnection {
  readonly outbound: OutboundStream;
  readonly membership: ChannelMembership;
  close(code: number, reason: string): void;
  refresh(): void;
}

export class ServerSession {
  readonly peer: Peer & { user: unknown };
  readonly inbox: SessionInbox;
  connection: SessionConnection | undefined;
  /** Where the last connection stopped. */
  resumePosition: ResumePosition | undefined;
  /** When the application last asked for fresh credentials, by `now()`. */
  refreshed = -Infinity;
  /** The expiry of the credentials for which the client was last told to reconnect early. */
  reconnectedFor: number | undefined;
  readonly memberships: MembershipRecord;
  private heldReplies: HeldReplies | undefined;

  constructor(
    id: string,
    readonly identity: string,
    services: SessionServices,
    revoke: (reason: string) => void,
  ) {
    const close = (reason = 'The server ended the session'): void => revoke(`${reason}`);
    const refresh = (): void => {
      this.refreshed = now();
      this.connection?.refresh();
    };
    this.peer = { id, user: undefined, close, refresh };
    this.inbox = new SessionInbox(services, this);
    this.memberships = new MembershipRecord(services.records, id);
  }

  /** Keeps the replies that `connection` had not sent, and those that are still to come, for the next connection. */
  holdReplies(connection: ReplyTarget, unsent: [number, string][], buffers: BufferBudget): void {
    const held = (this.heldReplies = new HeldReplies(this.identity, buffers));
    this.inbox.jobs.redirect(connection, held);
    for (const [number, message] of unsent) held.reply(number, message, false);
  }

  /** Returns the held replies, and the numbers of all requests that `connection` is now going to answer. */
  resumeReplies(connection: ReplyTarget | undefined): { awaiting: number[]; replies: [number, string][] } {
    const held = this.heldReplies;
    this.heldReplies = undefined;
    const replies = held?.takeAll() ?? [];
    const running = held ? this.inbox.jobs.redirect(held, connection) : [];
    return { awaiting: [...replies.map(([number]) => number), ...running], replies };
  }
}

export class SessionRegistry {
  readonly all = new Map<string, ServerSession>();
  private readonly idle: IdleSessions<ServerSession>;
  private hasReportedIdentity = false;
  /** Sessions that have ended while their work is still running. */
  private readonly ended = new Set<ServerSession>();
  private readonly revoked: RevokedSessions;

  /** `onClose` is called when the application closes a peer. */
  constructor(
    private readonly settings: Pick<SocketServerSettings, 'identify' | 'limits'>,
    private readonly services: SessionServices,
    private readonly onClose: (peerId: string, reason: string) => void,
  ) {
    this.idle = new IdleSessions(settings.limits);
    this.revoked = new RevokedSessions(settings.limits);
  }

  identityOf(user: unknown): string {
    return identityFrom(synchronousResult("Option 'identify'", this.settings.identify(user)), user);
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

  /** Reports, once, that the default `identify` took a renewal for a change of user. */
  reportUnstableIdentity(before: unknown, after: unknown): void {
    if (this.hasReportedIdentity || this.settings.identify !== identifyByDefault) return;
    const error = unstableIdentity(before, after);
    this.hasReportedIdentity = !!error;
    if (error) this.services.report('connect', error);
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
    const session = this.find(token) ?? new ServerSession(peerId, identity, this.services, revoke);
    this.all.set(session.peer.id, session);
    this.idle.delete(session);
    return session;
  }

  /** Ends a session permanently, whether or not its client is connected. */
  revoke(peerId: string, reason: string): void {
    const session = this.all.get(peerId);
    this.revoked.add(peerId, reason);
    session?.connection?.close(REVOKED, reason);
    if (session) this.forget(session, true);
  }

  /** Why the application ended the session of this token, if it did. */
  revocationOf(token: string): string | undefined {
    return this.revoked.reasonFor(peerIdOf(token));
  }

  release(session: ServerSession): void {
    this.idle.add(session, session.inbox.jobs.refusalBytes + session.memberships.bytes);
    this.expire();
  }

  /**
   * Removes a session. Its record of channels is kept unless `isFinished`, because its client may be on another server.
   */
  forget(session: ServerSession, isFinished = false): void {
    this.idle.delete(session);
    session.resumeReplies(undefined);
    if (isFinished) session.memberships.retain(() => false);
    if (this.all.get(session.peer.id) === session) this.all.delete(session.peer.id);
    if (session.inbox.jobs.count) this.ended.add(session);
  }

  /** The sessions with running events or requests, including sessions that have ended. */
  busy(): ServerSession[] {
    for (const session of this.ended) if (!session.inbox.jobs.count) this.ended.delete(session);
    return [...this.all.values(), ...this.ended].filter(({ inbox }) => inbox.jobs.count);
  }

  expire(): void {
    for (let session; (session = this.idle.nextToExpire());) this.forget(session);
  }
}
