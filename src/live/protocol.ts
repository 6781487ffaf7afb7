/**
 * What a client and a server say about live lists, as an extension of the socket.
 * Rows are addressed by their place, so a client needs no key and is sent none.
 */

/** The extension's name, with the version of this protocol. */
export const LIVE = 'live/1';

/** What a client tells a list's `where`. */
export type Params = Readonly<Record<string, string | number | boolean | null>>;

/** The rows that a client holds: one version of one list in one server's memory. */
export type Cursor = [epoch: string, version: number];

/** Removes the row at `index`; or inserts `row` there; or, with `removes` 1, replaces it. Removals come first. */
export type Edit = [index: number] | [index: number, removes: 0 | 1, row: unknown];

export type ClientMessage =
  | [id: number, type: 'open', name: string, params: Params, cursor: Cursor | null]
  | [id: number, type: 'sync', ticket: number]
  | [id: number, type: 'close'];

export type ServerMessage =
  /** The next edits build the list from nothing. */
  | [id: number, type: 'start', epoch: string]
  /** One page of edits. They take effect together at the last page, which has a version. */
  | [id: number, type: 'edit', edits: Edit[], version: number | null]
  | [id: number, type: 'live' | 'stale']
  | [id: number, type: 'fail', code: string, message: string]
  | [id: number, type: 'synced', ticket: number];

/** The one failure that says nothing against the rows that a client has. */
export const LOAD_FAILED = 'LOAD_FAILED';

export const isParam = (value: unknown): boolean =>
  value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
