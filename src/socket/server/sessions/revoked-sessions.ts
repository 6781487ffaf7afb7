/** Remembers the sessions that the application ended, so that a disconnected client is told when it returns. */
import type { ResolvedLimits } from '../types.js';

/** A close frame has room for 123 bytes of reason, so longer text is never needed. */
const REASON_LENGTH = 123;

export class RevokedSessions {
  /** By peer id, oldest first. */
  private readonly all = new Map<string, { reason: string; since: number }>();

  constructor(private readonly limits: Pick<ResolvedLimits, 'idleSessions' | 'sessionAge'>) {}

  add(peerId: string, reason: string): void {
    if (!this.all.has(peerId)) this.all.set(peerId, { reason: reason.slice(0, REASON_LENGTH), since: Date.now() });
    this.expire();
  }

  reasonFor(peerId: string): string | undefined {
    this.expire();
    return this.all.get(peerId)?.reason;
  }

  private expire(): void {
    const { idleSessions, sessionAge } = this.limits;
    for (const [peerId, { since }] of this.all) {
      if (this.all.size <= idleSessions && Date.now() - since <= sessionAge) break;
      this.all.delete(peerId);
    }
  }
}
