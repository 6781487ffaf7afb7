/** Checks the `limits` option, and fills in defaults that fit this process's heap. */
import { MAX_DEPTH } from '../../codec/codec.js';
import { defaultWeight } from '../../codec/decode-limits.js';
import { heapShare } from '../../net/server/budget.js';
import { PENDING_AUTH_LIMITS, resolveLimitAliases } from '../../net/server/pending-auth.js';
import { checkNumber, MAX_DELAY, numbersOf } from '../../util/option-checks.js';
import type { ResolvedLimits, ServerLimits } from './types.js';

const MiB = 2 ** 20;

/** Some defaults follow from the limits that the application has set. */
function defaultsFor(given: Partial<ServerLimits>): ResolvedLimits {
  const { frameBytes = MiB, unackedBytes = 4 * MiB, messageRate = 50_000, workBytes = 32 * MiB } = given;
  const { replyBytes = Math.max(64 * MiB, 2 * frameBytes), userMessageRate = 2 * messageRate } = given;
  // A total is never below what the application explicitly allows one user or one connection.
  const totalWorkBytes =
    given.totalWorkBytes ?? Math.max(heapShare(5), 2 * (given.userWorkBytes ?? 2 * (given.workBytes ?? 0)));
  const oneConnection = Math.max(2 * (unackedBytes + frameBytes), given.replyBytes ?? 0);
  const totalBufferBytes =
    given.totalBufferBytes ?? Math.max(heapShare(6), 2 * (given.userBufferBytes ?? 2 * oneConnection));
  const totalStateBytes = given.totalStateBytes ?? Math.max(heapShare(4), 2 * (given.userStateBytes ?? 0));
  return {
    ...PENDING_AUTH_LIMITS,
    pendingConnectionBytes: heapShare(4, PENDING_AUTH_LIMITS.pendingConnectionBytes),
    frameBytes,
    decodedBytes: defaultWeight(frameBytes),
    nameLength: 1024,
    channels: 1000,
    depth: MAX_DEPTH,
    messageRate,
    userMessageRate,
    totalMessageRate: 5 * userMessageRate,
    concurrency: 10_000,
    workBytes,
    userWorkBytes: Math.min(2 * workBytes, totalWorkBytes / 2),
    totalWorkBytes,
    replyBytes,
    unackedBytes,
    userBufferBytes: totalBufferBytes / 2,
    totalBufferBytes,
    userConnections: Number.MAX_SAFE_INTEGER,
    userStateBytes: totalStateBytes / 2,
    totalStateBytes,
    authTime: 10_000,
    workTime: 60_000,
    drainTime: 5000,
    pendingBytes: heapShare(8, 64 * MiB),
    logEvents: 250_000,
    logBytes: heapShare(8, 64 * MiB),
    logAge: 300_000,
    idleSessions: 10_000,
    sessionAge: 300_000,
  };
}

export function limitsOf(option: Partial<ServerLimits> = {}): ResolvedLimits {
  let given = resolveLimitAliases(option);
  // Only `drainTime` may be 0, and `numbersOf` requires at least 1.
  if (given?.drainTime !== undefined) {
    checkNumber(given.drainTime, 'limits.drainTime', 0, MAX_DELAY);
    given = { ...given, drainTime: Math.max(1, given.drainTime) };
  }
  const limits = numbersOf<ResolvedLimits>(defaultsFor(given ?? {}), given, 'limits');
  checkNumber(limits.frameBytes, 'limits.frameBytes', 1024, 100 * MiB);
  return limits;
}
