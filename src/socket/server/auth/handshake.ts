/** Decides from a client's hello who the user is, and where in the log the client resumes. */
import type { IncomingMessage } from 'node:http';
import { CREDENTIALS_WEIGHT, decodeWithin } from '../../../codec/decode-limits.js';
import { checkOption } from '../../../util/option-checks.js';
import { UNTIMELY, type Hello } from '../../protocol.js';
import { isOutage, isUntimelyToken } from '../../../net/server/error-classifier.js';
import type { ResumePosition } from '../outbound/outbound-stream.js';
import { peerIdOf, type SessionRegistry } from '../sessions/sessions.js';
import type { SocketServerSettings } from '../settings.js';
import type { LogTail } from '../log/tail.js';
import { synchronousResult, isUser, refusalCauseOf } from '../../../net/server/guard-results.js';

export interface VerifiedUser {
  user: unknown;
  /** In epoch milliseconds. */
  expiry: number;
  /** True if the client sent no credentials, so that they came from the HTTP request, as a cookie does. */
  isFromRequest: boolean;
}

export interface AuthRefusal {
  reason: string;
  cause?: unknown;
  isFromRequest: boolean;
  /** True if the credentials have expired or are not valid yet. The client may soon have better ones. */
  isUntimely: boolean;
}

export interface SessionPlacement {
  token: string;
  /** The position to resume from, if the client can resume. */
  position?: ResumePosition;
  /** Why the client cannot resume, if it asked to. */
  gap?: string;
  /** Whether the session that the client named belongs to another user. */
  otherUser?: true;
  /** The session's membership record, as the shared log has it. */
  memberships?: Map<string, string>;
  /** True if the client comes from another server, and the log keeps no record of its channels. */
  isUnverifiable?: boolean;
}

/** Runs `authenticate` and `expires`. Rejects if the failure is the server's, so that the client should try again. */
export async function verify(
  { authenticate, expires, limits }: SocketServerSettings,
  json: unknown,
  request: IncomingMessage,
): Promise<VerifiedUser | AuthRefusal> {
  const reason = 'Authentication failed';
  let credentials: unknown;
  let user: unknown;
  try {
    credentials = decodeWithin(json, limits.depth, CREDENTIALS_WEIGHT);
    user = await authenticate(credentials, request);
    if (!isUser(user)) {
      return { reason, cause: refusalCauseOf(user), isFromRequest: credentials === undefined, isUntimely: false };
    }
  } catch (cause) {
    // Token libraries refuse by throwing, so most errors here mean bad credentials and not an outage.
    if (isOutage(cause)) throw cause;
    const isUntimely = isUntimelyToken(cause);
    const message = isUntimely ? `${UNTIMELY}have expired, or are not valid yet` : reason;
    return { reason: message, cause, isFromRequest: credentials === undefined, isUntimely };
  }

  const isFromRequest = credentials === undefined;
  const expiry = expires ? synchronousResult("Option 'expires'", expires(user)) : Infinity;
  const isTime = typeof expiry === 'number' && !Number.isNaN(expiry);
  checkOption(isTime, 'expires', `a function that returns epoch milliseconds or Infinity, but it gave ${expiry}`);
  if (expiry > Date.now()) return { user, expiry, isFromRequest };
  return {
    reason: `${UNTIMELY}expired at ${new Date(Math.max(0, expiry)).toISOString()}`,
    isFromRequest,
    isUntimely: true,
  };
}

/** Returns the furthest position up to which the client is known to have missed nothing. */
function furthest(
  tail: LogTail,
  { epoch = '', offset = '', server, revision }: Hello,
  resumePosition: ResumePosition | undefined,
): ResumePosition {
  const claimed = { epoch, offset, since: offset };
  // If the client used another server in between, it may have joined a channel that the saved position ignores.
  if (resumePosition?.epoch !== epoch || (revision && server !== tail.id)) return claimed;
  try {
    return tail.log.compare(offset, resumePosition.since) >= 0 && tail.log.compare(offset, resumePosition.offset) < 0
      ? resumePosition
      : claimed;
  } catch {
    // The offset is malformed, which reading from it will show.
    return claimed;
  }
}

/** Finds the client's session and the position to resume from. Rejects if the log cannot be read. */
export async function placeSession(
  { settings, sessions, tail }: { settings: SocketServerSettings; sessions: SessionRegistry; tail: LogTail },
  hello: Hello,
  user: unknown,
): Promise<SessionPlacement> {
  const { session: token, epoch } = hello;
  const newSession = (gap?: string): SessionPlacement => ({ token: sessions.tokenFor(user), gap });
  if (token === undefined) return newSession();
  if (token === '') return newSession('The session was ended');
  const session = sessions.find(token);
  if (!sessions.owns(user, token)) {
    sessions.reportUnstableIdentity(session?.peer.user, user);
    return { ...newSession('The session belongs to another user'), otherUser: true };
  }
  // With its own log, the server has seen every session of this epoch. A shared log has those of other servers too.
  if (!settings.log && epoch === tail.epoch && !session) return newSession('The session has expired');

  const position = furthest(
    tail,
    hello,
    session?.connection ? session.connection.outbound.resumePosition : session?.resumePosition,
  );
  const [entries, fields] = await Promise.all([
    tail.log.read({ epoch: position.epoch, offset: position.offset }, 1),
    settings.channels.patterns.length ? tail.log.loadSession?.(peerIdOf(token)) : undefined,
  ]);
  const memberships = fields && new Map(fields);
  const isUnverifiable = !!settings.log && !memberships && hello.server !== tail.id;
  if (entries) return { token, position, memberships, isUnverifiable };
  const isSameEpoch = epoch === tail.epoch;
  const gap = isSameEpoch
    ? 'The client was disconnected for longer than the log keeps events'
    : 'The log has restarted';
  return { token, gap, memberships };
}
