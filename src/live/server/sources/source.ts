/** What a list needs of the place that its rows come from. */
import type { Entry } from '../views/sorted-rows.js';
import type { Conditions, Token } from '../views/filter.js';

/** One filter of one list, ready to load. */
export interface Query {
  /** The same for filters that are sure to pass the same rows. */
  readonly key: string;
  /** What a changed row is tested against. */
  readonly tokens: ReadonlyMap<string, ReadonlySet<Token>>;
  /** Reads the first `count` rows, in order, or all if it cannot stop there. */
  load(count: number): Promise<Loaded>;
}

export interface Loaded {
  entries: Entry[];
  /** Whether the load has a transaction's changes already. */
  sees?(xid: number): boolean;
}

/** A list's definition, bound to the columns that its table has at one time. */
export interface Plan {
  /** Throws `INVALID_FILTER` for conditions that it cannot test as the database would. */
  query(conditions: Conditions): Query;
}

/** The open filters of one list, as a source tells them of changes. */
export interface Audience {
  /** Calls `visit` for each whose tokens the row has. */
  match(tokenAt: (column: string) => Token, visit: (view: Target) => void): void;
  /** Rows have changed, and nobody knows which. With `isStale`, clients are told so until the reload. */
  reload(isStale: boolean): void;
  /** The changes so far add up to a state that the database had. */
  settle(): void;
  /** The source is behind until the next `settle`. */
  stall(): void;
  /** The plan no longer holds. */
  reset(): void;
}

export interface Target {
  add(entry: Entry, weight: number, xid: number): void;
  reload(isStale: boolean): void;
}

export interface Source {
  /** Starts telling `audience`, and returns the end of that. */
  follow(audience: Audience): () => void;
  /** Rejects if the list cannot be kept right. */
  plan(): Promise<Plan>;
  /** Resolves once the audience has been told of all that was committed before the call. */
  sync(): Promise<void>;
}
