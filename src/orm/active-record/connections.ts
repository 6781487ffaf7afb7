/** Sends the statements of a library's connections one at a time, through the tracker of their transactions. */
import type { Records } from '../bridge/record-bridge.js';
import type { Dialect } from '../database/dialects.js';
import {
  createTrackers,
  type DriverResult,
  type RawConnection,
  type TransactionTracker,
  type WriteContext,
} from '../database/connection-state.js';
import { mutexOf, type MutexClaim } from './connection-mutex.js';

/** What the adapters need of a library's connection. */
export interface ActiveRecordDriver {
  dialectOf(connection: any): Dialect;
  /** Returns the driver's own object for the connection, connecting first if necessary. */
  handleOf(connection: any): object | Promise<object>;
  send(connection: any, sql: string): Promise<unknown>;
}

/** What a write can use while it holds the lock. Without a transaction, its events are emitted immediately. */
export type ModelWriteContext = Pick<WriteContext, 'lockOf' | 'isTransactionIntact'> &
  Partial<Pick<WriteContext, 'transaction' | 'tables'>> & { direct: RunInsideLock };

/** Runs statements on behalf of the lock's holder, so that they do not wait for the lock. */
export type RunInsideLock = <Result>(work: () => Promise<Result>) => Promise<Result>;

type Work = (writing: ModelWriteContext) => Promise<unknown>;

/** Runs `work` while holding the lock, and resolves with its result. `row` identifies the single target row, if any. */
export type RunModelWrite = (connection: object, row: string | undefined, work: Work) => Promise<unknown>;

/** The SQLite drivers are synchronous: connections to one file gain nothing by overlapping, and would block each other. */
const subjectOf = (connection: object, { family }: Dialect): unknown => (family === 'sqlite' ? family : connection);

const unlocked = async (): Promise<string> => '';

const isTransactionIntact = async (): Promise<boolean> => true;

/** Runs the writes to `subject` one at a time, for a connection whose transactions are not tracked. */
export function writeExclusively(
  owner: object,
  connection: object,
  subject: unknown,
  work: Work,
  lockOf = unlocked,
): Promise<unknown> {
  const mutex = mutexOf(connection);
  const own = mutex.current(owner, subject);
  const claim = own ?? mutex.claim(owner, subject);
  const direct: RunInsideLock = (step) => mutex.within(claim, step);
  const run = () =>
    work({ ...(claim.transaction && { transaction: claim.transaction }), lockOf, isTransactionIntact, direct });
  return own ? run() : mutex.take(claim, run);
}

/** Runs the writes of a module that was not given the `connection` option. */
export const untrackedWrites =
  (records: Records, driver: ActiveRecordDriver): RunModelWrite =>
  (connection, _, work) => {
    const dialect = driver.dialectOf(connection);
    // Inside a MySQL transaction, only a locking read sees what others have committed since it began.
    const lockOf = async () => (dialect.family === 'mysql' ? dialect.lock : '');
    return writeExclusively(records, connection, subjectOf(connection, dialect), work, lockOf);
  };

export class TrackedConnections {
  private readonly trackers = new Map<Dialect, (handle: object) => TransactionTracker>();

  constructor(
    private readonly records: Records,
    private readonly driver: ActiveRecordDriver,
    /** The connection whose statements are passed to `follow`, or the prototype of such connections. */
    private readonly target: object,
  ) {}

  claim(connection: object): MutexClaim {
    return mutexOf(connection).claim(this.records, this.subjectOf(connection));
  }

  /** Sends one of the application's statements. Statements made by a write that holds the lock are not queued. */
  follow<Result>(
    connection: object,
    sql: string,
    send: () => Promise<Result>,
    driverResultOf: (result: Result) => DriverResult = () => undefined,
    claim?: MutexClaim,
  ): Promise<Result> {
    if (!claim && this.holdsLock(connection)) return send();
    return this.withTracker(connection, claim ?? this.claim(connection), (tracker, raw, direct) =>
      tracker.follow(raw, sql, () => direct(send), driverResultOf),
    );
  }

  readonly write: RunModelWrite = async (connection, row, work) => {
    // This connection is not tracked, so a transaction of the adapter's own could commit one that the application has
    // open.
    if (connection !== this.target && !Object.prototype.isPrototypeOf.call(this.target, connection)) {
      return untrackedWrites(this.records, this.driver)(connection, row, work);
    }
    // This write was started by another that holds the lock, for example by a mutator while a row is being read back.
    if (this.holdsLock(connection)) return writeExclusively(this.records, connection, this.subjectOf(connection), work);
    const claim = this.claim(connection);
    const { family } = this.driver.dialectOf(connection);
    // On SQLite, the lock already excludes every other writer in this process.
    const wantsTransaction = row !== undefined && family !== 'sqlite';
    let result: unknown;
    await this.withTracker(connection, claim, (tracker, raw, direct) =>
      tracker.write(raw, { wantsTransaction }, async (context) => {
        claim.transaction = context.transaction;
        result = await work({ ...context, direct });
      }),
    );
    return result;
  };

  private subjectOf(connection: object): unknown {
    return subjectOf(connection, this.driver.dialectOf(connection));
  }

  holdsLock(connection: object): boolean {
    return !!mutexOf(connection).current(this.records, this.subjectOf(connection));
  }

  private withTracker<Result>(
    connection: object,
    claim: MutexClaim,
    work: (tracker: TransactionTracker, raw: RawConnection, direct: RunInsideLock) => Promise<Result>,
  ): Promise<Result> {
    const { records, driver, trackers } = this;
    const mutex = mutexOf(connection);
    const dialect = driver.dialectOf(connection);
    const direct: RunInsideLock = (step) => mutex.within(claim, step);
    if (!trackers.has(dialect)) trackers.set(dialect, createTrackers(records, dialect));
    return mutex.take(claim, async () => {
      const handle = await direct(async () => driver.handleOf(connection));
      const raw = { handle, send: (sql: string) => direct(() => driver.send(connection, sql)) };
      return work(trackers.get(dialect)!(handle), raw, direct);
    });
  }
}
