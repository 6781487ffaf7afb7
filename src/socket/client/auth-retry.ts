/**
 * Decides how long a client keeps trying after its credentials are refused. A laptop that wakes from sleep often
 * presents an expired token once, while its token library is still fetching a new one.
 */
import { now } from '../../util/time.js';
import { UNTIMELY } from '../protocol.js';

/** Expired credentials get this many times as long, because a client whose clock is slow renews them minutes late. */
const CLOCK_ALLOWANCE = 10;

export function createAuthRetry(retryTime: number) {
  let timeLeft = 0;
  let refusedAt: number | undefined;

  return {
    /** Call this with true when the client has been admitted, and its credentials can change. */
    reset(mayRetry: boolean): void {
      timeLeft = mayRetry ? retryTime : 0;
      refusedAt = undefined;
    },

    /** Counts a refusal. */
    shouldRetry(reason: string): boolean {
      const elapsed = (now() - (refusedAt ?? now())) / (reason.startsWith(UNTIMELY) ? CLOCK_ALLOWANCE : 1);
      refusedAt = now();
      // A long pause between two refusals was spent asleep or offline, so most of it does not count.
      timeLeft -= Math.min(Math.max(0, elapsed), retryTime / 3);
      return timeLeft > 0;
    },
  };
}
