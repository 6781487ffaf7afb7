/** What Rail needs of a database driver. There is one implementation each for pg, postgres.js and PGlite. */
import { RailError } from '../../index.js';
import { MAX_DELAY } from '../../util/option-checks.js';
import { withTimeout } from '../../util/time.js';

/** A read-only transaction that is open on one of the driver's connections. */
export interface OpenTransaction {
  /** The driver's own object: a pg client, a postgres.js `sql` or a PGlite transaction. */
  connection: object;
  /** Members that the application should see in place of those of `connection`. */
  overrides?: Record<string, unknown>;
  query(text: string, values: readonly string[]): Promise<object[]>;
}

/** The function that runs inside a transaction. It never rejects: it resolves within the time limit, with any error. */
export type TransactionWork = (transaction: OpenTransaction) => Promise<{ error?: unknown } | undefined>;

export interface TimeLimits {
  /** Milliseconds for the whole transaction, counted from its start. The database applies it to each statement too. */
  timeout: number;
  /** Milliseconds that a statement may wait for a lock. By default only `timeout` limits that. */
  lockTimeout?: number | undefined;
}

export interface DriverAdapter {
  /** The most connections that the application's pool opens. */
  readonly poolSize: number;
  /** Registers a feed, and returns a function to call when it has stopped. */
  retain?(): () => void;
  /**
   * If the readers have no connection and the pool has none to give, runs statements on a temporary connection outside
   * the pool. Otherwise it does nothing.
   */
  runIfPoolIsFull?(sql: string, timeout: number): Promise<void>;
  /**
   * Runs statements in one transaction for a feed's reader, and resolves with the rows of the last. Calls never
   * overlap. `signal` is aborted when the feed stops, after which the call need not wait for the database.
   */
  run(sql: string, timeout: number, signal: { aborted: boolean }): Promise<object[]>;
  /** Calls `wake` on each notification, and whenever one may have been missed. Resolves with a function that stops it. */
  listen(channel: string, wake: () => void, timeout: number, signal: { aborted: boolean }): Promise<() => unknown>;
  /**
   * Runs `work` in a READ ONLY, REPEATABLE READ transaction, and rolls that back. It settles when the database has
   * finished, or the connection is given up.
   */
  transaction(limits: TimeLimits, work: TransactionWork): Promise<void>;
}

/**
 * How many connections of a pool Rail may use at once, for all of its feeds and live lists together. The readers use
 * one of them. If the share is a single connection, snapshots queue for it together with the readers.
 */
export const connectionShareOf = (poolSize: number): number => Math.ceil(poolSize / 2);

export const SNAPSHOT_MODE = 'ISOLATION LEVEL REPEATABLE READ READ ONLY';

/** The SQLSTATE of a statement that the database cancelled, as it does after `statement_timeout`. */
export const QUERY_CANCELED = '57014';

export const limitStatements = ({ timeout, lockTimeout }: TimeLimits): string =>
  `SET LOCAL statement_timeout = ${Math.ceil(timeout)}` +
  (lockTimeout ? `; SET LOCAL lock_timeout = ${Math.ceil(lockTimeout)}` : '');

/**
 * Readers need READ COMMITTED whatever the default is. At a stricter level, the loser of a race to install would not
 * see what the winner created, and a read of the outbox could make a writer's serializable transaction fail.
 */
export const asReader = (sql: string, timeout: number): string =>
  `SET TRANSACTION ISOLATION LEVEL READ COMMITTED; ${limitStatements({ timeout })}; ${sql}`;

export const timeoutError = (timeout: number, cause?: unknown): RailError =>
  new RailError('TIMEOUT', `PostgreSQL did not answer the change feed within ${timeout} ms`, { cause });

export const detachedError = (): RailError => new RailError('CLOSED', 'The change feed is detached');

/** Settles as `work` does, or rejects with `TIMEOUT`. The work itself goes on. */
export const withDeadline = <T>(work: PromiseLike<T>, timeout: number): Promise<T> =>
  withTimeout(work, Math.min(timeout, MAX_DELAY), () => {
    throw timeoutError(timeout);
  });

/**
 * How long a snapshot's connection may stay silent before it counts as stalled. A statement that starts just before the
 * time limit may itself run for that long.
 */
export const stallTime = (timeout: number): number => 2 * timeout + 1000;
