/** Interprets the results of the application's callbacks, so that no result grants access by accident. */
import { types } from 'node:util';
import { RailError } from '../../index.js';
import { isOutage } from './error-classifier.js';

const isEmptyArray = (value: unknown): boolean => Array.isArray(value) && !value.length;

/** Recognises an empty query result: a bare array, pg's result object, or the pair that mysql2 and Sequelize return. */
const hasNoRows = (result: any): boolean =>
  isEmptyArray(result) ||
  (isEmptyArray(result.rows) && ('rowCount' in result || Array.isArray(result.fields))) ||
  (Array.isArray(result) && result.length === 2 && isEmptyArray(result[0]) && typeof result[1] === 'object');

/** Recognises an error that was returned instead of thrown, and an HTTP response with a failing status. */
const isFailure = (result: any): boolean =>
  types.isNativeError(result) || (result.ok === false && typeof result.status === 'number');

/** Whether a result is truthy, and is neither an empty query result nor an error. */
export const isFound = (result: unknown): boolean =>
  !!result && (typeof result !== 'object' || !(hasNoRows(result) || isFailure(result)));

/**
 * Recognises results such as `{ data: { user: null }, error }`, and returns the name of the field that shows the
 * failure. An object with an id of its own is always a user. So is `{ user: null }`, which an application may
 * return for a guest.
 */
function failureFieldOf(result: any): string | undefined {
  if ((result.id ?? result.sub ?? result._id ?? undefined) !== undefined) return;
  if (result.error) return 'error';
  if (result.data?.user === null) return 'data.user';
}

/** Whether the result of `authenticate` is a user. If it carries the error of an outage, this throws that error. */
export function isUser(result: any): boolean {
  if (!isFound(result)) return false;
  if (!failureFieldOf(result)) return true;
  if (isOutage(result.error)) throw result.error;
  return false;
}

/** Explains why `isUser` refused an object that the application may have meant as a user. */
export function refusalCauseOf(result: any): unknown {
  const field = isFound(result) && failureFieldOf(result);
  if (!field) return;
  const message =
    `The result of 'authenticate' counts as a failed sign-in, because of its field '${field}'. ` +
    `To admit this client, give the result an 'id'`;
  return new RailError('REFUSED', message, result.error ? { cause: result.error } : undefined);
}

const notSynchronous = (subject: string): RailError =>
  new RailError('INVALID_OPTION', `${subject} must be synchronous, but it returned a promise`);

/** Throws for an async function, so that the mistake is found even when there is no peer to call it for. */
export function checkSynchronous(subject: string, given: unknown): void {
  if (types.isAsyncFunction(given)) throw notSynchronous(subject);
}

/** Returns the result of a callback that must be synchronous, and throws if the result is a promise. */
export function synchronousResult<Result>(subject: string, result: Result): Result {
  if (typeof (result as any)?.then !== 'function') return result;
  // Only a native promise is touched, because calling `then` on a query builder would run its query.
  if (types.isPromise(result)) result.catch(() => {});
  throw notSynchronous(subject);
}

/** Whether a synchronous predicate returned a positive result. Throws if it returned a promise or a function. */
export function passes(subject: string, result: unknown): boolean {
  if (typeof result === 'boolean') return result;
  if (typeof synchronousResult(subject, result) === 'function') {
    throw new RailError('INVALID_OPTION', `${subject} returned a function, not its result`);
  }
  return result instanceof Set || result instanceof Map ? result.size > 0 : isFound(result);
}

/** The error for a guard that returned neither `true` nor a falsy value. `[{ count: 0 }]`, for example, is truthy. */
export function unclearVerdict(channel: string, result: unknown): RailError {
  const kind = Array.isArray(result) ? 'an array' : typeof result === 'object' ? 'an object' : `a ${typeof result}`;
  return new RailError('INVALID_OPTION', `The guard of '${channel}' must return true or false, but it gave ${kind}`);
}
