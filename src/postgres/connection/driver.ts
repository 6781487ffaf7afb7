/** Rail's share of one connection pool. Every feed and live list on that pool goes through the same instance. */
import { RailError } from '../../index.js';
import { POSTGRES_DRIVER } from '../../internal/symbols.js';
import type { Database, Pglite, PgPool, PostgresJs } from '../types.js';
import { connectionShareOf, type DriverAdapter } from './adapter.js';
import { PgAdapter } from './pg.js';
import { PgliteAdapter } from './pglite.js';
import { PostgresJsAdapter } from './postgres-js.js';
import { runSnapshot, type SnapshotOptions, type SnapshotScope } from './snapshot.js';
import { Semaphore } from './semaphore.js';

export class PostgresDriver {
  /** The readers of all feeds run one statement at a time. */
  readonly readerSemaphore = new Semaphore(1);
  private readonly snapshotSemaphore: Semaphore;
  private readonly hasOneConnection: boolean;

  constructor(readonly adapter: DriverAdapter) {
    const share = connectionShareOf(adapter.poolSize);
    this.hasOneConnection = share === 1;
    this.snapshotSemaphore = new Semaphore(Math.max(1, share - 1));
  }

  /** How many calls of `readSnapshot` run at once on this pool. Further calls wait, in order. */
  get snapshotLimit(): number {
    return this.snapshotSemaphore.size;
  }

  /**
   * Runs `read` in one READ ONLY, REPEATABLE READ transaction, which is always rolled back. It settles, and lets the
   * next call start, only when the database has finished. After `timeout` it rejects with `TIMEOUT`, and after an abort
   * with the signal's reason; if `read` is still running by then, its connection refuses further statements.
   *
   * `read` must not wait for the feed, because on a small pool the two use the same connection.
   */
  readSnapshot<T>(options: SnapshotOptions, read: (scope: SnapshotScope) => T | PromiseLike<T>): Promise<T> {
    const { signal } = options;
    const run = (): Promise<T> => runSnapshot(this.adapter, options, read);
    // Only one snapshot at a time queues with the readers, so a reader never waits for more than one.
    return this.snapshotSemaphore.run(
      this.hasOneConnection ? () => this.readerSemaphore.run(run, signal) : run,
      signal,
    );
  }
}

function adapterFor(database: Database): DriverAdapter {
  const has = (method: string): boolean => typeof (database as any)?.[method] === 'function';
  if (has('unsafe') && has('listen')) return new PostgresJsAdapter(database as PostgresJs);
  if (has('exec') && has('listen')) return new PgliteAdapter(database as Pglite);
  if (has('connect') && typeof (database as PgPool).totalCount === 'number') return new PgAdapter(database as PgPool);
  throw new RailError(
    'INVALID_OPTION',
    'postgresRecords takes a pg Pool (not a Client), a postgres.js instance or a PGlite. With Drizzle, pass db.$client',
  );
}

/** The driver is stored on the pool itself, where the ESM and CommonJS builds of this entry both find it. */
export function driverFor(database: Database): PostgresDriver {
  const existing = (database as { [POSTGRES_DRIVER]?: PostgresDriver } | undefined)?.[POSTGRES_DRIVER];
  if (existing) return existing;
  const driver = new PostgresDriver(adapterFor(database));
  Reflect.defineProperty(database, POSTGRES_DRIVER, { value: driver });
  return driver;
}
