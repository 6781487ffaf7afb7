/**
 * Tracks the transactions of one connection by watching its statements and the database's responses. The ORMs' own
 * commit hooks cannot be trusted: they also fire for a failed COMMIT and for a savepoint, and they do not fire when the
 * database ends a transaction by itself.
 */
import type { Records } from '../bridge/record-bridge.js';
import type { TransactionBuffer, RecordTransaction } from '../bridge/transaction-buffer.js';
import {
  isSqliteConstraintError,
  isResponseLost,
  isSchemaError,
  takeWriteLock,
  type Dialect,
  type TransactionStatus,
} from './dialects.js';
import { CommitOrder } from './commit-order.js';
import {
  followSavepoint,
  isChained,
  kindOf,
  mayChangeAccess,
  withoutComments,
  type StatementKind,
} from './statements.js';
import { TableCache } from './table-cache.js';

/** Sends the adapter's own statements on one connection. They must bypass the tracker, which would queue them. */
export interface RawConnection {
  /** The driver's object for the connection. */
  handle: object;
  /** Resolves with the rows of a SELECT or a SHOW. */
  send(sql: string): Promise<any>;
}

/** The fields of a driver's result that reveal what happened to the transaction. */
export type DriverResult = { command?: string; warningStatus?: number; warningCount?: number } | undefined;

/** What a write can use while it has exclusive use of its connection. */
export interface WriteContext {
  transaction: RecordTransaction;
  /** Whether the database has a transaction open around the write. */
  inTransaction: boolean;
  /** Whether the application has asked for READ COMMITTED or READ UNCOMMITTED for this transaction. */
  asksReadCommitted: boolean;
  raw: RawConnection;
  tables: TableCache;
  /** Prepares to read rows of `table` that are about to be written, and returns the suffix that locks them. */
  lockOf(table: string): Promise<string>;
  /** Whether the statement that has just failed may have written rows all the same. */
  mayHaveWritten(error: unknown): Promise<boolean>;
  /** Whether earlier writes are still in effect after a statement has failed. */
  isTransactionIntact(): Promise<boolean>;
}

export interface WriteRequirements {
  /**
   * Outside a transaction, the write gets one of its own. Its rows then stay locked until the adapter knows them, which
   * keeps them from changing under its reads, and puts the events of one row in order.
   */
  wantsTransaction: boolean;
  /** It is a TRUNCATE, which on MySQL commits first. */
  truncates?: boolean;
}

type TransactionOutcome = 'committed' | 'rolled back' | 'unknown';

interface TrackerSettings {
  records: Records;
  dialect: Dialect;
  order: CommitOrder;
}

export class TransactionTracker {
  private open: TransactionBuffer | undefined;
  /**
   * Whether `open` is reliable. At first it is not, because a transaction may have begun before the adapter attached.
   */
  private known = false;
  private autocommitOff = false;
  /** On MySQL, starting a transaction would release the application's LOCK TABLES. */
  private tablesLocked = false;
  private asksReadCommitted = false;
  private readonly tables = new TableCache();
  private queue: Promise<unknown> = Promise.resolve();
  private queued = 0;

  constructor(private readonly shared: TrackerSettings) {}

  /** Whether a statement may go straight to the database. */
  ignores(sql: string): boolean {
    return !this.queued && !this.open && /^SELECT\b[^;]*;?$/.test(sql) && !mayChangeAccess('plain', sql);
  }

  /**
   * Sends one of the application's statements, then commits or drops the buffered events if it ended the transaction.
   */
  follow<T>(
    raw: RawConnection,
    sql: string,
    send: () => Promise<T>,
    driverResultOf: (result: T) => DriverResult,
  ): Promise<T> {
    return this.exclusively(async () => {
      const { open, shared } = this;
      const kind = kindOf(sql);
      this.noteSettings(kind, sql);
      const mayCommit = open && kind !== 'plain' && kind !== 'rollback';
      if (mayCommit) await shared.order.enter(open);
      try {
        const result = await send().catch(async (error: unknown) => {
          await this.failed(raw, kind, error);
          throw error;
        });
        if (kind !== 'plain') await this.succeeded(raw, kind, withoutComments(sql), driverResultOf(result));
        return result;
      } finally {
        if (mayCommit) shared.order.leave(open);
      }
    });
  }

  /**
   * Runs a write together with the adapter's reads, keeping other statements off the connection meanwhile. `work` must
   * not wait for application code, which might need the connection.
   */
  write(
    raw: RawConnection,
    { wantsTransaction, truncates }: WriteRequirements,
    work: (context: WriteContext) => Promise<void>,
  ): Promise<void> {
    return this.exclusively(async () => {
      const { dialect, order } = this.shared;
      if (!this.known) this.applyStatus(await this.probe(raw));
      const run = (transaction: TransactionBuffer, inTransaction: boolean) =>
        work({
          transaction,
          inTransaction,
          asksReadCommitted: this.asksReadCommitted,
          raw,
          tables: this.tables,
          mayHaveWritten: async (error) =>
            isResponseLost(error) ||
            (isSqliteConstraintError(error) && (await raw.send('SELECT changes() AS kept'))[0].kept > 0),
          lockOf: (table) => this.lockOf(raw, table),
          isTransactionIntact: async () => !inTransaction || !!(await this.probe(raw))?.open,
        });

      if (this.open && truncates && dialect.family === 'mysql') {
        const { open } = this;
        const after = this.begin();
        await order.enter(open);
        return run(after, false).finally(async () => {
          await this.check(raw, 'committed');
          order.leave(open);
          order.commit(after);
        });
      }
      if (this.open) {
        return run(this.open, true).catch(async (error: unknown) => {
          if (isSchemaError(error)) this.tables.clear();
          await this.failed(raw, 'plain', error);
          throw error;
        });
      }
      const runAlone = async () => {
        const transaction = this.begin();
        if (wantsTransaction && dialect.begin && !this.tablesLocked)
          return this.runInOwnTransaction(raw, transaction, run);
        await order.enter(transaction);
        await run(transaction, false).finally(() => order.commit(transaction));
      };
      await runAlone().catch(async (error: unknown) => {
        // If the table or its grants changed since they were cached, the adapter's additions may be what failed.
        if (!isSchemaError(error) || !(await this.tables.wasStale().catch(() => false))) throw error;
        await runAlone();
      });
    });
  }

  private async runInOwnTransaction(
    raw: RawConnection,
    own: TransactionBuffer,
    run: (own: TransactionBuffer, inTransaction: true) => Promise<void>,
  ) {
    const { dialect, order } = this.shared;
    let committing = false;
    await raw.send(dialect.begin!);
    try {
      await run(own, true);
      await order.enter(own);
      committing = true;
      await raw.send('COMMIT');
    } catch (error) {
      order.leave(own);
      if (committing && isResponseLost(error)) own.markUncertain();
      await raw.send('ROLLBACK').catch(() => void dialect.discard?.(raw.handle));
      throw error;
    }
    order.commit(own);
  }

  private async succeeded(raw: RawConnection, kind: StatementKind, sql: string, answer: DriverResult): Promise<void> {
    const { family } = this.shared.dialect;
    // MySQL warns when it could not undo the writes to a table without transactions.
    if (/^ROLLBACK/i.test(sql) && (answer?.warningStatus || answer?.warningCount)) this.open?.markUncertain();

    if (kind === 'begin') {
      if (family !== 'postgres') this.end('committed');
      this.tablesLocked = false;
      this.applyStatus({ open: true, autocommitOff: this.autocommitOff });
    } else if (kind === 'commit' || kind === 'rollback') {
      // After an error, PostgreSQL answers a COMMIT with ROLLBACK.
      this.end(kind === 'commit' && answer?.command !== 'ROLLBACK' ? 'committed' : 'rolled back');
      this.applyStatus({ open: isChained(sql), autocommitOff: this.autocommitOff });
    } else if (kind === 'savepoint') {
      // On SQLite, an outermost savepoint is a transaction.
      if (family === 'sqlite') this.open ??= this.begin();
      const step = this.open && followSavepoint(this.open, sql, family === 'postgres');
      if (family === 'sqlite' && step === 'release') await this.check(raw, 'committed');
    } else {
      if (family === 'mysql' && /^(UN)?LOCK\s+TABLE/i.test(sql)) this.tablesLocked = /^LOCK/i.test(sql);
      if (!this.open && /autocommit/i.test(sql)) this.known = false;
      await this.afterOpaqueStatement(raw, kind);
    }
  }

  private async failed(raw: RawConnection, kind: StatementKind, error: unknown): Promise<void> {
    const { family } = this.shared.dialect;
    if (kind === 'commit' && isResponseLost(error)) this.end('unknown');
    else if (kind === 'call' || kind === 'mixed' || (kind === 'other' && family === 'mysql')) {
      await this.afterOpaqueStatement(raw, kind);
    }
    // A deadlock undoes all of a MySQL transaction, and a COMMIT that fails leaves SQLite's open.
    else if (family !== 'postgres') await this.check(raw, 'rolled back');
    else if (kind === 'commit' || kind === 'rollback') this.end('rolled back');
  }

  /**
   * Handles a statement whose text does not reveal its effect on the transaction. MySQL commits before any DDL, even
   * DDL that fails.
   */
  private async afterOpaqueStatement(raw: RawConnection, kind: StatementKind): Promise<void> {
    if (!this.open) this.known &&= kind === 'other';
    else if (kind === 'mixed') {
      this.open.markUncertain();
      await this.check(raw, 'rolled back');
    } else if (this.shared.dialect.family === 'mysql')
      await this.check(raw, kind === 'other' ? 'committed' : 'unknown');
  }

  /** Asks the database whether the transaction is still open. If it has ended, `outcome` is taken as its outcome. */
  private async check(raw: RawConnection, outcome: TransactionOutcome): Promise<void> {
    if (!this.open) return;
    const status = await this.probe(raw);
    if (!status?.open) this.end(status || outcome === 'rolled back' ? outcome : 'unknown');
    this.applyStatus(status);
  }

  /** Resolves with `undefined` if the connection is lost. */
  private probe({ handle }: RawConnection): Promise<TransactionStatus | undefined> {
    return this.shared.dialect.probe(handle).catch(() => undefined);
  }

  private applyStatus(status: TransactionStatus | undefined): void {
    this.known = !!status;
    this.autocommitOff = !!status?.autocommitOff;
    if (status?.open || this.autocommitOff) this.open ??= this.begin();
  }

  private begin(): TransactionBuffer {
    return this.shared.records.transaction() as TransactionBuffer;
  }

  private end(outcome: TransactionOutcome): void {
    const { open } = this;
    this.open = undefined;
    if (open && outcome === 'committed') this.shared.order.commit(open);
    else if (outcome === 'unknown') open?.markUncertain();
  }

  private async lockOf(raw: RawConnection, table: string): Promise<string> {
    const { dialect } = this.shared;
    if (dialect.family === 'sqlite' && this.open?.entries.length === 0) await takeWriteLock(table, raw.send);
    return dialect.lock;
  }

  /**
   * Drops the cached facts that an application's statement may have changed: the schema, the role or the isolation
   * level.
   */
  private noteSettings(kind: StatementKind, sql: string): void {
    if (kind === 'commit' || kind === 'rollback') this.asksReadCommitted = false;
    else if (kind !== 'plain' && /ISOLATION\s+LEVEL\s+READ/i.test(sql)) this.asksReadCommitted = true;
    if (mayChangeAccess(kind, sql)) this.tables.clear();
    else this.tables.dropVolatile();
  }

  private exclusively<T>(action: () => Promise<T>): Promise<T> {
    const result = this.queue.then(action);
    this.queued++;
    const next = () => void this.queued--;
    this.queue = result.then(next, next);
    return result;
  }
}

/** Returns a function that finds the tracker for a driver's connection object, creating it on first use. */
export function createTrackers(
  records: Records,
  dialect: Dialect,
  order = new CommitOrder(),
): (handle: object) => TransactionTracker {
  const shared: TrackerSettings = { records, dialect, order };
  const trackers = new WeakMap<object, TransactionTracker>();
  return (handle) => trackers.get(handle) ?? trackers.set(handle, new TransactionTracker(shared)).get(handle)!;
}
