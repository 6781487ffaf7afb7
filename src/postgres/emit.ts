/** The application's own events, which pass through the outbox in the transaction that emits them. */
import { RailError } from '../index.js';
import { decode, encode } from '../codec/codec.js';
import { checkKeys } from '../util/option-checks.js';
import { schemaOf } from './options.js';
import { identifier } from '../util/sql-quoting.js';
import { hasLongNumber, parseExactly, withDigits } from './rows/value-parsers.js';

/** `jsonb` reorders keys and refuses some characters, so encoded data is stored as one string under this key. */
const ENCODED = '$rail.encoded';

/**
 * Returns a statement that emits an event if and only if the transaction that runs it commits. Every feed whose `events`
 * match the name delivers it. The data keeps its types, as it does over a socket. `schema` defaults to `'rail'`.
 *
 * @example
 * ```ts
 * import { emitQuery } from 'rail-bus/postgres';
 *
 * declare const transaction: { query(text: string, values: string[]): Promise<unknown> };
 * const { text, values } = emitQuery('order.paid', { id: 7, at: new Date() });
 * await transaction.query(text, values);
 * ```
 */
export function emitQuery(
  event: string,
  data?: unknown,
  options: { schema?: string } = {},
): { text: string; values: [event: string, data: string] } {
  checkKeys(options, ['schema']);
  if (typeof event !== 'string' || !/^(?!rail[.:])[^*{}\0]{1,1000}$/u.test(event)) {
    const message = `Cannot emit '${String(event)}': an event needs a name of 1 to 1000 characters, without wildcards, outside rail.*`;
    throw new RailError('INVALID_NAME', message);
  }
  // The data is bound as text, because drivers disagree on whether to encode a string for a JSON parameter.
  const text = `SELECT ${identifier(schemaOf(options.schema))}.rail_emit($1::text, $2::text::jsonb)`;
  return { text, values: [event, JSON.stringify({ [ENCODED]: encode(data) })] };
}

const preserveLongNumbers = (json: unknown, text: string): unknown =>
  hasLongNumber(text) ? withDigits(json, parseExactly(text)) : json;

/** The data of an event, from `emitQuery` or from plain JSON. Throws if it is malformed. */
export function parseEventData(stored: string): unknown {
  const json = stored ? JSON.parse(stored) : undefined;
  const encoded = json?.[ENCODED];
  return typeof encoded === 'string' ? decode(JSON.parse(encoded)) : preserveLongNumbers(json, stored);
}
