import type { RailModule } from '../../index.js';
import type { Peer } from '../../socket/server/types.js';
import type { Params } from '../protocol.js';
import type { RecordModule } from '../../records/record-module.js';

type Value = string | number | bigint | boolean | Date | null;

/** Gives each column a value, or a list of values of which any may match. `{}` matches every row. */
export type LiveFilter = Record<string, Value | readonly Value[]>;

/** Gives each table a filter. Only a change whose old or new row passes it counts; with `false`, none does. */
export type LiveWatch = Record<string, LiveFilter | false>;

export type LiveRefusal = false | null | undefined | 0 | '';

/** Rows, or a driver's result that has them. */
export type LiveQueryResult<Row = object> = readonly Row[] | { readonly rows: readonly Row[] };

type Awaitable<Result> = Result | PromiseLike<Result>;

/** The part of a Standard Schema (Zod, Valibot, ArkType and others) that Rail uses to check a list's params. */
export interface LiveParamsSchema<Input = any, Output = Input> {
  readonly '~standard': {
    readonly validate: (value: unknown) => unknown;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

/** The keys that both kinds of list have. `Checked` is what the `params` schema returns. */
interface CommonDefinition<User, Checked> {
  /** Checks the client's params before any other function gets them. A failure is `INVALID_PARAMS`. */
  params?: LiveParamsSchema<any, Checked>;
  /**
   * With `query`, narrows which changes run the query again. With `where`, names the rows that `where` depends on:
   * a change to one of them runs `where` again before the peer is sent anything more.
   */
  watch?(peer: Peer<User>, params: Checked): Awaitable<LiveWatch>;
}

/** A list of the rows of one table that pass a filter. Clients with the same filter share it. */
export interface LiveListDefinition<User = any, Checked = Params> extends CommonDefinition<User, Checked> {
  /** `postgresRecords()`, or an ORM adapter together with `load`. */
  from: RecordModule;
  /** The model's name in the source's events. Default: the list's name. */
  model?: string;
  /** Returns the filter for this peer, or a falsy value to refuse it. Runs at each open and for fresh credentials. */
  where(peer: Peer<User>, params: Checked): Awaitable<LiveFilter | LiveRefusal>;
  /** The fields that each row has. Default: all that are not hidden. */
  fields?: readonly string[];
  /** A number or time column, with `-` in front for descending. The primary key breaks ties, and is the default. */
  order?: string;
  /** Shows only this many rows, the first by `order`. */
  limit?: number;
  /**
   * For an ORM adapter: reads the rows that pass a filter, as plain objects or instances with `toJSON`. Only with
   * Sequelize is a value ever a list; otherwise it is called for each combination of values.
   */
  load?(where: any): Awaitable<readonly object[]>;
}

/** A list of whatever a query returns. Rail runs the query again when a table that it read changes. */
export interface LiveQueryDefinition<User = any, Checked = Params, Row = object> extends CommonDefinition<
  User,
  Checked
> {
  /** `postgresRecords()`, which must follow every table that the query reads. */
  from: RecordModule;
  /**
   * Returns the rows for this peer, or a falsy value to refuse it. `connection` is the driver's own (pg, postgres.js
   * or PGlite), in a read-only transaction with one snapshot. It must not be used after the function has ended.
   */
  query(peer: Peer<User>, params: Checked, connection: any): Awaitable<LiveQueryResult<Row> | LiveRefusal>;
  /** The field that identifies a row. Default `'id'`; rows without it are compared by content. */
  key?: string;
  /** Milliseconds between reruns, for a query that depends on the clock. Default: none. */
  refresh?: number;
}

export interface LiveLimits {
  /** The rows in one list; more fail it with `TOO_LARGE`. Default 10,000. */
  rows: number;
  /** The size of one list's rows as JSON; more fails it with `TOO_LARGE`. Default 16 MiB. */
  listBytes: number;
  /** The memory of all lists; past it a list fails with `OVERFLOW`. Default: a quarter of the heap, at most 512 MiB. */
  totalBytes: number;
  /** The lists that one peer has open; one more fails with `TOO_MANY_LISTS`. Default 100. */
  lists: number;
  /** The loads and queries that run at once; more wait. A small connection pool lowers it. Default 4. */
  loads: number;
  /** Milliseconds for one load, one `query` or one `where`. Default 30,000. */
  loadTime: number;
  /** The lists that are kept current for clients that were disconnected. Default 10,000. */
  idleLists: number;
  /** Milliseconds for which each of those is kept. Default 30,000. */
  idleTime: number;
  /** One user's share of `totalBytes`. Default: a quarter of it, or room for two full lists, but at most two thirds. */
  userBytes?: number;
  /** The calls of `where` and `watch` that run at once; more wait. One user may have `lists` of them. Default 1,000. */
  whereCalls?: number;
}

export interface LiveListsOptions {
  limits?: Partial<LiveLimits>;
  /** The module's name. Default `'live'`. */
  name?: string;
}

export interface LiveLists extends RailModule {
  /** The distinct lists in memory, the memory that they hold, and the loads and queries since the module was attached. */
  readonly stats: { lists: number; bytes: number; loads: number };
}
