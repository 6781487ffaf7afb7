/** What the Sequelize and TypeORM adapters tell the code that finds the rows of a write. */
import type { Row } from '../../records/types.js';
import type { ModelRecords } from '../bridge/record-bridge.js';
import type { RawConnection, TransactionTracker, WriteContext, WriteRequirements } from './connection-state.js';
import type { Dialect } from './dialects.js';
import type { ColumnToRead } from './postgres/returning.js';

export interface CapturedTable {
  readonly events: ModelRecords;
  readonly key: readonly string[];
  /** The database's names for the fields of `key`. */
  readonly keyColumns: readonly string[];
  /** The columns that are read for an event. Hidden ones are left out, unless they are part of the key. */
  readonly columns: readonly ColumnToRead[];
  /** The key's column as it stands in SQL, if the database generates it by counting. */
  readonly counter: string | undefined;
  /** The adapter's `previous` option. */
  readonly readsPrevious: boolean;
  /** Builds a record from the driver's values, which are keyed by column. */
  fromRaw(raw: Row): Row;
  isDeleted(row: Row): boolean;
}

export interface WriteResult {
  /** How many rows were written, if the driver reports it. */
  count?: number | undefined;
  /** The written rows, if the application itself asked for all of their columns. */
  rows?: Row[];
}

/** How to make a SELECT. */
export interface ReadOptions {
  /** Follows the table's name. */
  hint?: string;
  /** Ends the statement. */
  lock?: string;
  /** How many keys one read may ask for. */
  keys?: number;
  /** Which columns to read, by the database's names. Default: all. */
  isReadable?(column: string): boolean;
}

/** The reads that an adapter can make on the table of one write. */
export interface TableReads {
  /** The table's name as it stands in SQL. */
  name: string;
  /** The keys of all rows that the write could affect, if its condition lists them. */
  keys: readonly Row[] | undefined;
  /** The SQL of the write's condition. */
  condition(): string;
  /** Reads the rows that the write's condition matches, up to its limit. */
  matching(options: ReadOptions): Promise<Row[]>;
  withKeysOf(rows: readonly Row[], options: ReadOptions): Promise<Row[]>;
  where(condition: string, options: ReadOptions): Promise<Row[]>;
}

/** One of the application's writes, about to be sent. */
export interface PendingWrite extends WriteContext, TableReads {
  table: CapturedTable;
  dialect: Dialect;
  sql: string;
  /** The search path that the ORM sets for each statement, if it does. It decides which table `name` means. */
  searchPath?: string | undefined;
  send(): Promise<WriteResult>;
  /** The rows of EXPLAIN for the write. */
  explain(): Promise<Row[]>;
}

/** Sends a write and reports its rows. */
export interface CaptureStrategy extends WriteRequirements {
  run(write: PendingWrite): Promise<void>;
}

/** What an adapter adds to the reads and the tracker's context to describe a write. */
export type WriteDetails = Omit<PendingWrite, keyof WriteContext | keyof TableReads>;

/** Runs a strategy with exclusive use of its connection. */
export function capture(
  tracker: TransactionTracker,
  raw: RawConnection,
  strategy: CaptureStrategy,
  reads: TableReads,
  details: WriteDetails,
): Promise<void> {
  const wantsTransaction = strategy.wantsTransaction && details.table.readsPrevious;
  return tracker.write(raw, { wantsTransaction, truncates: !!strategy.truncates }, (context) =>
    strategy.run(Object.assign(context, reads, details)),
  );
}
