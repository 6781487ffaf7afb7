/**
 * The adapter for PGlite, whose one session Rail shares with the application. Statements have no deadline here: an
 * embedded database cannot stall, and a slow answer only means that the application is using it.
 */
import { nextTurn } from '../../util/time.js';
import type { Pglite } from '../types.js';
import { detachedError, SNAPSHOT_MODE, type DriverAdapter, type TimeLimits, type TransactionWork } from './adapter.js';

/** Milliseconds between checks of whether the application's transaction has ended. */
const TRANSACTION_CHECK = 5;

export class PgliteAdapter implements DriverAdapter {
  readonly poolSize = 1;

  constructor(private readonly db: Pglite) {}

  run(sql: string, _timeout: number, signal: { aborted: boolean }): Promise<object[]> {
    return this.whenIdle(signal, async () => (await this.db.exec(sql)).pop()?.rows ?? []);
  }

  listen(channel: string, wake: () => void, _timeout: number, signal: { aborted: boolean }): Promise<() => unknown> {
    return this.whenIdle(signal, () => this.db.listen(channel, wake));
  }

  transaction(_limits: TimeLimits, work: TransactionWork): Promise<void> {
    return this.whenIdle({ aborted: false }, () =>
      this.db.transaction!(async (connection) => {
        await connection.exec(`SET TRANSACTION ${SNAPSHOT_MODE}`);
        await work({ connection, query: async (text, values) => (await connection.query(text, [...values])).rows });
        await connection.rollback();
      }),
    );
  }

  /** Starts `action` at a moment when the application has no transaction open. */
  private async whenIdle<T>(signal: { aborted: boolean }, action: () => Promise<T>): Promise<T> {
    // PGlite answers in microtasks, so without this a busy feed would starve the event loop.
    await nextTurn();
    while (this.db.isInTransaction?.() && !signal.aborted) {
      await new Promise((resolve) => setTimeout(resolve, TRANSACTION_CHECK));
    }
    if (signal.aborted) throw detachedError();
    return action();
  }
}
