import { RailError } from '../index.js';

/**
 * Encodes any text as one segment of an event or channel name. Use it wherever an id becomes part of a name: otherwise
 * the channel `user.a` would also contain the events of a user called `a.b`. `decodeURIComponent` reverses it.
 *
 * @example
 * ```ts
 * import { segment } from 'rail-bus/socket';
 *
 * const channel = `user.${segment('ann.lee')}`; // 'user.ann%2Elee'
 * ```
 */
export function segment(id: string | number | bigint): string {
  try {
    if (/^(string|number|bigint)$/.test(typeof id)) {
      return encodeURIComponent(`${id}`).replace(/[.*]/g, (mark) => (mark === '.' ? '%2E' : '%2A'));
    }
  } catch {
    // The text contains half of a surrogate pair, which has no encoding.
  }
  throw new RailError(
    'INVALID_NAME',
    `segment takes well-formed text or a number, but got this ${typeof id}: ${String(id)}`,
  );
}
