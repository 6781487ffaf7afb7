/**
 * The rows of one filter: a load, with the changes that came after its snapshot applied to it. It does no I/O.
 *
 * A window is a list with `limit`. A span is a batch of the feed's changes that ends at a consistent state of the
 * database.
 */
import type { LoadResult } from '../sources/source.js';
import { memoryOf, merge, type EncodedRow, type RowComparator, type RowDelta } from './sorted-rows.js';
import { TieOrder, withoutRowsOutsideWindow } from './tie-order.js';

/** A window holds at least this many spare rows past its end, so that most removals need no load. */
const MIN_SPARE = 16;

export interface RowSetOptions {
  compare: RowComparator;
  /** The size of the window, if the list is one. */
  limit: number | undefined;
  maxRows: number;
  maxBytes: number;
  /** See `ViewQuery.exactKeys`. */
  exactKeys?: number | undefined;
}

export class RowSet {
  /** Every row of the filter up to `boundary`. */
  rows: EncodedRow[] = [];
  /** The memory of the changes that have not been applied yet. */
  deltaBytes = 0;
  private boundary: EncodedRow | undefined;
  private deltas: RowDelta[] = [];
  /** How many of the deltas belong to spans that have ended. */
  private settled = 0;
  private includesTransaction: LoadResult['includesTransaction'];
  /**
   * The first span whose changes are all newer than the load. `includesTransaction` is dropped then, because the
   * database can reuse an xid after a crash.
   */
  private freshSpan = 0;
  private readonly ties: TieOrder | undefined;

  constructor(private readonly options: RowSetOptions) {
    const { compare, exactKeys } = options;
    this.ties = exactKeys === undefined ? undefined : new TieOrder(compare, exactKeys);
  }

  /** How many rows to load: a window and its spares, or just enough to know that there are too many. */
  get wanted(): number {
    const { limit, maxRows } = this.options;
    return limit ? limit + Math.max(MIN_SPARE, limit) : Math.floor(maxRows) + 1;
  }

  get shown(): EncodedRow[] {
    const { limit } = this.options;
    return limit ? this.rows.slice(0, limit) : this.rows;
  }

  /** Holds a change until its span ends. Returns false if so many are held that a load is cheaper. */
  add(delta: RowDelta, span: number): boolean {
    const { maxRows, maxBytes } = this.options;
    if (span >= this.freshSpan) this.includesTransaction = undefined;
    if (this.includesTransaction?.(delta.xid)) return true;
    this.deltaBytes += memoryOf(delta.row);
    return this.deltas.push(delta) <= 4 * Math.max(maxRows, 1000) && this.deltaBytes <= 2 * maxBytes;
  }

  settle(): void {
    this.settled = this.deltas.length;
  }

  /** Drops the changes that it holds, because a load that starts later includes them. */
  forget(): void {
    this.deltas = [];
    this.settled = this.deltaBytes = 0;
    this.includesTransaction = undefined;
  }

  /** Replaces the rows with those of a load that ended during `span`. */
  take({ rows, isPartial, includesTransaction }: LoadResult, span: number): void {
    // Changes are not in commit order, so each one is tested.
    const isNew = ({ xid }: RowDelta): boolean => !includesTransaction?.(xid);
    this.settled = this.deltas.slice(0, this.settled).filter(isNew).length;
    this.setDeltas(this.deltas.filter(isNew));
    this.includesTransaction = includesTransaction;
    this.freshSpan = span + 2;
    this.rows = rows;
    this.ties?.learn(rows);
    const mayHaveMore = this.options.limit && (isPartial || rows.length >= this.wanted);
    this.boundary = mayHaveMore ? rows[rows.length - 1] : undefined;
  }

  /** Applies the spans that have ended. Returns false, and leaves the rows as they were, if that needs a load. */
  advance(): boolean {
    if (!this.settled) return true;
    const { boundary, ties, wanted } = this;
    const { limit } = this.options;
    const compare = ties?.compare ?? this.options.compare;
    let due = this.deltas.slice(0, this.settled);
    this.setDeltas(this.deltas.slice(this.settled));
    this.settled = 0;
    if (boundary && ties) due = withoutRowsOutsideWindow(due, this.rows);
    if (boundary) due = due.filter(({ row }) => compare(row, boundary) <= 0);

    const rows = merge(this.rows, due, compare);
    if (!rows || ties?.isUndecided || (boundary && rows.length < limit!)) return false;
    if (limit && rows.length > wanted) {
      rows.length = wanted;
      this.boundary = rows[wanted - 1];
    }
    this.rows = rows;
    return true;
  }

  private setDeltas(deltas: RowDelta[]): void {
    this.deltas = deltas;
    this.deltaBytes = deltas.reduce((sum, { row }) => sum + memoryOf(row), 0);
  }
}
