import type { Hide } from '../records/types.js';

/** The part of a `pg` client that the feed uses. */
export interface PgClient {
  query(text: string, values?: any[]): Promise<any>;
  on(event: any, listener: (...args: any[]) => void): unknown;
  removeListener?(event: any, listener: (...args: any[]) => void): unknown;
  release(destroy?: boolean): void;
}

/** The part of a `pg` Pool that the feed uses. */
export interface PgPool {
  readonly totalCount: number;
  readonly waitingCount?: number;
  readonly idleCount?: number;
  readonly ending?: boolean;
  readonly options?: { max?: number | undefined };
  query?(text: string, values: any[]): Promise<{ rows: any[] }>;
  connect(): Promise<PgClient>;
}

/** The part of a postgres.js instance that the feed uses. */
export interface PostgresJs {
  readonly options?: { max?: number | undefined };
  unsafe(text: string, values?: any[]): PromiseLike<any>;
  listen(channel: string, onNotify: () => void, onListen?: () => void): PromiseLike<{ unlisten(): unknown }>;
  begin?(mode: string, run: (transaction: any) => Promise<void>): PromiseLike<unknown>;
}

/** The part of a PGlite instance that the feed uses. */
export interface Pglite {
  exec(text: string): Promise<{ rows: any[] }[]>;
  query?(text: string, values?: any[]): Promise<{ rows: any[] }>;
  listen(channel: string, onNotify: () => void): Promise<() => unknown>;
  transaction?(run: (transaction: any) => Promise<void>): Promise<void>;
  isInTransaction?(): boolean;
}

export type Database = PgPool | PostgresJs | Pglite;

/** `'orders'`, `'sales.orders'`, or an object whose `model` names the table's events. Names are case-sensitive. */
export type TableName = string | { name: string; schema?: string; model?: string };

export interface InstallOptions {
  tables: readonly TableName[];
  /** Patterns for the events of `emitQuery` and `rail_emit` that this feed delivers. Default none. */
  events?: readonly string[];
  /** Columns that never reach the outbox, besides `password`, `passwordHash` and `password_hash`. */
  hide?: Hide;
  /** Where the feed keeps its tables and functions. Default `'rail'`. */
  schema?: string;
}

/** With `events`, `tables` may be left out. */
export type EventsAlone<Options extends InstallOptions> = Partial<Options> & { events: readonly string[] };

export interface PostgresRecordsOptions extends InstallOptions {
  /** The column that marks a row as deleted unless it is NULL or false: one for every table, or one for each model. */
  softDelete?: string | Readonly<Record<string, string>>;
  /** Reads `timestamp` and `date` columns as UTC, as Prisma and Drizzle do. Default `false`: local time, as pg does. */
  utc?: boolean;
  /** Stores the position under this name. Of the processes that share a name, one delivers at a time. */
  consumer?: string;
  /** The first segment of event names. Default `'db'`. */
  prefix?: string;
  /** The module's name, and `meta.origin`. Default `'postgres'`. */
  name?: string;
  /** Modules that must be ready before the feed starts, and that outlive it in `rail.close()`. */
  requires?: readonly string[];
  /** `false` only checks that a migration has run `installSql()`. Default `true`. */
  install?: boolean;
  /** `false` sends no LISTEN and relies on polling. Default `true`. */
  listen?: boolean;
  /** Milliseconds between reads when no notification comes, and between checks for migrations. Default 1000. */
  poll?: number;
  /** The most events whose listeners run at once. Default 1000; 1 awaits each event in turn. */
  batch?: number;
  /** How many more times an event is emitted if a listener fails. Default 0; may be `Infinity`. */
  retries?: number;
  /**
   * Milliseconds before a retry, or a function of the retry's number, which starts at 1. By default the delay starts at
   * up to a second, and doubles to at most a minute.
   */
  retryDelay?: number | ((attempt: number) => number);
  /** Milliseconds that a change is kept after its commit. Default 24 hours; `Infinity` never prunes. */
  retention?: number;
  /** Milliseconds of silence after which another process takes over a `consumer`. Default 3000. */
  lease?: number;
  /** Milliseconds to wait for the database, and for running listeners when detaching. Default 10,000. */
  timeout?: number;
}

/** The data of `rail.db.gap`: changes to these models were lost, so reload what you built from them. */
export interface GapEvent {
  /**
   * `pruned`: changes left the outbox before they were read. `reset`: there was a migration, reinstall, restore, crash
   * or failover, or a consumer's previous process had other `tables` or `events`.
   */
  reason: 'pruned' | 'reset';
  consumer: string | null;
  models: string[];
  /** The feed's `events` option, if such events were lost too. */
  events?: string[];
}

/** The data of `rail.db.dead`: an event's listener has failed and no retries are left, so the feed has moved on. */
export interface DeadChangeEvent {
  consumer: string | null;
  event: string;
  data: unknown;
  /** The event's `meta.id`. */
  id: string;
  /** An error with the message of the listener that failed last, or what middleware threw. */
  cause: unknown;
}
