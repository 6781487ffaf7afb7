/** Decides, from a client's hello, who it is and where it carries on. */
import type { IncomingMessage } from 'node:http';
import { decode } from '../../shared/codec.js';
import type { Hello } from '../protocol.js';
import type { Hub } from './hub.js';
import type { LogPosition } from './log.js';

export interface Admission {
  user: unknown;
  token: string;
  /** Where it resumes, if it can. */
  position?: LogPosition;
  /** Why it cannot, if it asked to. */
  gap?: string;
}

/** Only browsers send an origin, and only there could another site's page borrow the user's cookies. */
export function isOriginAllowed({ headers: { origin, host } }: IncomingMessage, origins: string[]): boolean {
  if (origin === undefined || origins.includes(origin) || origins.includes('*')) return true;
  return origin === `http://${host}` || origin === `https://${host}`;
}

/** Resolves with nothing if the client is refused. Rejects if it should try again. */
export async function admit(hub: Hub, hello: Hello, request: IncomingMessage): Promise<Admission | undefined> {
  const { settings, sessions, log } = hub;
  let user: unknown;
  try {
    user = await settings.authenticate(decode(hello.auth, settings.limits.depth), request);
  } catch {
    // Token libraries refuse by throwing, so this is no fault of the server's.
  }
  if (!user) return;

  const { session: token, epoch = '', offset = '' } = hello;
  const afresh = (gap?: string): Admission => ({ user, token: sessions.tokenFor(user), gap });
  if (token === undefined) return afresh();
  if (!sessions.owns(user, token)) return afresh('The session belongs to another user');
  // With its own log, the server has seen every session of this epoch. A shared log has those of other servers too.
  if (!settings.log && epoch === hub.head.epoch && !sessions.find(token)) return afresh('The session has expired');

  if (await log.read({ epoch, offset }, 1)) return { user, token, position: { epoch, offset } };
  const gap = epoch === hub.head.epoch ? 'The client was away longer than the log reaches' : 'The log has restarted';
  return { user, token, gap };
}
