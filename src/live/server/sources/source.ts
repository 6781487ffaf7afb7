/** What a list needs of the place that its rows come from. */
import type { EncodedRow } from '../views/sorted-rows.js';
import type { Conditions, FilterToken } from '../views/filter.js';

/** One filter of one list, ready to load. */
export interface ViewQuery {
  /** The same for filters that are sure to pass the same rows. */
  readonly key: string;
  /** What a changed row is tested against. */
  readonly tokens: ReadonlyMap<string, ReadonlySet<FilterToken>>;
  /** Reads the first `count` rows, in order, or all if it cannot stop there. */
  load(count: number): Promise<LoadResult>;
}

export interface LoadResult {
  entries: EncodedRow[];
  /** Whether the load has a transaction's changes already. */
  sees?(xid: number): boolean;
}

/** A list's definition, bound to the columns that its table has at one time. */
export interface ListPlan {
  /** Throws `INVALID_FILTER` for conditions that it cannot test as the database would. */
  query(conditions: Conditions): ViewQuery;
}

/** The open filters of one list, as a source tells them of changes. */
export interface ListObserver {
  /** Calls `visit` for each whose tokens the row has. */
  match(tokenAt: (column: string) => FilterToken, visit: (view: ViewObserver) => void): void;
  /** Rows have changed, and nobody knows which. With `isStale`, clients are told so until the reload. */
  reload(isStale: boolean): void;
  /** The changes so far add up to a state that the database had. */
  settle(): void;
  /** The source is behind until the next `settle`. */
  stall(): void;
  /** The plan no longer holds. */
  reset(): void;
}

export interface ViewObserver {
  add(entry: EncodedRow, weight: number, xid: number): void;
  reload(isStale: boolean): void;
}

export interface ListSource {
  /** Starts telling `observer`, and returns the end of that. */
  follow(observer: ListObserver): () => void;
  /** Rejects if the list cannot be kept right. */
  plan(): Promise<ListPlan>;
  /** Resolves once the observer has been told of all that was committed before the call. */
  sync(): Promise<void>;
}
