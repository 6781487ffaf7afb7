import { RetryState } from '../../delivery/retry/retry-state.js';
import { LOAD_FAILED } from '../protocol.js';

/** What a client is told. */
export interface ListFailure {
  readonly code: string;
  readonly message: string;
}

/** A client hears of an outage only if it outlasts this many attempts, so that a restart shows no error. */
const QUIET_ATTEMPTS = 3;

/** The retries of a list's load or `where`. */
export class ListRetries extends RetryState {
  constructor() {
    super(200, 10_000);
  }

  /** What to tell a client of an error that is not for its eyes. */
  outage(list: string): ListFailure | undefined {
    if (this.failures < QUIET_ATTEMPTS) return;
    return { code: LOAD_FAILED, message: `List '${list}' could not be loaded. The server's log has the cause` };
  }
}
