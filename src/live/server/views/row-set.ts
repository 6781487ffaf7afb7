/** The rows of one filter, and the joining of loads to changes. It does no I/O. */
import { merge, type RowComparator, type RowDelta, type EncodedRow } from './sorted-rows.js';
import type { LoadResult } from '../sources/source.js';

/** A window holds at least this many rows past its end, so that most removals need no load. */
const MIN_SPARE = 16;

export class RowSet {
  /** Every row of the filter up to `boundary`. */
  rows: readonly EncodedRow[] = [];
  private boundary: EncodedRow | undefined;
  private deltas: RowDelta[] = [];
  /** How many of them belong to spans that have ended. */
  private settled = 0;
  private bytes = 0;
  private sees: LoadResult['sees'];
  /** From this span on, no change is as old as the load. A crash of the database may hand an xid out again. */
  private freshSpan = 0;

  constructor(
    private readonly compare: RowComparator,
    private readonly limit: number | undefined,
    private readonly maxRows: number,
    private readonly maxBytes: number,
  ) {}

  /** How many rows to load: a window and its spares, or enough to know that there are too many. */
  get wanted(): number {
    return this.limit ? this.limit + Math.max(MIN_SPARE, this.limit) : this.maxRows + 1;
  }

  get shown(): readonly EncodedRow[] {
    return this.limit ? this.rows.slice(0, this.limit) : this.rows;
  }

  /** Holds a change until its span ends. Returns false if so much is held that a load is cheaper. */
  add(delta: RowDelta, span: number): boolean {
    if (span >= this.freshSpan) this.sees = undefined;
    if (this.sees?.(delta.xid)) return true;
    this.bytes += delta.entry.bytes;
    return this.deltas.push(delta) <= 4 * Math.max(this.maxRows, 1000) && this.bytes <= 2 * this.maxBytes;
  }

  settle(): void {
    this.settled = this.deltas.length;
  }

  /** Drops the changes held: a load that starts later has them all. */
  forget(): void {
    this.deltas = [];
    this.settled = this.bytes = 0;
    this.sees = undefined;
  }

  /** Takes the rows of a load that ended during `span`. */
  take({ entries, sees }: LoadResult, span: number): void {
    // Changes are not in commit order, so each is tested.
    const isNew = ({ xid }: RowDelta): boolean => !sees?.(xid);
    this.settled = this.deltas.slice(0, this.settled).filter(isNew).length;
    this.deltas = this.deltas.filter(isNew);
    this.sees = sees;
    this.freshSpan = span + 2;
    this.boundary = undefined;
    this.keep(entries, this.wanted);
  }

  /** Applies the spans that have ended. Returns false, with the rows as they were, if only a load can. */
  advance(): boolean {
    if (!this.settled) return true;
    const { boundary, compare, limit } = this;
    const due = this.deltas.splice(0, this.settled);
    this.settled = 0;
    this.bytes = this.deltas.reduce((sum, { entry }) => sum + entry.bytes, 0);
    const rows = merge(this.rows, boundary ? due.filter(({ entry }) => compare(entry, boundary) <= 0) : due, compare);
    if (!rows || (boundary && rows.length < limit!)) return false;
    this.keep(rows, this.wanted + 1);
    return true;
  }

  /** A window with `full` rows or more ends at the last one that it wants. */
  private keep(rows: EncodedRow[], full: number): void {
    const isCut = this.limit && rows.length >= full;
    this.rows = isCut ? rows.slice(0, this.wanted) : rows;
    if (isCut) this.boundary = this.rows[this.wanted - 1];
  }
}
