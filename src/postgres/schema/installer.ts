/** Installs and repairs the feed from a running process. It locks one table at a time, each in its own transaction. */
import { RailError } from '../../index.js';
import { now } from '../../util/time.js';
import type { ReaderConnection } from '../connection/connection.js';
import type { FeedSettings, TableSettings } from '../options.js';
import { LOCK_FAILURES } from '../sql/names.js';
import { PENDING_TABLES, setupSql } from './setup.js';

/** How long one statement may wait for open transactions, in milliseconds. The pool's other feeds wait meanwhile. */
const INSTALL_WAIT = 1000;
const REPAIR_WAIT = 100;

const isLockFailure = (cause: unknown): boolean => LOCK_FAILURES.includes((cause as { code: string })?.code);

export class FeedInstaller {
  constructor(
    private readonly connection: ReaderConnection,
    private readonly settings: FeedSettings,
  ) {}

  /** Installs whatever is missing. With `install: false`, it rejects instead. */
  async setUp(): Promise<void> {
    const { settings } = this;
    if (!settings.install) return void (await this.retryWhileLocked(setupSql(settings, { triggers: 'refuse' })));
    const listing = `${setupSql(settings, { triggers: 'list' })} SELECT current_setting('${PENDING_TABLES}')`;
    const pending: string[] = JSON.parse((await this.retryWhileLocked(listing))!);
    for (const table of settings.tables.filter(({ path }) => pending.includes(path))) {
      await this.retryWhileLocked(setupSql({ ...settings, tables: [table] }, { triggers: 'create' }));
    }
  }

  /** Makes one attempt to restore a table's triggers. */
  async repair(table: TableSettings, gapForReplicas: boolean): Promise<void> {
    const sql = setupSql({ ...this.settings, tables: [table] }, { triggers: 'create', enable: true, gapForReplicas });
    await this.connection.queryValue(`SET LOCAL lock_timeout = ${REPAIR_WAIT}; ${sql}`);
  }

  private async retryWhileLocked(sql: string): Promise<string | undefined> {
    const { timeout } = this.settings;
    const deadline = now() + timeout;
    const wait = Math.ceil(Math.min(INSTALL_WAIT, timeout / 3));
    for (;;) {
      try {
        return await this.connection.queryValue(`SET LOCAL lock_timeout = ${wait}; ${sql}`);
      } catch (cause) {
        if (!isLockFailure(cause)) throw cause;
        if (now() > deadline) {
          const message = `An open transaction kept the change feed from installing its triggers for ${timeout} ms`;
          throw new RailError('TIMEOUT', message, { cause });
        }
      }
    }
  }
}
