/** Reads the answers of the application's functions, so that nothing passes for a yes by accident. */
import { types } from 'node:util';
import { RailError } from '../../index.js';

const isEmptyArray = (value: unknown): boolean => Array.isArray(value) && !value.length;

/** A query's result with no rows: alone, as pg wraps them, or in a pair as from mysql2 and Sequelize. */
const hasNoRows = (result: any): boolean =>
  isEmptyArray(result) ||
  (isEmptyArray(result.rows) && ('rowCount' in result || Array.isArray(result.fields))) ||
  (Array.isArray(result) && result.length === 2 && isEmptyArray(result[0]) && typeof result[1] === 'object');

/** An error that was returned, or an HTTP response that says no. */
const isFailure = (result: any): boolean =>
  types.isNativeError(result) || (result.ok === false && typeof result.status === 'number');

/** Whether a look-up found something. */
export const isFound = (result: unknown): boolean =>
  !!result && (typeof result !== 'object' || !(hasNoRows(result) || isFailure(result)));

const notSynchronous = (subject: string): RailError =>
  new RailError('INVALID_OPTION', `${subject} must be synchronous, but it returned a promise`);

/** Throws for an async function, so that the mistake shows before there is anything to call it for. */
export function checkSynchronous(subject: string, given: unknown): void {
  if (types.isAsyncFunction(given)) throw notSynchronous(subject);
}

/** Returns the result of a function that nothing can wait for. Throws if it is a promise. */
export function immediate<Result>(subject: string, result: Result): Result {
  if (typeof (result as any)?.then !== 'function') return result;
  // Only a real promise: `then` would start a query that is still being built.
  if (types.isPromise(result)) result.catch(() => {});
  throw notSynchronous(subject);
}

/** Whether a synchronous test has passed. Throws for a result that is no answer. */
export function passes(subject: string, result: unknown): boolean {
  if (typeof result === 'boolean') return result;
  if (typeof immediate(subject, result) === 'function') {
    throw new RailError('INVALID_OPTION', `${subject} returned a function, not its result`);
  }
  return result instanceof Set || result instanceof Map ? result.size > 0 : isFound(result);
}

/** The error for a guard's result that is neither `true` nor falsy: `[{ count: 0 }]` cannot be told from a yes. */
export function unclearVerdict(channel: string, result: unknown): RailError {
  const kind = Array.isArray(result) ? 'an array' : typeof result === 'object' ? 'an object' : `a ${typeof result}`;
  return new RailError('INVALID_OPTION', `The guard of '${channel}' must return true or false, but it gave ${kind}`);
}
