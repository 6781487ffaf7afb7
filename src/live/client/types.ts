import type { RailError } from '../../index.js';
import type { SocketClient } from '../../socket/client/types.js';

/** An application may have no client during server-side rendering, or before the user has signed in. */
export type MaybeClient = SocketClient | null | undefined;

/** The row type of each list, by name. Add yours with `declare module 'rail-bus/live'`. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface LiveRows {}

export type AnyRow = Record<string, any>;

/** The values that a client passes to a list's definition on the server. An `undefined` value is left out. */
export type LiveParams = Readonly<Record<string, string | number | boolean | null | undefined>>;

export interface LiveListOptions<Row = AnyRow> {
  /** Orders the rows in this client. By default they are in the server's order. */
  sort?(a: Readonly<Row>, b: Readonly<Row>): number;
}

/** The state and each of its rows are frozen, and keep their identity until they change. */
export type LiveState<Row = AnyRow> = { readonly rows: readonly Readonly<Row>[] } & (
  | {
      /** `'stale'` means that these are the last known rows, and that they may be out of date. */
      readonly status: 'loading' | 'live' | 'stale';
      readonly error: undefined;
    }
  | { readonly status: 'failed'; readonly error: RailError }
);

export interface LiveList<Row = AnyRow> {
  /**
   * Calls `listener` at once and after each change, and returns a function that unsubscribes. The list is open while it
   * has a listener.
   */
  subscribe(this: void, listener: (state: LiveState<Row>) => void): () => void;
  /** Returns the current state. This does not open the list. */
  get(this: void): LiveState<Row>;
  /** Resolves once the list has every change that was committed before this call. Rejects if the list fails. */
  synced(this: void): Promise<void>;
}
