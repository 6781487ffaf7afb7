/** The sessions that the application has ended, kept so that a client which was away is told when it returns. */
import type { ServerLimits } from '../types.js';

/** More than a close frame has room for. */
const REASON_LENGTH = 123;

export class Dismissals {
  /** By peer id, oldest first. */
  private readonly all = new Map<string, { reason: string; since: number }>();

  constructor(private readonly limits: Pick<ServerLimits, 'idleSessions' | 'sessionAge'>) {}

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
