/** What lists need from the place that their rows come from: the PostgreSQL feed, or an ORM adapter. */
import type { RowCollector } from '../loading/row-collector.js';
import type { LoadAttempt } from '../loading/view-loader.js';
import type { Conditions, FilterTokens, TokenReader } from '../views/filter.js';
import type { EncodedRow } from '../views/sorted-rows.js';

export interface LoadContext extends LoadAttempt {
  readonly collector: RowCollector;
}

export interface LoadResult {
  /** In the list's order. */
  rows: EncodedRow[];
  /** Whether a size limit stopped the load of a window's spare rows. See ../views/row-set.ts. */
  isPartial?: boolean;
  /** Returns whether the rows already include a transaction's changes. */
  includesTransaction?(xid: number): boolean;
}

/** One filter of one `where` list, ready to load. */
export interface ViewQuery {
  /** The same for filters that are sure to pass the same rows. */
  readonly key: string;
  /** What a changed row is tested against. */
  readonly tokens: FilterTokens;
  /** Set if only the database can compare some sort keys. It is the number of keys in front of the first such key. */
  readonly exactKeys?: number | undefined;
  /** Reads the first `count` rows. */
  load(context: LoadContext, count: number): Promise<LoadResult>;
}

/** A `where` list's definition, bound to the columns that its table has at one time. */
export interface ListPlan {
  /** Throws `INVALID_FILTER` for conditions that it cannot test as the database would. */
  query(conditions: Conditions): ViewQuery;
}

/** Receives a source's changes for one open filter. */
export interface ViewObserver {
  /** A version of a row was added (`weight` 1) or removed (-1). */
  add(row: EncodedRow, weight: number, xid: number): void;
  reload(): void;
}

/** Receives a source's changes for one `where` list, and routes them to its open filters. */
export interface ListObserver {
  /** Calls `visit` for each filter that the row passes. */
  match(tokenAt: TokenReader, visit: (view: ViewObserver) => void): void;
  /** Rows have changed, but the source cannot tell which. */
  reload(): void;
  /** Marks a consistent point: the changes so far lead to a state that the database really had. */
  settle(): void;
  /** The source is behind until the next `settle`. */
  stall(): void;
  /** The plan is no longer valid, as after a migration. */
  reset(): void;
}

/** The rows of one `where` list. */
export interface ListSource {
  /** Whether changes can be applied to loaded rows. Otherwise each change needs another load. */
  readonly isIncremental: boolean;
  /** Returns a function that unsubscribes. */
  follow(observer: ListObserver): () => void;
  /** Rejects if the list cannot be kept correct. */
  plan(): Promise<ListPlan>;
}

export interface TableObserver {
  /** Called for the old and for the new version of a row, or without `tokenAt` if the rows are unknown. */
  change(model: string, tokenAt: TokenReader | undefined): void;
  /** Changes to this model may have been missed, and the tokens made for it are no longer valid. */
  reset(model: string): void;
}

/** The changes to all of a source's tables, which `watch` and `query` depend on. */
export interface ChangeSource {
  /** How many loads the connection pool allows at once. */
  readonly maxReads: number;
  has(model: string): boolean;
  /** Returns a function that unsubscribes. */
  follow(observer: TableObserver): () => void;
  /** Rejects with `INVALID_FILTER` for conditions that it cannot test. `subject` names the filter in that error. */
  tokensOf(model: string, conditions: Conditions, subject: string): Promise<FilterTokens>;
  /** Resolves once every observer has received every change that was committed before the call. */
  sync(): Promise<void>;
}
