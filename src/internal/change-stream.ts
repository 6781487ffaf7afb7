/** What live lists need from the PostgreSQL feed beyond its events. This is not public API. */
import type { Row } from '../records/types.js';
import { CHANGE_STREAM } from './symbols.js';

/** One version of a row, without its hidden columns. Subscribers share it, and must not change it. */
export interface RowVersion {
  /** The row as an event has it. */
  record: Row;
  /** The row before conversion: bigint and numeric as text, and times as ISO text with microseconds. */
  stored: Row;
}

/**
 * Gets each change exactly once, whatever `retries` says, and before the bus's listeners do. Changes come in spans: a
 * span is everything that was committed between two snapshots of the database.
 */
export interface ChangeSubscriber {
  /** An insert has no `before`, and a delete no `after`. A change without rows, such as a truncate, has neither. */
  change(model: string, xid: string, before: RowVersion | undefined, after: RowVersion | undefined): void;
  /** A span has ended, perhaps an empty one. The changes so far lead to a consistent state of the database. */
  settle(): void;
  /** Changes to these models may have been missed, or their columns, key or table are no longer the same. */
  reset(models: readonly string[]): void;
  /** The feed has failed, has stopped or is more than a second behind. This lasts until the next `settle`. */
  stall(): void;
}

export interface WatchedTable {
  /** The table's name with its schema, quoted as `to_regclass` takes it. */
  source: string;
  softDelete: string | undefined;
  /** The names of the columns that are not hidden. */
  columns: readonly string[];
  /** The names of the hidden columns, and the names that would be hidden if the table had them. */
  hidden: readonly string[];
}

/** The error code of a read that gave up because of a lock or a migration. The read should be tried again. */
export const TABLE_BUSY = 'TABLE_BUSY';

export interface ReadLimits {
  /** Milliseconds for the whole read. The database enforces it. */
  timeout: number;
  signal: AbortSignal;
}

/** Runs one statement in a load's snapshot, and resolves with the values of each row. */
export type SnapshotQuery = (text: string, values?: readonly string[]) => Promise<unknown[][]>;

export interface TableLoad extends ReadLimits {
  columns: readonly string[];
  /** Those of `columns` that may hold a `json` value which `jsonb` rejects. They are parsed here instead. */
  lenientColumns: readonly string[];
  /** A row whose JSON is longer than this stays in the database, and `onRow` gets `undefined` for it. */
  maxRowBytes: number;
  /** Returns what follows `FROM table`, with its values bound as text: `WHERE "a" = $1::text LIMIT 9`. */
  clause(query: SnapshotQuery): Promise<{ text: string; values: readonly string[] }>;
  /** Returns whether it wants another row. */
  onRow(row: RowVersion | undefined): boolean;
}

export interface QueryRun extends ReadLimits {
  /** The application's function, which gets the driver's own connection. */
  query(connection: unknown): unknown;
  /**
   * Gets the totals that the driver has received so far. `objects` counts the objects and arrays inside the rows' fields.
   * If it throws, the query is stopped with that error.
   */
  onReceived(bytes: number, rows: number, objects: number): void;
}

export interface QueryOutcome {
  result: PromiseSettledResult<unknown>;
  /** The feed's models whose tables the query read. */
  models: string[];
  /** The tables that it read and that the feed does not follow. */
  unwatched: string[];
}

/** Apart from the properties and `follow`, these need a feed that is attached and ready, and fail otherwise. */
export interface ChangeStream {
  readonly models: readonly string[];
  /** The feed's `consumer`, if it has one. This process then sees only some of the changes. */
  readonly consumer: string | undefined;
  /** How many loads and queries the connection pool allows at once. */
  readonly maxReads: number;
  /**
   * Subscribes, and returns a function that unsubscribes. The subscription survives detaching and attaching the feed.
   */
  follow(subscriber: ChangeSubscriber): () => void;
  table(model: string): WatchedTable;
  /** Runs a quick statement on the system catalogs, which waits for no load. Resolves with its one text value. */
  readCatalog(sql: string): Promise<string>;
  /**
   * Reads rows in pages from one snapshot, in exactly the form that their changes have. Resolves with the text of
   * that `pg_snapshot`, and settles only when the database has finished.
   */
  load(model: string, load: TableLoad): Promise<string>;
  /** `outcome` settles as early as it can. `ended` resolves once the function and its transaction have both ended. */
  runQuery(run: QueryRun): { outcome: Promise<QueryOutcome>; ended: Promise<unknown> };
  /**
   * Wakes the reader, and resolves after the `settle` of a span that began after this call. Calls share a read.
   * It waits through an outage, and rejects if the feed stops.
   */
  sync(): Promise<void>;
}

export interface HasChangeStream {
  readonly [CHANGE_STREAM]: ChangeStream;
}
