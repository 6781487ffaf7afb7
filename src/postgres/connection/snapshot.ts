/** Runs application code in a read-only transaction, and takes the connection away from that code when its time is up. */
import { RailError } from '../../index.js';
import { MAX_DELAY } from '../../util/option-checks.js';
import { QUERY_CANCELED, type DriverAdapter, type OpenTransaction, type TimeLimits } from './adapter.js';
import { ignore } from '../../util/values.js';

export interface SnapshotOptions extends TimeLimits {
  /** Cancels the wait for a connection, or ends the transaction after its current statement. */
  signal?: AbortSignal | undefined;
}

export interface SnapshotScope {
  /** The driver's own connection: a pg client, a postgres.js `sql` or a PGlite transaction. */
  connection: any;
  /** Runs one statement, and resolves with each row's values. Cast columns to text, and give them distinct names. */
  query(text: string, values?: readonly string[]): Promise<unknown[][]>;
}

/** The methods with which the three drivers send statements. A postgres.js connection is also callable itself. */
const SENDING_METHODS = new Set<unknown>(['query', 'exec', 'sql', 'unsafe', 'file', 'batch', 'savepoint', 'begin']);

/** Wraps the connection so that it throws once the transaction has ended, when someone else may be using it. */
function scopeOf({ connection, overrides = {}, query }: OpenTransaction, checkOpen: () => void): SnapshotScope {
  const guarded = new Proxy(connection as any, {
    apply(target, _this, args) {
      checkOpen();
      return target(...args);
    },
    get(target, key) {
      if (Object.prototype.hasOwnProperty.call(overrides, key)) return overrides[key as string];
      if (!SENDING_METHODS.has(key) || typeof target[key] !== 'function') return target[key];
      return (...args: unknown[]) => {
        checkOpen();
        return target[key](...args);
      };
    },
  });
  return {
    connection: guarded,
    async query(text, values = []) {
      checkOpen();
      return Array.from(await query(text, values), (row) => Object.values(row));
    },
  };
}

export async function runSnapshot<T>(
  adapter: DriverAdapter,
  { timeout, lockTimeout, signal }: SnapshotOptions,
  read: (scope: SnapshotScope) => T | PromiseLike<T>,
): Promise<T> {
  const limit = Math.min(timeout, MAX_DELAY);
  const tooSlow = (cause?: unknown): RailError =>
    new RailError('TIMEOUT', `The query did not finish within ${timeout} ms`, { cause });
  let outcome: { value?: T; error?: unknown } | undefined;
  let finish = ignore;
  const finished = new Promise<void>((resolve) => (finish = resolve));
  const end = (result: NonNullable<typeof outcome>): void => {
    outcome ??= result;
    finish();
  };
  const fail = (error: any): void => {
    // Drizzle wraps the driver's error in one of its own.
    const wasCancelled = (error?.code ?? error?.cause?.code) === QUERY_CANCELED;
    end({ error: wasCancelled ? tooSlow(error) : error });
  };
  const checkOpen = (): void => {
    if (outcome) throw new RailError('CLOSED', 'The transaction has ended. Use the connection only inside the query');
  };
  const abort = (): void => end({ error: signal!.reason });

  let timer: ReturnType<typeof setTimeout> | undefined;
  if (signal?.aborted) throw signal.reason;
  signal?.addEventListener('abort', abort);
  try {
    await adapter.transaction({ timeout: limit, lockTimeout }, async (transaction) => {
      if (outcome) return outcome;
      timer = setTimeout(() => end({ error: tooSlow() }), limit);
      new Promise<T>((resolve) => resolve(read(scopeOf(transaction, checkOpen)))).then((value) => end({ value }), fail);
      await finished;
      return outcome;
    });
  } catch (cause) {
    fail(cause);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', abort);
  }
  if ('error' in outcome!) throw outcome.error;
  return outcome!.value as T;
}
