/** Decides, from a client's hello, who it is and where it carries on. */
import type { IncomingMessage } from 'node:http';
import { CREDENTIALS_WEIGHT, decodeWithin } from '../../../codec/decode-limits.js';
import { checkOption } from '../../../util/option-checks.js';
import type { Hello } from '../../protocol.js';
import { isOutage } from '../../../net/server/error-classifier.js';
import type { Lull } from '../outbound/outbound-stream.js';
import type { Sessions } from '../sessions/sessions.js';
import type { Settings } from '../settings.js';
import type { Tail } from '../log/tail.js';
import { immediate, isFound } from '../../../net/server/guard-results.js';

export interface Grant {
  user: unknown;
  /** In epoch milliseconds. */
  expiry: number;
}

export interface Refusal {
  reason: string;
  cause?: unknown;
  /** Whether a new connection might fare better: it has fresh cookies, and calls `auth` later. */
  isDoubtful: boolean;
}

export interface Placement {
  token: string;
  /** Where it resumes, if it can. */
  position?: Lull;
  /** Why it cannot, if it asked to. */
  gap?: string;
  /** Whether the session that it named is not its user's. */
  otherUser?: true;
}

/** Rejects if the client should try again. */
export async function verify(
  { authenticate, expires, limits }: Settings,
  json: unknown,
  request: IncomingMessage,
): Promise<Grant | Refusal> {
  const reason = 'Authentication failed';
  let credentials: unknown;
  let user: unknown;
  try {
    credentials = decodeWithin(json, limits.depth, CREDENTIALS_WEIGHT);
    user = await authenticate(credentials, request);
  } catch (cause) {
    // Token libraries refuse by throwing, so most throws are no fault of the server's.
    if (isOutage(cause)) throw cause;
    return { reason, cause, isDoubtful: credentials === undefined };
  }
  if (!isFound(user)) return { reason, isDoubtful: credentials === undefined };

  const expiry = expires ? immediate("Option 'expires'", expires(user)) : Infinity;
  const isTime = typeof expiry === 'number' && !Number.isNaN(expiry);
  checkOption(isTime, 'expires', `a function that returns epoch milliseconds or Infinity, but it gave ${expiry}`);
  if (expiry > Date.now()) return { user, expiry };
  return { reason: `The credentials expired at ${new Date(Math.max(0, expiry)).toISOString()}`, isDoubtful: true };
}

/** The furthest position that the client is known to have missed nothing before. */
function furthest(tail: Tail, { epoch = '', offset = '', server, revision }: Hello, lull: Lull | undefined): Lull {
  const own = { epoch, offset, since: offset };
  // On another server in between, it may have joined a channel that the lull does not cover.
  if (lull?.epoch !== epoch || (revision && server !== tail.id)) return own;
  try {
    return tail.log.compare(offset, lull.since) >= 0 && tail.log.compare(offset, lull.offset) < 0 ? lull : own;
  } catch {
    // The offset is malformed, which reading from it will show.
    return own;
  }
}

/** Rejects if the log cannot be read. */
export async function place(
  { settings, sessions, tail }: { settings: Settings; sessions: Sessions; tail: Tail },
  hello: Hello,
  user: unknown,
): Promise<Placement> {
  const { session: token, epoch } = hello;
  const afresh = (gap?: string): Placement => ({ token: sessions.tokenFor(user), gap });
  if (token === undefined) return afresh();
  if (token === '') return afresh('The session was ended');
  if (!sessions.owns(user, token)) return { ...afresh('The session belongs to another user'), otherUser: true };
  const session = sessions.find(token);
  // With its own log, the server has seen every session of this epoch. A shared log has those of other servers too.
  if (!settings.log && epoch === tail.epoch && !session) return afresh('The session has expired');

  const position = furthest(tail, hello, session?.connection ? session.connection.lull : session?.lull);
  if (await tail.log.read({ epoch: position.epoch, offset: position.offset }, 1)) return { token, position };
  return {
    token,
    gap: epoch === tail.epoch ? 'The client was away longer than the log reaches' : 'The log has restarted',
  };
}
