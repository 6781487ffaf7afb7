/** The ways in which a list fails, and what its clients are told about each. */
import { RetryState } from '../../delivery/retry/retry-state.js';
import { RailError } from '../../index.js';
import { isOutage } from '../../net/server/error-classifier.js';
import { isRailError } from '../../util/errors.js';
import { LOAD_FAILED } from '../protocol.js';

/** What a client is told. */
export interface ListFailure {
  readonly code: string;
  readonly message: string;
}

/**
 * Thrown when a list is denied, misconfigured or over a limit. The client then drops its rows, which it does not do in
 * an outage.
 */
export class ListRefusal extends Error {
  override readonly name = 'ListRefusal';

  /** `problem` is the error to report on the server. An ordinary refusal of a peer has none. */
  constructor(
    readonly failure: ListFailure,
    readonly problem?: Error,
  ) {
    super(failure.message);
  }
}

/** Compares the name, because the ESM and the CommonJS build of this entry can serve lists on one socket server. */
export const isRefusal = (error: unknown): error is ListRefusal => (error as Error | undefined)?.name === 'ListRefusal';

export const forbidden = (list: string): ListRefusal =>
  new ListRefusal({ code: 'FORBIDDEN', message: `List '${list}' was refused` });

export function overLimit(code: 'TOO_LARGE' | 'OVERFLOW', list: string, problem: string): ListRefusal {
  const error = new RailError(code, `List '${list}' ${problem}`);
  return new ListRefusal(error, error);
}

/** A mistake in a list's definition. The details name tables and columns, so only the server gets them. */
export const misconfigured = (code: string, list: string, problem: string): ListRefusal =>
  new ListRefusal(
    { code, message: `List '${list}' is not set up correctly. The server's log has the cause` },
    new RailError(code, `List '${list}' ${problem}`),
  );

/** The bus's codes for a request that got no answer. */
const UNANSWERED = ['TIMEOUT', 'NO_RESPONDER'];

/** Whether an application's callback threw because of an outage or a timeout. Any other error counts as a refusal. */
export const isTransient = (cause: unknown): boolean =>
  isOutage(cause) || (isRailError(cause) && UNANSWERED.includes((cause as RailError).code));

/** A client is told of an outage only after this many failed attempts, so that a restart shows no error. */
const QUIET_ATTEMPTS = 3;

/** The retries of a list's load or `where`. */
export class ListRetries extends RetryState {
  constructor() {
    super(200, 10_000);
  }

  /** What to tell a client about an outage, whose real error may reveal too much. */
  outage(list: string): ListFailure | undefined {
    if (this.failures < QUIET_ATTEMPTS) return;
    return { code: LOAD_FAILED, message: `List '${list}' could not be loaded. The server's log has the cause` };
  }
}

/** Thrown when a list's source cannot be used for now. The cause has been reported already. */
export class SourceUnavailable extends Error {
  override readonly name = 'SourceUnavailable';
}

export const isSourceUnavailable = (error: unknown): boolean =>
  (error as Error | undefined)?.name === 'SourceUnavailable';
