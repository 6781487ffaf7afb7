/**
 * A view that loads once, and then applies the feed's changes. It publishes rows only at the end of a span, so all
 * such views of one feed show the same state of the database whenever they are live.
 */
import { isRefusal, type ListFailure } from '../failure.js';
import { checkRows } from '../loading/row-collector.js';
import type { LoadContext, LoadResult, ViewObserver, ViewQuery } from '../sources/source.js';
import { diffSorted, type EditPage } from './edit-pages.js';
import { diffByKey } from './keyed-diff.js';
import { RowSet, type RowSetOptions } from './row-set.js';
import { totalMemoryOf, type EncodedRow } from './sorted-rows.js';
import { LiveView, type ViewOwner, type ViewStatus, type ViewSubscriber } from './view.js';

export interface TableViewOwner extends ViewOwner {
  readonly definition: Pick<RowSetOptions, 'compare'> & { limit?: number };
  /** How many spans have ended. */
  readonly span: number;
  /** Asks for a call of `settle` at the end of this span. */
  touch(view: TableView): void;
  sync(): Promise<void>;
}

/** A filter's values are held in its key, its tokens, the index and its SQL. */
const FILTER_COPIES = 4;

export class TableView extends LiveView implements ViewObserver {
  private rowSet: RowSet;
  /** The memory of the rows, excluding the changes that have not been applied yet. */
  private rowBytes = 0;

  constructor(
    protected override readonly owner: TableViewOwner,
    private readonly query: ViewQuery,
    first: ViewSubscriber,
  ) {
    super(owner, first);
    this.rowSet = this.emptyRowSet();
  }

  get status(): ViewStatus {
    return this.loader.isIdle && !this.owner.isStalled ? 'live' : 'stale';
  }

  add(row: EncodedRow, weight: number, xid: number): void {
    if (this.loader.isDirty) return;
    const hasRows = this.history || !this.loader.isIdle;
    if (hasRows && this.rowSet.add({ row, weight, xid }, this.owner.span) && this.hasRoom()) this.owner.touch(this);
    else this.reload();
  }

  settle(): void {
    this.rowSet.settle();
    if (!this.loader.isIdle || !this.history) return;
    if (!this.rowSet.advance()) return this.reload();
    try {
      this.show();
    } catch (cause) {
      this.loader.fail(cause);
    }
  }

  reload(): void {
    if (this.loader.isDirty) return;
    this.loader.request();
    this.forgetChanges();
    this.notify();
  }

  protected read(context: LoadContext): Promise<LoadResult> {
    return this.query.load(context, this.rowSet.wanted);
  }

  /**
   * The load's snapshot may be ahead of the feed. Waiting for the feed lines it up with the client's other lists, and
   * lets a `watch` see a change of rights before the client sees the rows that were written with it.
   */
  protected prepare(result: LoadResult): Promise<void> {
    this.rowSet.take(result, this.owner.span);
    return this.owner.sync();
  }

  /** Even if another load is needed, these rows are a state that the database had, and the latest one known. */
  protected showLoaded(): void {
    if (!this.rowSet.advance()) this.reload();
    this.show();
  }

  protected diff(before: readonly EncodedRow[], after: EncodedRow[]): EditPage[] {
    return this.query.exactKeys === undefined
      ? diffSorted(before, after, this.owner.definition.compare, this.bodyBytes)
      : diffByKey(before, after, this.bodyBytes);
  }

  protected override refuse(failure: ListFailure): void {
    // A change that came during the load may already have made the list fit.
    if (this.rowSet.deltaBytes) this.loader.request();
    this.rowSet = this.emptyRowSet();
    this.rowBytes = 0;
    super.refuse(failure);
  }

  protected override interrupt(failure: ListFailure | undefined): void {
    this.forgetChanges();
    super.interrupt(failure);
  }

  private emptyRowSet(): RowSet {
    const { compare, limit } = this.owner.definition;
    const { rows: maxRows, listBytes: maxBytes } = this.rowLimits;
    return new RowSet({ compare, limit, maxRows, maxBytes, exactKeys: this.query.exactKeys });
  }

  private forgetChanges(): void {
    this.rowSet.forget();
    this.memory.charge(this.rowBytes);
  }

  private hasRoom(): boolean {
    try {
      this.memory.charge(this.rowBytes + this.rowSet.deltaBytes);
      return true;
    } catch (cause) {
      if (isRefusal(cause)) return false;
      throw cause;
    }
  }

  /** Throws a `ListRefusal` if the rows exceed a limit. */
  private show(): void {
    const { shown, rows, deltaBytes } = this.rowSet;
    let [bytes, largest] = [0, 0];
    for (const row of shown) {
      bytes += row.bytes;
      if (row.bytes > largest) largest = row.bytes;
    }
    checkRows(this.rowLimits, shown.length, bytes, largest);
    this.rowBytes = totalMemoryOf(rows) + FILTER_COPIES * this.query.key.length;
    this.memory.charge(this.rowBytes + deltaBytes, 0);
    this.publish(shown);
  }
}
