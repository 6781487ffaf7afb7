/** Keeps disconnected sessions within their limits, and decides which one expires next. */
import type { ResolvedLimits } from '../types.js';

/** When there is no room, users who hold more than this fraction of a limit lose their sessions first. */
const USER_SHARE = 0.01;

interface IdleUser<Session> {
  /** Oldest first. */
  readonly sessions: Set<Session>;
  bytes: number;
}

export class IdleSessions<Session extends { readonly identity: string }> {
  /** Oldest first, with the time of each one's disconnection and the memory that it keeps. */
  private readonly all = new Map<Session, { since: number; bytes: number }>();
  private readonly users = new Map<string, IdleUser<Session>>();
  /** Only a few users can be over their share at once, so searching these is cheap. */
  private readonly overShare = new Set<IdleUser<Session>>();
  private bytes = 0;

  constructor(private readonly limits: Pick<ResolvedLimits, 'idleSessions' | 'sessionAge' | 'totalStateBytes'>) {}

  add(session: Session, bytes: number): void {
    const user = this.users.get(session.identity) ?? { sessions: new Set(), bytes: 0 };
    this.users.set(session.identity, user);
    this.all.set(session, { since: Date.now(), bytes });
    user.sessions.add(session);
    this.count(user, bytes);
  }

  delete(session: Session): void {
    const entry = this.all.get(session);
    if (!entry) return;
    const user = this.users.get(session.identity)!;
    this.all.delete(session);
    user.sessions.delete(session);
    if (!user.sessions.size) this.users.delete(session.identity);
    this.count(user, -entry.bytes);
  }

  /** Returns a session that has to expire now, if there is one. */
  nextToExpire(): Session | undefined {
    const [first] = this.all;
    if (!first) return;
    const [oldest, { since }] = first;
    if (Date.now() - since > this.limits.sessionAge) return oldest;
    if (this.fractionOf(this.all.size, this.bytes) <= 1) return;
    let largest: IdleUser<Session> | undefined;
    for (const user of this.overShare) if (!largest || this.shareOf(user) > this.shareOf(largest)) largest = user;
    return largest ? largest.sessions.values().next().value : oldest;
  }

  private count(user: IdleUser<Session>, bytes: number): void {
    this.bytes += bytes;
    user.bytes += bytes;
    if (this.shareOf(user) > USER_SHARE) this.overShare.add(user);
    else this.overShare.delete(user);
  }

  private shareOf({ sessions, bytes }: IdleUser<Session>): number {
    return this.fractionOf(sessions.size, bytes);
  }

  /** How much this takes of the limit on sessions or of the limit on their memory, whichever is more. */
  private fractionOf(sessions: number, bytes: number): number {
    return Math.max(sessions / this.limits.idleSessions, bytes / (this.limits.totalStateBytes / 4));
  }
}
