/** The default for the `identify` option, which decides whether two results of `authenticate` are the same user. */
import { encode } from '../../../codec/codec.js';
import { RailError } from '../../../index.js';

/** Fields that describe a token and not its holder, so that they change at each renewal. */
const TOKEN_FIELD = /^(exp|iat|nbf|jti|(expires|expiry|expiration|issued)(_?(at|in|on))?)$/i;

function textOf(value: unknown, fallback = value): string {
  try {
    return encode(value, undefined, false);
  } catch {
    // The user has function-valued fields, which `encode` refuses and which do not identify anyone.
    return JSON.stringify(fallback);
  }
}

/** A method is not an id. Every string, for example, has a method called `sub`. */
const idOf = (user: any): unknown =>
  [user.id, user.sub].find((id) => id !== undefined && id !== null && typeof id !== 'function');

const lacksId = (user: any): boolean => typeof user === 'object' && idOf(user) === undefined;

function withoutTokenFields(user: any): unknown {
  const fields = Object.entries(user);
  const kept = fields.filter(([key]) => !TOKEN_FIELD.test(key));
  return kept.length && kept.length < fields.length && !user.toJSON ? Object.fromEntries(kept) : user;
}

export const identifyByDefault = (user: any): string =>
  lacksId(user) ? textOf(withoutTokenFields(user)) : textOf(idOf(user) ?? user, user);

/**
 * Explains why the default took a session's new credentials for another user's. Returns `undefined` if the users have
 * ids, or have no field in common, since they are then most likely different people.
 */
export function unstableIdentity(before: any, after: any): RailError | undefined {
  if (!before || !lacksId(before) || !lacksId(after)) return;
  const keys = Object.keys(after).filter((key) => !TOKEN_FIELD.test(key));
  const changed = keys.filter((key) => textOf(before[key]) !== textOf(after[key]));
  if (changed.length === keys.length && keys.length) return;
  const fields = (keys.length ? changed : Object.keys(after)).join("', '");
  const message =
    `A client's new credentials count as another user's, because 'authenticate' returns no 'id' or 'sub' and ` +
    `'${fields}' changed. Return an 'id', or set the option 'identify'`;
  return new RailError('INVALID_OPTION', message);
}
