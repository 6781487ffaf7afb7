/** The sessions of one server: those that are connected, and those kept for clients that are away. */
import { createHash, randomBytes } from 'node:crypto';
import { encode } from '../../../codec/codec.js';
import { now } from '../../../util/time.js';
import { DISMISSED } from '../../protocol.js';
import { Dismissals } from './revoked-sessions.js';
import type { Lull } from '../outbound/outbound-stream.js';
import { Inbox, type Outlet, type Workplace } from '../inbound/inbox.js';
import type { Settings } from '../settings.js';
import type { Peer } from '../types.js';
import { immediate } from '../../../net/server/guard-results.js';

/** The id of a client's event is its peer's id and its number. */
export const senderOf = (eventId: string): string | undefined => /^([\da-f]{32})\.\d+$/.exec(eventId)?.[1];

const peerIdOf = (token: string): string => token.split('.')[1]!;

/** A session's connection. */
export interface Attendance extends Outlet {
  readonly lull: Lull | undefined;
  close(code: number, reason: string): void;
  refresh(): void;
  evict(channel: string): void;
  isIn(channel: string): boolean;
}

export class Session {
  readonly peer: Peer & { user: unknown };
  readonly inbox: Inbox;
  connection: Attendance | undefined;
  /** As the last connection left it. */
  lull: Lull | undefined;
  /** When the application last asked for fresh credentials, by `now()`. */
  refreshed = -Infinity;

  constructor(
    id: string,
    readonly identity: string,
    workplace: Workplace,
    dismiss: (reason: string) => void,
  ) {
    const close = (reason = 'The server ended the session'): void => dismiss(`${reason}`);
    const refresh = (): void => {
      this.refreshed = now();
      this.connection?.refresh();
    };
    this.peer = { id, user: undefined, close, refresh };
    this.inbox = new Inbox(workplace, this);
  }
}

export class Sessions {
  readonly all = new Map<string, Session>();
  /** When each left, oldest first. */
  private readonly idle = new Map<Session, number>();
  /** Those that are forgotten, but whose events are still in progress. */
  private readonly ended = new Set<Session>();
  private readonly dismissals: Dismissals;

  /** `onClose` is called when the application closes a peer. */
  constructor(
    private readonly settings: Pick<Settings, 'identify' | 'limits'>,
    private readonly workplace: Workplace,
    private readonly onClose: (peerId: string, reason: string) => void,
  ) {
    this.dismissals = new Dismissals(settings.limits);
  }

  identityOf(user: unknown): string {
    return encode(immediate("Option 'identify'", this.settings.identify(user)), undefined, false);
  }

  /**
   * A token is a secret and the peer id, which is the hash of that secret and the user. So any server can tell whose
   * a token is, with no shared key or store, and nobody can make one for another's peer id.
   */
  tokenFor(user: unknown, secret = randomBytes(16).toString('hex')): string {
    const identity = this.identityOf(user);
    return `${secret}.${createHash('sha256').update(`${secret}.${identity}`).digest('hex').slice(0, 32)}`;
  }

  owns(user: unknown, token: string): boolean {
    return token === this.tokenFor(user, token.split('.')[0]);
  }

  find(token: string): Session | undefined {
    this.expire();
    return this.all.get(peerIdOf(token));
  }

  /** Finds or makes the session, and keeps it until it is released. */
  take(token: string, identity: string): Session {
    const peerId = peerIdOf(token);
    const dismiss = (reason: string): void => {
      this.onClose(peerId, reason);
      this.dismiss(peerId, reason);
    };
    const session = this.find(token) ?? new Session(peerId, identity, this.workplace, dismiss);
    this.all.set(session.peer.id, session);
    this.idle.delete(session);
    return session;
  }

  /** Ends a session for good, wherever its client is. */
  dismiss(peerId: string, reason: string): void {
    const session = this.all.get(peerId);
    this.dismissals.add(peerId, reason);
    session?.connection?.close(DISMISSED, reason);
    if (session) this.forget(session);
  }

  /** Why the application ended the session of this token, if it did. */
  dismissalOf(token: string): string | undefined {
    return this.dismissals.reasonFor(peerIdOf(token));
  }

  release(session: Session): void {
    this.idle.set(session, Date.now());
    this.expire();
  }

  readonly forget = (session: Session): void => {
    this.idle.delete(session);
    if (this.all.get(session.peer.id) === session) this.all.delete(session.peer.id);
    if (session.inbox.isBusy) this.ended.add(session);
  };

  /** Stops waiting for listeners that began before `time`, which would count against their user for ever. */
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
