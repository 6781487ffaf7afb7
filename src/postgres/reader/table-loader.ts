/** The feed's change stream. It reads tables apart from the reader, so that a slow load delays no change. */
import { RailError } from '../../index.js';
import { detached } from './subscribers.js';
import type { PostgresDriver } from '../connection/driver.js';
import type { FeedReader } from './feed.js';
import { olderFormat } from '../schema/setup.js';
import type { TableEvents } from '../rows/table-events.js';
import type { FeedSettings } from '../options.js';
import { identifier, literal } from '../../util/sql-quoting.js';
import type { ChangeSubscriber, LoadedRows, ChangeStream, WatchedTable } from '../../internal/change-stream.js';

export class TableLoader implements ChangeStream {
  readonly models: readonly string[];
  readonly sharing: string | undefined;
  readonly subscribers = new Set<ChangeSubscriber>();
  /** If the module is attached to several buses, this is the reader on the first of them. */
  feed: FeedReader | undefined;

  constructor(
    private readonly driver: PostgresDriver,
    private readonly settings: FeedSettings,
  ) {
    this.models = settings.tables.map(({ model }) => model);
    this.sharing = settings.consumer;
  }

  follow(subscriber: ChangeSubscriber): () => void {
    this.subscribers.add(subscriber);
    return () => void this.subscribers.delete(subscriber);
  }

  table(name: string): WatchedTable {
    const { source, table, shown } = this.model(name);
    return { source, softDelete: table.softDelete, columns: shown };
  }

  async query(text: string, values: readonly string[]): Promise<string> {
    this.running();
    const [row] = await this.driver.readSnapshot({ timeout: this.settings.timeout }, ({ query }) =>
      query(text, values),
    );
    return row?.[0] as string;
  }

  async load(name: string, clause: string, values: readonly string[]): Promise<LoadedRows> {
    const model = this.model(name);
    const { source, shown, fault } = model;
    // The rows would be correct now, but the feed would miss later changes to them.
    if (fault) throw fault;
    const s = identifier(this.settings.schema);
    // A hidden column may have taken the name of a shown one since the last check.
    const hidden = `ARRAY(SELECT name FROM ${s}.rail_columns(${literal(source)}) WHERE hidden)`;
    const row = `(${s}.rail_json(found.*) - ${hidden})::text`;
    const answer = await this.query(
      `SELECT concat_ws(E'\\t', row_security_active(${literal(source)}), pg_current_snapshot(), (
        SELECT string_agg(${row}, E'\\t') FROM (SELECT ${shown.map(identifier).join(', ')} FROM ${source} ${clause}) found))`,
      values,
    );
    const [filtered, snapshot, ...rows] = answer.split('\t');
    if (filtered === 't') {
      const message = `Row-level security hides rows of ${source} from the feed's role, though not their changes. Connect the feed with BYPASSRLS or, unless it is forced, as the table's owner`;
      throw new RailError('INVALID_OPTION', message);
    }
    return { rows: rows.map((json) => model.version(json)), snapshot: snapshot! };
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
