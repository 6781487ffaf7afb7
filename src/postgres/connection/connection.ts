/**
 * One feed's access to the database: it queues its statements with those of the pool's other feeds, and listens for
 * notifications.
 */
import { RailError } from '../../index.js';
import { withTimeout } from '../../util/time.js';
import type { FeedSettings } from '../options.js';
import { LOCK_FAILURES, namesOf, RAISED } from '../sql/names.js';
import { detachedError, timeoutError, QUERY_CANCELED } from './adapter.js';
import type { PostgresDriver } from './driver.js';
import { ignore } from '../../util/values.js';

/** The longest that closing waits for UNLISTEN, in milliseconds. The connection may be stalled. */
const CLOSE_WAIT = 1000;

export class ReaderConnection {
  private readonly closing = { aborted: false };
  private readonly release: (() => void) | undefined;
  private listening: Promise<() => unknown> | undefined;

  constructor(
    private readonly driver: PostgresDriver,
    private readonly settings: Pick<FeedSettings, 'listen' | 'schema' | 'timeout'>,
    private readonly wake: () => void,
  ) {
    this.release = driver.adapter.retain?.();
  }

  /** Resolves with the first value of the first row. Select it as text, so that the application's parsers ignore it. */
  queryValue(sql: string): Promise<string | undefined> {
    return this.driver.readerSemaphore.run(() => this.run(sql));
  }

  /** Runs statements that cannot wait for a full pool. If `queryValue` would not have to wait, it does nothing. */
  async runIfPoolIsFull(sql: string): Promise<void> {
    await this.driver.adapter.runIfPoolIsFull?.(sql, this.settings.timeout);
  }

  async close(): Promise<void> {
    if (this.closing.aborted) return;
    this.closing.aborted = true;
    await withTimeout(this.stopListening(), Math.min(this.settings.timeout, CLOSE_WAIT), ignore);
    this.release?.();
  }

  private async run(sql: string): Promise<string | undefined> {
    const { adapter } = this.driver;
    const { listen, schema, timeout } = this.settings;
    if (this.closing.aborted) throw detachedError();
    try {
      if (listen) {
        this.listening ??= adapter.listen(namesOf(schema).channel, () => this.wake(), timeout, this.closing);
        await this.listening.catch(ignore);
      }
      const [row] = await adapter.run(sql, timeout, this.closing);
      return (row && Object.values(row)[0]) ?? undefined;
    } catch (cause: any) {
      if (!LOCK_FAILURES.includes(cause?.code)) {
        // postgres.js 3 stops listening for good if it cannot reconnect at its first attempt.
        void this.stopListening();
        // The failed statement may not have been a read, so the reader has to listen and read again.
        this.wake();
      }
      if (cause?.code === QUERY_CANCELED) throw timeoutError(timeout, cause);
      const code = RAISED[cause?.code];
      throw code ? new RailError(code, cause.message, { cause }) : cause;
    }
  }

  private async stopListening(): Promise<void> {
    const { listening } = this;
    this.listening = undefined;
    await listening?.then((stop) => stop()).catch(ignore);
  }
}
