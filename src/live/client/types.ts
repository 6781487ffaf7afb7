import type { RailError } from '../../index.js';
import type { SocketClient } from '../../socket/client/types.js';

/** An application may have no client during server-side rendering, or before the user has signed in. */
export type MaybeClient = SocketClient | null | undefined;

/**
 * Declares the server's lists, so that each list's name, params and rows are inferred and checked. If the server has
 * several `liveLists` modules, join their types with `&`.
 *
 * @example
 * ```ts
 * import type {} from 'rail-bus/live';
 * import type { LiveLists } from 'rail-bus/live/server';
 *
 * declare const lists: LiveLists; // In an application: import type { lists } from './server.js'
 *
 * declare module 'rail-bus/live' {
 *   interface LiveTypes {
 *     lists: typeof lists;
 *   }
 * }
 * ```
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface LiveTypes {}

/** The row type of each list, by name. Add yours with `declare module 'rail-bus/live'`. It overrides `LiveTypes`. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface LiveRows {}

export type AnyRow = Record<string, any>;

/** The values that a client passes to a list's definition on the server. An `undefined` value is left out. */
export type LiveParams = Readonly<Record<string, string | number | boolean | null | undefined>>;

export interface LiveListOptions<Row = AnyRow> {
  /** Orders the rows in this client. By default they are in the server's order. */
  sort?(a: Readonly<Row>, b: Readonly<Row>): number;
}

/** The lists that `LiveTypes` declares: for each name, its `params` and its `row`. */
type DeclaredLists = LiveTypes extends { lists: { readonly '~lists'?: infer Lists } } ? NonNullable<Lists> : unknown;

export type DeclaredName = keyof DeclaredLists;

/** The lists for which only `LiveRows` has a type. */
export type RowsOnlyName = Exclude<keyof LiveRows, DeclaredName>;

/** Any name is accepted, unless `LiveTypes` declares the lists. */
export type UndeclaredName = [DeclaredName] extends [never] ? string : never;

/** The row type of a list that `LiveTypes` or `LiveRows` declares, such as `LiveRow<'orders'>`. */
export type LiveRow<Name extends DeclaredName | keyof LiveRows> = Name extends keyof LiveRows
  ? LiveRows[Name]
  : DeclaredLists extends Record<Name & string, { row: infer Row }>
    ? Row
    : never;

type ParamsOf<Name> = DeclaredLists extends Record<Name & string, { params: infer Params }> ? Params : LiveParams;

/** The params may be left out only if none of them is required. */
export type ListArguments<Name, Options> =
  Record<never, never> extends ParamsOf<Name>
    ? [params?: ParamsOf<Name>, options?: Options]
    : [params: ParamsOf<Name>, options?: Options];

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
