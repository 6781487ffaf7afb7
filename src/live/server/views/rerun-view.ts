/** A view that loads again after each change, and sends what differs. Live queries and ORM lists both work this way. */
import type { ListFailure } from '../failure.js';
import { STALE_AFTER } from '../limits.js';
import type { LoadContext, LoadResult, ViewObserver } from '../sources/source.js';
import { now } from '../../../util/time.js';
import type { EditPage } from './edit-pages.js';
import { diffByKey } from './keyed-diff.js';
import { totalMemoryOf, type EncodedRow } from './sorted-rows.js';
import { LiveView, type ViewOwner, type ViewStatus, type ViewSubscriber } from './view.js';

export type RowLoader = (context: LoadContext) => Promise<LoadResult>;

export class RerunView extends LiveView implements ViewObserver {
  /**
   * `behindSince` is the time of the first change that the rows may lack. `dirtySince` is the time of the first change
   * that the running load may lack.
   */
  private behindSince: number | undefined;
  private dirtySince: number | undefined;
  private isLate = false;
  private lateTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    owner: ViewOwner,
    protected load: RowLoader,
    first: ViewSubscriber,
  ) {
    super(owner, first);
  }

  get status(): ViewStatus {
    if (!this.history || this.isLate || this.owner.isStalled) return 'stale';
    return this.behindSince === undefined ? 'live' : 'pending';
  }

  add(): void {
    this.reload();
  }

  reload(): void {
    if (this.dirtySince !== undefined) return;
    this.dirtySince = now();
    this.loader.request();
    if (this.behindSince !== undefined) return;
    this.setBehindSince(this.dirtySince);
    this.notify();
  }

  override close(): void {
    clearTimeout(this.lateTimer);
    super.close();
  }

  protected read(context: LoadContext): Promise<LoadResult> {
    this.dirtySince = undefined;
    return this.load(context);
  }

  protected prepare(): void {}

  protected showLoaded({ rows }: LoadResult): void {
    this.memory.charge(totalMemoryOf(rows), 0);
    this.setBehindSince(this.dirtySince);
    this.publish(rows);
  }

  protected diff(before: readonly EncodedRow[], after: EncodedRow[]): EditPage[] {
    return diffByKey(before, after, this.bodyBytes);
  }

  protected override interrupt(failure: ListFailure | undefined): void {
    this.setBehindSince(this.behindSince ?? now());
    super.interrupt(failure);
  }

  private setBehindSince(time: number | undefined): void {
    const left = time === undefined ? Infinity : time + STALE_AFTER - now();
    clearTimeout(this.lateTimer);
    this.behindSince = time;
    this.isLate = left <= 0;
    if (this.isLate || time === undefined) return;
    this.lateTimer = setTimeout(() => {
      this.isLate = true;
      this.notify();
    }, left);
  }
}
