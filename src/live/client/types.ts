import type { RailError } from '../../index.js';
import type { SocketClient } from '../../socket/client/types.js';

/** There may be none on a server, or before the user has signed in. */
export type MaybeClient = SocketClient | null | undefined;

/** The row of each list, by name. Add yours with `declare module 'rail-bus/live'`. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface LiveRows {}

export type AnyRow = Record<string, any>;

/** What the list's `where` gets. One that is `undefined` is left out. */
export type LiveParams = Readonly<Record<string, string | number | boolean | null | undefined>>;

export interface LiveListOptions<Row = AnyRow> {
  /** Orders the rows in this client. Default: the list's `order`, else its primary key. */
  sort?(a: Readonly<Row>, b: Readonly<Row>): number;
}

/** Frozen, and the same object until something in it changes. So is each row. */
export type LiveState<Row = AnyRow> = { readonly rows: readonly Readonly<Row>[] } & (
  | {
      /** `'stale'`: these are the last known rows, while offline or reloading. */
      readonly status: 'loading' | 'live' | 'stale';
      readonly error: undefined;
    }
  | { readonly status: 'failed'; readonly error: RailError }
);

export interface LiveList<Row = AnyRow> {
  /** Calls `listener` at once and on each change, and returns its end. The list is open while it has a listener. */
  subscribe(this: void, listener: (state: LiveState<Row>) => void): () => void;
  get(this: void): LiveState<Row>;
  /** Resolves once the list has every change that was committed before this call. Rejects if it has failed. */
  synced(this: void): Promise<void>;
}
