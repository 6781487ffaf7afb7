/**
 * The interface through which live lists use the feed. They subscribe to its changes, and read its tables without
 * delaying those changes.
 */
import { RailError } from '../../index.js';
import type {
  ChangeStream,
  ChangeSubscriber,
  QueryRun,
  TableLoad,
  WatchedTable,
} from '../../internal/change-stream.js';
import type { PostgresDriver } from '../connection/driver.js';
import type { FeedSettings } from '../options.js';
import type { FeedReader } from '../reader/feed.js';
import { detached } from '../reader/subscribers.js';
import type { TableEvents } from '../rows/table-events.js';
import { olderFormat } from '../schema/setup.js';
import { runQuery } from './query-runner.js';
import { loadTable } from './table-loader.js';

export class FeedChangeStream implements ChangeStream {
  readonly models: readonly string[];
  readonly consumer: string | undefined;
  readonly subscribers = new Set<ChangeSubscriber>();
  /** If the module is attached to several buses, this is the reader on the first of them. */
  feed: FeedReader | undefined;

  constructor(
    private readonly driver: PostgresDriver,
    private readonly settings: FeedSettings,
  ) {
    this.models = settings.tables.map(({ model }) => model);
    this.consumer = settings.consumer;
  }

  get maxReads(): number {
    return this.driver.snapshotLimit;
  }

  follow(subscriber: ChangeSubscriber): () => void {
    this.subscribers.add(subscriber);
    return () => void this.subscribers.delete(subscriber);
  }

  table(name: string): WatchedTable {
    const { source, table, shown, hidden } = this.model(name);
    return { source, softDelete: table.softDelete, columns: shown, hidden: [...table.hidden, ...hidden] };
  }

  async readCatalog(sql: string): Promise<string> {
    return (await this.running().connection.queryValue(sql))!;
  }

  async load(name: string, load: TableLoad): Promise<string> {
    return loadTable(this.driver, this.settings.schema, this.model(name), load);
  }

  runQuery(run: QueryRun): ReturnType<ChangeStream['runQuery']> {
    return runQuery(this.driver, this.running().catalog.models, run);
  }

  async sync(): Promise<void> {
    return this.running().sync();
  }

  private running(): FeedReader {
    if (!this.feed?.ready) throw detached();
    if (this.feed.outbox.format < 2) throw new RailError('NOT_INSTALLED', olderFormat('live lists need'));
    return this.feed;
  }

  private model(name: string): TableEvents {
    const model = this.running().catalog.models[this.models.indexOf(name)];
    if (!model) throw new RailError('UNKNOWN_MODEL', `The change feed does not watch '${name}'`);
    return model;
  }
}
