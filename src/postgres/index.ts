import { driverFor } from './connection/driver.js';
import { FeedReader } from './reader/feed.js';
import { FeedChangeStream } from './stream/change-stream.js';
import { settingsOf } from './options.js';
import type { Database, DeadChangeEvent, EventsAlone, GapEvent, PostgresRecordsOptions } from './types.js';
import { CHANGE_STREAM } from '../internal/symbols.js';
import type { RecordModule } from '../records/record-module.js';

export { emitQuery } from './emit.js';
export { installSql, uninstallSql } from './schema/install.js';
export type { BulkEvent, RecordEvent, RecordEvents } from '../records/types.js';
export type { DeadChangeEvent, GapEvent, InstallOptions, PostgresRecordsOptions } from './types.js';

declare module '../index.js' {
  interface RailEvents {
    'rail.db.gap': GapEvent;
    'rail.db.dead': DeadChangeEvent;
  }
}

/**
 * Emits `db.<table>.created`, `updated`, `deleted`, `restored` and `bulk` for every committed write to `tables`,
 * whoever made it, and the `events` that transactions emit with `emitQuery`. Takes a pg Pool, a postgres.js instance
 * or a PGlite, and never closes it.
 *
 * @example
 * ```ts
 * import { PGlite } from '@electric-sql/pglite';
 * import { Rail } from 'rail-bus';
 * import { postgresRecords } from 'rail-bus/postgres';
 *
 * declare const database: PGlite;
 * const rail = new Rail();
 * rail.on('db.orders.created', ({ record }) => console.log(record));
 * await rail.attach(postgresRecords(database, { tables: ['orders'] })).ready();
 * ```
 */
export function postgresRecords(
  database: Database,
  options: PostgresRecordsOptions | EventsAlone<PostgresRecordsOptions>,
): RecordModule {
  const driver = driverFor(database);
  const settings = settingsOf(options);
  const feeds = new WeakMap<object, FeedReader>();
  const stream = new FeedChangeStream(driver, settings);
  const module: RecordModule = {
    name: settings.name,
    requires: settings.requires,
    capabilities: Object.freeze({ afterCommit: true, before: false, previous: true }),
    connect(rail) {
      const feed = new FeedReader(
        rail,
        driver,
        settings,
        stream.feed?.ready ? new Set() : stream.subscribers,
        !!stream.feed,
      );
      if (!stream.feed?.ready) stream.feed = feed;
      feeds.set(rail, feed);
      return feed.start();
    },
    disconnect: (rail) => feeds.get(rail)?.stop(),
  };
  return Object.assign(module, { [CHANGE_STREAM]: stream });
}
