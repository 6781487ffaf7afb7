/**
 * What live lists need of the feed beyond its events. It is no public API. The key is a registered symbol, since each
 * entry is a bundle of its own.
 */
import type { Row } from '../records/types.js';
import { CHANGE_STREAM } from './symbols.js';

/** One version of a row, without its hidden columns. Nobody changes it. */
export interface RowVersion {
  /** As in an event. */
  record: Row;
  /** The same before conversion: bigint and numeric as text, times as PostgreSQL's ISO text with microseconds. */
  stored: Row;
}

/** Called synchronously, ahead of the bus's listeners, and exactly once for each change whatever `retries` says. */
export interface ChangeSubscriber {
  /** An insert has no `before`, a delete no `after`. A change that came without its rows, as a truncate, has neither. */
  change(model: string, xid: string, before: RowVersion | undefined, after: RowVersion | undefined): void;
  /** A span has ended, perhaps an empty one: the changes so far add up to a state that the database had. */
  settle(): void;
  /** Changes to these models may have been missed, or their columns, key or table are no longer the same. */
  reset(models: readonly string[]): void;
  /** A read failed, listeners hold the feed up, or it stopped. It is behind until the next `settle`. */
  stall(): void;
}

export interface LoadedRows {
  rows: RowVersion[];
  /** `pg_current_snapshot()::text`, from the statement that read the rows. */
  snapshot: string;
}

export interface WatchedTable {
  /** Quoted, as `to_regclass` takes it. */
  source: string;
  softDelete: string | undefined;
  /** The names of the columns that are not hidden. */
  columns: readonly string[];
}

/** All but `models`, `sharing` and `follow` need a feed that is attached and ready, and throw or reject otherwise. */
export interface ChangeStream {
  readonly models: readonly string[];
  /** The `consumer`, if there is one: this process then sees only some of the changes. */
  readonly sharing: string | undefined;
  /** Lasts across detach and attach. Returns its end. */
  follow(follower: ChangeSubscriber): () => void;
  table(model: string): WatchedTable;
  /** Runs a statement with `values` bound as text, apart from the reader. Resolves with its one text value. */
  query(text: string, values: readonly string[]): Promise<string>;
  /**
   * Reads committed rows in exactly the form that their changes have, apart from the reader. `clause` follows
   * `FROM table`, names columns without a prefix, and has `values` bound as text: `WHERE "a" = $1::text LIMIT 9`.
   */
  load(model: string, clause: string, values: readonly string[]): Promise<LoadedRows>;
  /**
   * Wakes the reader, and resolves after the `settle` of a span that began after this call. Calls share a read.
   * It waits through an outage, and rejects if the feed stops.
   */
  sync(): Promise<void>;
}

export interface HasChangeStream {
  readonly [CHANGE_STREAM]: ChangeStream;
}
