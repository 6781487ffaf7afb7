/**
 * The adapter for a pg Pool. All feeds on the pool read and listen on one connection. That connection goes back to the
 * pool whenever the application is waiting for one, and the feeds poll until they can keep it again.
 */
import { LOCK_FAILURES, RESTORED } from '../sql/names.js';
import type { PgClient, PgPool } from '../types.js';
import {
  asReader,
  limitStatements,
  connectionShareOf,
  SNAPSHOT_MODE,
  stallTime,
  withDeadline,
  type DriverAdapter,
  type TimeLimits,
  type TransactionWork,
} from './adapter.js';
import { runOutsidePool } from './pg-temporary.js';
import { Semaphore } from './semaphore.js';
import { ignore } from '../../util/values.js';

/** Milliseconds between checks of the pool's queue. The pool has no event for a caller that starts to wait. */
const QUEUE_CHECK = 10;

/** Milliseconds between reads while the feeds have no connection to listen on. */
const POLL_WITHOUT_LISTEN = 50;

const UNLISTEN_TIMEOUT = 1000;

/** Errors after which the connection is still good. After any other, a new one may reach a healthier server. */
const NON_FATAL_CODES = [...LOCK_FAILURES, '42501', RESTORED];

/** A client that Rail has taken from the pool. */
class BorrowedClient {
  readonly channels = new Set<string>();
  /** Why the connection was lost, if that happened between statements. */
  failure: unknown;
  private isReturned = false;

  constructor(
    readonly client: PgClient,
    private readonly wake: (channel?: string) => void = ignore,
  ) {
    client.on('notification', this.onNotification);
    client.on('error', this.onError);
  }

  private readonly onNotification = ({ channel }: { channel: string }): void => this.wake(channel);

  private readonly onError = (cause: unknown): void => {
    this.failure ??= cause;
    this.wake();
  };

  async giveBack(): Promise<void> {
    try {
      const unlisten = [...this.channels].map((channel) => `UNLISTEN ${channel}`).join('; ');
      if (unlisten) await withDeadline(this.client.query(unlisten), UNLISTEN_TIMEOUT);
    } catch (cause) {
      this.failure ??= cause;
    }
    if (this.failure || this.isReturned) return this.destroy();
    this.isReturned = true;
    this.client.removeListener?.('notification', this.onNotification);
    this.client.removeListener?.('error', this.onError);
    this.client.release();
  }

  destroy(): void {
    if (!this.isReturned) this.client.release(true);
    this.isReturned = true;
  }
}

export class PgAdapter implements DriverAdapter {
  readonly poolSize: number;
  private readonly listeners = new Set<{ channel: string; wake(): void }>();
  private reader: BorrowedClient | undefined;
  /**
   * The pending `pool.connect()`. It cannot be cancelled, so after a timeout the next caller waits for the same one.
   */
  private connecting: Promise<BorrowedClient> | undefined;
  private returning: Promise<void> | undefined;
  private isReaderBusy = false;
  private feeds = 0;
  private readonly temporaryConnections = new Semaphore(1);
  private queueCheck: ReturnType<typeof setInterval> | undefined;
  private poll: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly pool: PgPool) {
    this.poolSize = pool.options?.max ?? 10;
  }

  retain(): () => void {
    this.feeds++;
    return () => {
      if (--this.feeds) return;
      // The connection is closed rather than returned, because it may be stalled.
      this.dropReader()?.destroy();
      clearTimeout(this.poll);
      this.poll = undefined;
    };
  }

  runIfPoolIsFull(sql: string, timeout: number): Promise<void> {
    const { pool } = this;
    return this.temporaryConnections.run(async () => {
      const isFull = pool.totalCount >= this.poolSize && !pool.idleCount;
      if (isFull && !this.reader && !pool.ending) await runOutsidePool(pool, asReader(sql, timeout), timeout);
    });
  }

  run(sql: string, timeout: number): Promise<object[]> {
    return this.withReader(timeout, async (reader) => {
      await this.startListening(reader, timeout);
      return [await withDeadline(reader.client.query(asReader(sql, timeout)), timeout)].flat().pop().rows;
    });
  }

  /** Only registers the listener. The LISTEN statement is sent just before the reader's next statement. */
  async listen(channel: string, wake: () => void): Promise<() => unknown> {
    const listener = { channel, wake };
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  async transaction(limits: TimeLimits, work: TransactionWork): Promise<void> {
    const use = ({ client }: BorrowedClient): Promise<void> => snapshot(client, limits, work);
    if (connectionShareOf(this.poolSize) === 1) return this.withReader(limits.timeout, use);
    const borrowed = new BorrowedClient(await this.pool.connect());
    try {
      await use(borrowed);
      await borrowed.giveBack();
    } finally {
      borrowed.destroy();
    }
  }

  private async withReader<T>(timeout: number, use: (reader: BorrowedClient) => Promise<T>): Promise<T> {
    this.isReaderBusy = true;
    try {
      const reader = this.reader ?? (await withDeadline((this.connecting ??= this.connect()), timeout));
      if (reader.failure) throw reader.failure;
      return await use(reader);
    } catch (cause: any) {
      if (!NON_FATAL_CODES.includes(cause?.code)) this.dropReader()?.destroy();
      throw cause;
    } finally {
      this.isReaderBusy = false;
      this.releaseIfNeeded();
    }
  }

  private async connect(): Promise<BorrowedClient> {
    try {
      await this.returning;
      const reader = (this.reader = new BorrowedClient(await this.pool.connect(), this.wake));
      this.queueCheck = setInterval(() => this.releaseIfNeeded(), QUEUE_CHECK);
      return reader;
    } finally {
      this.connecting = undefined;
    }
  }

  private async startListening({ client, channels }: BorrowedClient, timeout: number): Promise<void> {
    for (const { channel } of this.listeners) {
      if (channels.has(channel)) continue;
      if (this.shouldRelease) return this.pollSoon();
      channels.add(channel);
      // Where LISTEN is refused, the feed's own polling finds the changes.
      await withDeadline(client.query(`LISTEN ${channel}`).catch(ignore), timeout);
    }
  }

  /**
   * Whether the reader should return its connection. A pool of one has no other to give the application, and
   * `pool.end()` waits for every connection.
   */
  private get shouldRelease(): boolean {
    return !this.feeds || this.poolSize === 1 || !!this.pool.waitingCount || !!this.pool.ending;
  }

  private releaseIfNeeded(): void {
    if (this.reader && !this.isReaderBusy && this.shouldRelease) this.returning = this.dropReader()!.giveBack();
  }

  private dropReader(): BorrowedClient | undefined {
    const { reader } = this;
    this.reader = undefined;
    clearInterval(this.queueCheck);
    if (reader) this.pollSoon();
    return reader;
  }

  private pollSoon(): void {
    if (!this.listeners.size) return;
    this.poll ??= setTimeout(() => {
      this.poll = undefined;
      this.wake();
    }, POLL_WITHOUT_LISTEN);
  }

  /** Wakes the feeds that listen to `channel`, or all of them. */
  private readonly wake = (channel?: string): void => {
    for (const listener of this.listeners) if (!channel || listener.channel === channel) listener.wake();
  };
}

/** If this rejects, the state of the connection is unknown. */
async function snapshot(client: PgClient, limits: TimeLimits, work: TransactionWork): Promise<void> {
  const { timeout } = limits;
  await withDeadline(client.query(`BEGIN ${SNAPSHOT_MODE}; ${limitStatements(limits)}`), timeout);
  await work({
    connection: client,
    // A query builder such as Kysely releases a client when it has finished with it.
    overrides: { release: ignore },
    query: async (text, values) => (await client.query(text, [...values])).rows,
  });
  // The client sends this after any statement that is still running.
  await withDeadline(client.query('ROLLBACK'), stallTime(timeout) - timeout);
}
