/** Decides which web pages may connect. */
import type { IncomingMessage } from 'node:http';
import { RailError } from '../../index.js';

/** Short enough that both names fit in the 123 bytes of a close reason. */
const shorten = (text = ''): string => (text.length > 42 ? `${text.slice(0, 39)}...` : text);

/**
 * Returns an error if the page that made this request may not connect. A request without an origin is allowed: only
 * browsers send one, and only in a browser can another site's page use the user's cookies.
 */
export function originRefusal({ headers }: IncomingMessage, origins: readonly string[]): RailError | undefined {
  const { origin, host } = headers;
  if (origin === undefined || origins.includes(origin) || origins.includes('*')) return;
  // A proxy may spell out the default port, which a browser never does.
  const own = [host, host?.toLowerCase().replace(origin.startsWith('https:') ? /:443$/ : /:80$/, '')];
  if (own.some((name) => name && (origin === `http://${name}` || origin === `https://${name}`))) return;
  const reason = `Origin ${shorten(origin)} is not Host ${shorten(host)}, nor in 'origins'`;
  return new RailError('FORBIDDEN_ORIGIN', reason, { origin, host });
}
