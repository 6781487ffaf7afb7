/**
 * Follows the transactions of one connection by its statements and the database's answers. The ORMs' own notices
 * mislead: they come for a COMMIT that failed and for a savepoint, and not when the database ends a transaction itself.
 */
import type { Records } from '../bridge/record-bridge.js';
import type { HeldEvents, RecordTransaction } from '../bridge/transaction-buffer.js';
import { isLockableQuery } from './catalog.js';
import { isStopped, isUnanswered, readPrimaryIndex, takeWriteLock, type Dialect, type Standing } from './dialects.js';
import { CommitOrder } from './commit-order.js';
import { followSavepoint, isChained, kindOf, withoutComments, type Kind } from './statements.js';

/** One connection, for statements of the adapter's own. They must not come back to the session. */
export interface Sender {
  /** The driver's object for the connection. */
  handle: object;
  /** Resolves with the rows of a SELECT or a SHOW. */
  send(sql: string): Promise<any>;
}

/** The driver's result, as far as it tells of the transaction. */
export type Answer = { command?: string; warningStatus?: number; warningCount?: number } | undefined;

/** What a write has while it is alone on its connection. */
export interface Turn {
  transaction: RecordTransaction;
  /** Whether the database has a transaction open around the write. */
  enclosed: boolean;
  /** The end of a SELECT that locks the rows of `table`, a name as it stands in SQL. */
  lockOf(table: string): Promise<string>;
  /** On MySQL, the columns of the table's primary index. A view has none. */
  primaryIndexOf(table: string): Promise<string[]>;
  /** Whether the statement that has just failed may have written rows all the same. */
  wroteDespite(error: unknown): Promise<boolean>;
  /** After a failure, whether what was written before it still stands. */
  stands(): Promise<boolean>;
}

export interface Needs {
  /** Outside a transaction, the write gets its own, to be sure of its rows and of their order among other writers'. */
  atomic: boolean;
  /** It is a TRUNCATE, which on MySQL commits first. */
  truncates?: boolean;
}

type Fate = 'committed' | 'rolled back' | 'unknown';

interface Shared {
  records: Records;
  dialect: Dialect;
  order: CommitOrder;
  /** One entry for each table that is written. */
  locks: Map<string, string>;
  primaryIndexes: Map<string, string[]>;
}

export class Session {
  private open: HeldEvents | undefined;
  /** Whether `open` can be trusted. It cannot at first: a transaction may have begun before the adapter. */
  private known = false;
  private manual = false;
  /** On MySQL, beginning a transaction would give up the caller's table locks. */
  private tablesLocked = false;
  private queue: Promise<unknown> = Promise.resolve();
  private queued = 0;

  constructor(private readonly shared: Shared) {}

  /** Whether a statement may go straight to the database. */
  ignores(sql: string): boolean {
    return !this.queued && !this.open && /^SELECT\b[^;]*;?$/.test(sql);
  }

  /** Sends one of the application's statements, and does to the held events what it did to the transaction. */
  follow<T>(sender: Sender, sql: string, send: () => Promise<T>, answerOf: (result: T) => Answer): Promise<T> {
    return this.inTurn(async () => {
      const { open, shared } = this;
      const kind = kindOf(sql);
      const mayCommit = open && kind !== 'plain' && kind !== 'rollback';
      if (mayCommit) await shared.order.enter(open);
      try {
        const result = await send().catch(async (error: unknown) => {
          await this.failed(sender, kind, error);
          throw error;
        });
        if (kind !== 'plain') await this.succeeded(sender, kind, withoutComments(sql), answerOf(result));
        return result;
      } finally {
        if (mayCommit) shared.order.leave(open);
      }
    });
  }

  /** Runs a write with its reads, with no other statement between them. `work` must not wait for user code. */
  write(sender: Sender, { atomic, truncates }: Needs, work: (turn: Turn) => Promise<void>): Promise<void> {
    return this.inTurn(async () => {
      const { dialect, order } = this.shared;
      if (!this.known) this.adopt(await this.probe(sender));
      const run = (transaction: HeldEvents, enclosed: boolean) =>
        work({
          transaction,
          enclosed,
          primaryIndexOf: (table) => this.primaryIndexOf(sender, table),
          wroteDespite: async (error) =>
            isUnanswered(error) || (isStopped(error) && (await sender.send('SELECT changes() AS kept'))[0].kept > 0),
          lockOf: (table) => this.lockOf(sender, table),
          stands: async () => !enclosed || !!(await this.probe(sender))?.open,
        });

      if (this.open && truncates && dialect.family === 'mysql') {
        const { open } = this;
        const after = this.begin();
        await order.enter(open);
        return run(after, false).finally(async () => {
          await this.check(sender, 'committed');
          order.leave(open);
          order.commit(after);
        });
      }
      if (this.open) {
        return run(this.open, true).catch(async (error: unknown) => {
          await this.failed(sender, 'plain', error);
          throw error;
        });
      }
      const transaction = this.begin();
      if (atomic && dialect.begin && !this.tablesLocked) return this.enclose(sender, transaction, run);
      await order.enter(transaction);
      await run(transaction, false).finally(() => order.commit(transaction));
    });
  }

  private async enclose(sender: Sender, own: HeldEvents, run: (own: HeldEvents, enclosed: true) => Promise<void>) {
    const { dialect, order } = this.shared;
    let committing = false;
    await sender.send(dialect.begin!);
    try {
      await run(own, true);
      await order.enter(own);
      committing = true;
      await sender.send('COMMIT');
    } catch (error) {
      order.leave(own);
      if (committing && isUnanswered(error)) own.doubt();
      await sender.send('ROLLBACK').catch(() => void dialect.discard?.(sender.handle));
      throw error;
    }
    order.commit(own);
  }

  private async succeeded(sender: Sender, kind: Kind, sql: string, answer: Answer): Promise<void> {
    const { family } = this.shared.dialect;
    // MySQL warns when it could not undo the writes to a table without transactions.
    if (/^ROLLBACK/i.test(sql) && (answer?.warningStatus || answer?.warningCount)) this.open?.doubt();

    if (kind === 'begin') {
      if (family !== 'postgres') this.end('committed');
      this.tablesLocked = false;
      this.adopt({ open: true, manual: this.manual });
    } else if (kind === 'commit' || kind === 'rollback') {
      // After an error, PostgreSQL answers a COMMIT with ROLLBACK.
      this.end(kind === 'commit' && answer?.command !== 'ROLLBACK' ? 'committed' : 'rolled back');
      this.adopt({ open: isChained(sql), manual: this.manual });
    } else if (kind === 'savepoint') {
      // On SQLite, an outermost savepoint is a transaction.
      if (family === 'sqlite') this.open ??= this.begin();
      const step = this.open && followSavepoint(this.open, sql, family === 'postgres');
      if (family === 'sqlite' && step === 'release') await this.check(sender, 'committed');
    } else {
      if (family === 'mysql' && /^(UN)?LOCK\s+TABLE/i.test(sql)) this.tablesLocked = /^LOCK/i.test(sql);
      if (!this.open && /autocommit/i.test(sql)) this.known = false;
      await this.afterUnseen(sender, kind);
    }
  }

  private async failed(sender: Sender, kind: Kind, error: unknown): Promise<void> {
    const { family } = this.shared.dialect;
    if (kind === 'commit' && isUnanswered(error)) this.end('unknown');
    else if (kind === 'call' || kind === 'mixed' || (kind === 'other' && family === 'mysql')) {
      await this.afterUnseen(sender, kind);
    }
    // A deadlock undoes all of a MySQL transaction, and a COMMIT that fails leaves SQLite's open.
    else if (family !== 'postgres') await this.check(sender, 'rolled back');
    else if (kind === 'commit' || kind === 'rollback') this.end('rolled back');
  }

  /** After a statement whose text does not say what became of the transaction. MySQL commits before DDL that fails too. */
  private async afterUnseen(sender: Sender, kind: Kind): Promise<void> {
    if (!this.open) this.known &&= kind === 'other';
    else if (kind === 'mixed') {
      this.open.doubt();
      await this.check(sender, 'rolled back');
    } else if (this.shared.dialect.family === 'mysql')
      await this.check(sender, kind === 'other' ? 'committed' : 'unknown');
  }

  /** Asks whether the transaction is still open. If not, `fate` is what became of it. */
  private async check(sender: Sender, fate: Fate): Promise<void> {
    if (!this.open) return;
    const standing = await this.probe(sender);
    if (!standing?.open) this.end(standing || fate === 'rolled back' ? fate : 'unknown');
    this.adopt(standing);
  }

  /** Gives nothing if the connection is lost. */
  private probe({ handle }: Sender): Promise<Standing | undefined> {
    return this.shared.dialect.probe(handle).catch(() => undefined);
  }

  private adopt(standing: Standing | undefined): void {
    this.known = !!standing;
    this.manual = !!standing?.manual;
    if (standing?.open || this.manual) this.open ??= this.begin();
  }

  private begin(): HeldEvents {
    return this.shared.records.transaction() as HeldEvents;
  }

  private end(fate: Fate): void {
    const { open } = this;
    this.open = undefined;
    if (open && fate === 'committed') this.shared.order.commit(open);
    else if (fate === 'unknown') open?.doubt();
  }

  private async lockOf(sender: Sender, table: string): Promise<string> {
    const { dialect, locks } = this.shared;
    if (dialect.family === 'sqlite' && this.open?.entries.length === 0)
      await takeWriteLock(table, (sql) => sender.send(sql));
    if (dialect.family !== 'postgres') return dialect.lock;
    if (!locks.has(table)) locks.set(table, (await sender.send(isLockableQuery(table))).length ? dialect.lock : '');
    return locks.get(table)!;
  }

  private async primaryIndexOf(sender: Sender, table: string): Promise<string[]> {
    const { primaryIndexes } = this.shared;
    if (!primaryIndexes.has(table)) primaryIndexes.set(table, await readPrimaryIndex(table, (sql) => sender.send(sql)));
    return primaryIndexes.get(table)!;
  }

  private inTurn<T>(action: () => Promise<T>): Promise<T> {
    const result = this.queue.then(action);
    this.queued++;
    const next = () => void this.queued--;
    this.queue = result.then(next, next);
    return result;
  }
}

/** Returns the session of each connection, by the driver's object for it. */
export function followSessions(
  records: Records,
  dialect: Dialect,
  order = new CommitOrder(),
): (handle: object) => Session {
  const shared: Shared = { records, dialect, order, locks: new Map(), primaryIndexes: new Map() };
  const sessions = new WeakMap<object, Session>();
  return (handle) => sessions.get(handle) ?? sessions.set(handle, new Session(shared)).get(handle)!;
}
