/** Decides whether two results of `authenticate` are the same user, with or without the `identify` option. */
import { encode } from '../../../codec/codec.js';
import { RailError } from '../../../index.js';
import { ignore, isObject } from '../../../util/values.js';

/** Fields that describe a token and not its holder, so that they change at each renewal. */
const TOKEN_FIELD = /^(exp|iat|nbf|jti|(expires|expiry|expiration|issued)(_?(at|in|on))?)$/i;

/** How many levels of a user are searched for objects with private state. It also ends the search in a cycle. */
const SEARCH_DEPTH = 4;

/** What an object without fields shows of its private state: its getters, and the result of its own `toString`. */
function publicStateOf(object: any): Record<string, unknown> {
  const state: Record<string, unknown> = {};
  for (let owner = object; owner && owner !== Object.prototype; owner = Object.getPrototypeOf(owner)) {
    for (const key of Object.getOwnPropertyNames(owner)) {
      if (TOKEN_FIELD.test(key) || key === '__proto__') continue;
      try {
        const value = key === 'toString' ? String(object) : object[key];
        // Nobody awaits a promise that this read has started, and its rejection must not end the process.
        if (value instanceof Promise) value.catch(ignore);
        else if (typeof value !== 'function') state[key] = value;
      } catch {
        // A getter that throws says nothing about who the user is.
      }
    }
  }
  return state;
}

/**
 * `encode` sees only enumerable fields, so all instances of a class with private fields would be one user. This replaces
 * each such instance with its public state. A value that holds none is returned as it is, and so keeps its identity.
 */
function withPublicState(value: any, depth = SEARCH_DEPTH): unknown {
  if (!depth || !isObject(value) || value.toJSON || ArrayBuffer.isView(value)) return value;
  const hasNoFields = !Object.keys(value).length && Object.prototype.toString.call(value) === '[object Object]';
  const source = hasNoFields ? publicStateOf(value) : value;
  const fields = Object.entries(source).map(([key, field]) => [key, withPublicState(field, depth - 1)] as const);
  return fields.every(([key, field]) => Object.is(field, source[key])) ? source : Object.fromEntries(fields);
}

function textOf(value: unknown, fallback = value): string {
  try {
    return encode(withPublicState(value), undefined, false);
  } catch {
    // The user has function-valued fields, which `encode` refuses and which do not identify anyone.
    return JSON.stringify(withPublicState(fallback));
  }
}

/** What a missing or misspelled field gives, directly or after a conversion. Different users would share it. */
const isBlank = (id: unknown): boolean => id === undefined || id === null || id === '' || Number.isNaN(id);

/** A method is not an id. Every string, for example, has a method called `sub`. */
const idOf = (user: any): unknown => [user.id, user.sub].find((id) => !isBlank(id) && typeof id !== 'function');

const lacksId = (user: any): boolean => typeof user === 'object' && idOf(user) === undefined;

function withoutTokenFields(user: any): unknown {
  const fields = Object.entries(user);
  const kept = fields.filter(([key]) => !TOKEN_FIELD.test(key));
  return kept.length && kept.length < fields.length && !user.toJSON ? Object.fromEntries(kept) : user;
}

export const identifyByDefault = (user: any): string =>
  lacksId(user) ? textOf(withoutTokenFields(user)) : textOf(idOf(user) ?? user, user);

/** The identity of a user for whom `identify` returned `result`. If that says nothing, the default decides. */
export function identityFrom(result: unknown, user: unknown): string {
  const saysNothing = Array.isArray(result) ? result.every(isBlank) : isBlank(result);
  return encode(saysNothing ? identifyByDefault(user) : withPublicState(result), undefined, false);
}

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
