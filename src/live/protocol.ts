/**
 * The messages about live lists, which travel as an extension of the socket protocol.
 * Edits address rows by index, so a client needs no key and is sent none.
 */

/** The extension's name, with the version of this protocol. */
export const LIVE = 'live/1';

/** The params with which a client opens a list. */
export type Params = Readonly<Record<string, string | number | boolean | null>>;

/** Identifies the rows that a client holds: one version of one list in one server's memory. */
export type Cursor = [epoch: string, version: number];

/** Removes the row at `index`; or inserts `row` there; or, with `removes` 1, replaces it. Removals come first. */
export type Edit = [index: number] | [index: number, removes: 0 | 1, row: unknown];

/** `id` is a positive number that the client chooses for each list that it opens on a connection. */
export type ClientMessage =
  | [id: number, type: 'open', name: string, params: Params, cursor: Cursor | null]
  | [id: number, type: 'sync', ticket: number]
  | [id: number, type: 'close'];

export type ServerMessage =
  /** The edits that follow build the list from nothing. */
  | [id: number, type: 'start', epoch: string]
  /** One page of edits. They take effect together at the last page, which has a version. */
  | [id: number, type: 'edit', edits: Edit[], version: number | null]
  | [id: number, type: 'live' | 'stale']
  | [id: number, type: 'fail', code: string, message: string]
  | [id: number, type: 'synced', ticket: number];

/**
 * Brackets messages that change several lists together, possibly over many frames. A client keeps them until
 * `commit`, and discards them if the connection ends first. Groups do not nest.
 *
 * No list has the id 0, so clients from version 0.1 ignore both messages. Servers from 0.1 never send them.
 */
export type GroupMessage = [id: 0, type: 'begin' | 'commit'];

/** The only failure after which a client keeps its rows, since it means an outage and not a refusal. */
export const LOAD_FAILED = 'LOAD_FAILED';

export const isParam = (value: unknown): boolean =>
  value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
