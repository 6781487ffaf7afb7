import type { RailModule } from '../../index.js';
import type { Peer } from '../../socket/server/types.js';
import type { Params } from '../protocol.js';
import type { RecordModule } from '../../records/record-module.js';

type Value = string | number | bigint | boolean | Date | null;

/** For each column its value, or a list of which any will do. `{}` is every row. */
export type LiveFilter = Record<string, Value | readonly Value[]>;

type Refusal = false | null | undefined | 0 | '';

export interface LiveListDefinition<User = any> {
  /** `postgresRecords()`, or an ORM adapter together with `load`. */
  from: RecordModule;
  /** As in the source's events. Default: the list's name. */
  model?: string;
  /** Which rows this peer gets; a falsy result refuses it. It runs at each open and for fresh credentials. */
  where(peer: Peer<User>, params: Params): LiveFilter | Refusal | PromiseLike<LiveFilter | Refusal>;
  /** What a row shows. Default: all that is not hidden. */
  fields?: readonly string[];
  /** A number or time column, with `-` in front for descending. Ties go by primary key, the same way. */
  order?: string;
  /** Shows only the first rows by `order`. */
  limit?: number;
  /**
   * For an ORM adapter: reads the rows that pass a filter, as plain objects or instances with `toJSON`. Only with
   * Sequelize is a value ever a list; otherwise it is called for each combination of values.
   */
  load?(where: any): readonly object[] | PromiseLike<readonly object[]>;
}

export interface LiveLimits {
  /** Rows in one list; more fail it with `TOO_LARGE`. Default 10,000. */
  rows: number;
  /** Their size as JSON. Default 16 MiB. */
  listBytes: number;
  /** The size of all lists on this server; past it a list fails with `OVERFLOW`. Default 512 MiB. */
  totalBytes: number;
  /** Lists that one peer has open; one more fails with `TOO_MANY_LISTS`. Default 100. */
  lists: number;
  /** Loads that run at once; more wait. Default 4. */
  loads: number;
  /** Milliseconds for one load, or one `where`. Default 30,000. */
  loadTime: number;
  /** Lists kept current for clients that were cut off. Default 10,000. */
  idleLists: number;
  /** Milliseconds that each is kept. Default 30,000. */
  idleTime: number;
}

export interface LiveListsOptions {
  limits?: Partial<LiveLimits>;
  /** The module's name. Default `'live'`. */
  name?: string;
}

export interface LiveLists extends RailModule {
  /** The different lists in memory, the size of their rows, and the loads since the module was attached. */
  readonly stats: { lists: number; bytes: number; loads: number };
}
