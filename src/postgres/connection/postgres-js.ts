/**
 * The adapter for postgres.js, which listens on a connection of its own and pipelines statements on the others.
 *
 * A statement is never cancelled, because the cancel request could hit a query of the application's on the same
 * connection. The database ends it through `statement_timeout` instead.
 */
import { RailError } from '../../index.js';
import { MAX_DELAY } from '../../util/option-checks.js';
import { withTimeout } from '../../util/time.js';
import type { PostgresJs } from '../types.js';
import {
  asReader,
  limitStatements,
  timeoutError,
  connectionShareOf,
  SNAPSHOT_MODE,
  stallTime,
  withDeadline,
  type DriverAdapter,
  type TimeLimits,
  type TransactionWork,
} from './adapter.js';
import { ignore } from '../../util/values.js';

/** postgres.js rolls a transaction back only if its callback throws. */
const ROLL_BACK = new Error('Roll back');

/** Matches the codes of errors after which the connection is closed. */
const CONNECTION_LOST = /^(CONNECTION_|ECONN|EPIPE|ETIMEDOUT|57P0)/;

/** Matches the codes of errors that say that the server is down, or is starting or stopping. */
const SERVER_DOWN = /^(ECONNREFUSED|EHOSTUNREACH|ENETUNREACH|ENOTFOUND|57P03)$/;

export class PostgresJsAdapter implements DriverAdapter {
  readonly poolSize: number;
  /** Work that has missed its deadline still occupies a connection, so it counts until it ends. */
  private overdue = 0;
  /** Whether the last statement that was sent through the pool found the server down. */
  private wasDown = false;
  /** The error of a LISTEN that found the server still down. The next statement fails with it. */
  private stillDown: unknown;

  constructor(private readonly sql: PostgresJs) {
    this.poolSize = Number(sql.options?.max ?? 10);
    if (this.poolSize > 1) return;
    throw new RailError(
      'INVALID_OPTION',
      "With 'max: 1', postgres.js would run the change feed's statements inside the application's transactions. Set 'max' to 2 or more, or give the feed an instance of its own with 'max: 2'",
    );
  }

  async run(text: string, timeout: number): Promise<object[]> {
    const { stillDown } = this;
    this.stillDown = undefined;
    if (stillDown) throw stillDown;
    try {
      const result = await this.start(() => this.sql.unsafe(asReader(text, timeout)), timeout);
      this.wasDown = false;
      return Array.isArray(result[0]) ? result[result.length - 1] : result;
    } catch (cause: any) {
      this.wasDown = SERVER_DOWN.test(cause?.code);
      throw cause;
    }
  }

  async listen(channel: string, wake: () => void, timeout: number): Promise<() => unknown> {
    const listening = Promise.resolve(this.sql.listen(channel, wake, wake));
    // Where LISTEN is refused, the feed's own polling finds the changes.
    await withDeadline(listening, timeout).catch((cause) => {
      // After each failure to connect, a pool of postgres.js 4 rejects every query for longer, the application's too.
      // The feed therefore waits for the server on the LISTEN connection. Only version 4 has `batch`.
      if (this.wasDown && 'batch' in this.sql && SERVER_DOWN.test(cause?.code)) this.stillDown = cause;
    });
    return () => listening.then((listener) => listener.unlisten());
  }

  transaction(limits: TimeLimits, work: TransactionWork): Promise<void> {
    return this.start(() => this.snapshot(limits, work), limits.timeout + stallTime(limits.timeout));
  }

  private snapshot(limits: TimeLimits, work: TransactionWork): Promise<void> {
    const { sql } = this;
    return new Promise((resolve, reject) => {
      let isOver = false;
      const useTransaction = async (connection: PostgresJs): Promise<void> => {
        const query = async (text: string, values: readonly string[]) => connection.unsafe(text, [...values]);
        const failure: any = await query(limitStatements(limits), []).then(
          // Drizzle reads the options, which a transaction lacks.
          async () => (await work({ connection, overrides: { options: sql.options }, query }))?.error,
          (cause) => cause,
        );
        if (isOver || CONNECTION_LOST.test(failure?.code ?? failure?.cause?.code)) {
          reject(failure);
          // postgres.js 3 would write its ROLLBACK to the closed socket and crash, so it is left waiting instead.
          await new Promise(ignore);
        }
        throw failure ?? ROLL_BACK;
      };
      sql.begin!(SNAPSHOT_MODE, useTransaction).then(ignore, (cause) => {
        isOver = true;
        if (cause === ROLL_BACK) resolve();
        else reject(cause);
      });
    });
  }

  private async start<T>(begin: () => PromiseLike<T>, timeout: number): Promise<T> {
    if (this.overdue >= connectionShareOf(this.poolSize)) {
      throw new RailError('TIMEOUT', 'The change feed is waiting for PostgreSQL to answer its earlier statements');
    }
    const work = Promise.resolve(begin());
    return withTimeout(work, Math.min(timeout, MAX_DELAY), () => {
      this.overdue++;
      void work.catch(ignore).then(() => this.overdue--);
      throw timeoutError(timeout);
    });
  }
}
