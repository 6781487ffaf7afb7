/** One filter of one list, shared by all the clients that have it: loads it, keeps it current and tells them. */
import { RailError } from '../../../index.js';
import { now } from '../../../util/time.js';
import type { LoadScheduler } from '../sources/load-scheduler.js';
import { RowSet } from './row-set.js';
import type { ListDefinition } from '../definition.js';
import type { EncodedRow } from './sorted-rows.js';
import { ListRetries, type ListFailure } from '../failure.js';
import { UpdateHistory } from './update-history.js';
import { ENVELOPE } from '../subscriptions/update-pages.js';
import type { LoadResult, ViewQuery, ViewObserver } from '../sources/source.js';

/** What a view needs of its list. */
export interface ViewOwner {
  readonly definition: ListDefinition;
  readonly budget: LoadScheduler;
  /** How many spans have ended. */
  readonly span: number;
  readonly isStalled: boolean;
  /** Asks for `settle` at the end of this span. */
  touch(view: View): void;
  report(cause: unknown): void;
}

/** Roughly what an entry costs besides its text. */
const ENTRY_BYTES = 150;

export class View implements ViewObserver {
  /** Called after any change. */
  readonly watchers = new Set<() => void>();
  history: UpdateHistory | undefined;
  failure: ListFailure | undefined;
  private contents: RowSet;
  private readonly retries = new ListRetries();
  /** Whether it needs a load that has not started yet. */
  private isDirty = false;
  private isLoading = false;
  private isStale = false;
  private isClosed = false;
  private cancel: (() => void) | undefined;
  private bytes = 0;
  /** No reload starts before this, so that a busy list takes at most half of one connection's time. */
  private restUntil = 0;
  /** For each watcher that waits, how many loads had started when it began to. */
  readonly waiters = new Map<() => void, { loads: number; resolve(): void }>();
  private loads = 0;

  constructor(
    private readonly owner: ViewOwner,
    private readonly query: ViewQuery,
    private readonly bodyBytes: number,
  ) {
    this.contents = this.emptyContents();
    this.reload(true);
  }

  get isLive(): boolean {
    return !this.isStale && !this.owner.isStalled;
  }

  add(entry: EncodedRow, weight: number, xid: number): void {
    if (this.isDirty) return;
    if (this.contents.add({ entry, weight, xid }, this.owner.span)) this.owner.touch(this);
    else this.reload(false);
  }

  settle(): void {
    this.contents.settle();
    if (this.isDirty || this.isLoading) return;
    if (this.contents.advance()) this.show();
    else this.reload(false);
  }

  reload(isStale: boolean): void {
    if (isStale && !this.isStale) {
      this.isStale = true;
      this.notify();
    }
    if (this.isDirty) return;
    this.isDirty = true;
    this.contents.forget();
    if (!this.isLoading) this.schedule(this.restUntil - now());
  }

  /** Resolves once it shows all that it has been told of. A watcher's wait replaces its earlier one. */
  current(watcher: () => void): Promise<void> | undefined {
    if (!this.isDirty && !this.isLoading) return;
    return new Promise((resolve) => this.waiters.set(watcher, { loads: this.loads, resolve }));
  }

  notify(): void {
    for (const watcher of this.watchers) watcher();
  }

  close(): void {
    this.isClosed = true;
    this.cancel?.();
    this.resize(0);
  }

  private emptyContents(): RowSet {
    const { definition, budget } = this.owner;
    return new RowSet(definition.compare, definition.limit, budget.limits.rows, budget.limits.listBytes);
  }

  private schedule(delay: number): void {
    if (this.isClosed) return;
    if (delay < 1) {
      this.cancel = this.owner.budget.enqueue(() => this.load());
    } else {
      const timer = setTimeout(() => this.schedule(0), delay);
      this.cancel = () => clearTimeout(timer);
    }
  }

  private async load(): Promise<void> {
    const { budget, definition } = this.owner;
    const started = now();
    this.loads++;
    this.isDirty = false;
    this.isLoading = true;
    budget.loads++;
    let loaded: LoadResult;
    try {
      loaded = await budget.inTime(this.query.load(this.contents.wanted), `Loading list '${definition.name}'`);
    } catch (cause) {
      this.isLoading = false;
      if (this.isClosed) return;
      if (this.retries.isNewFailure(cause)) this.owner.report(cause);
      return this.fail(this.retries.outage(definition.name));
    }
    if (this.isClosed) return;

    this.restUntil = 2 * now() - started;
    this.contents.take(loaded, this.owner.span);
    if (!this.contents.advance()) this.reload(false);
    this.isLoading = this.isStale = false;
    // Even if it needs another load, these rows are a state that the database had, and the latest that is known.
    if (!this.show()) return;
    this.retries.reset();
    if (this.isDirty) this.schedule(this.restUntil - now());
    for (const [watcher, { loads, resolve }] of this.waiters) {
      if (this.isDirty && loads === this.loads) continue;
      this.waiters.delete(watcher);
      resolve();
    }
  }

  /** Returns whether the rows are within the limits. */
  private show(): boolean {
    const { shown } = this.contents;
    const excess = this.measure(shown);
    if (this.isClosed) return false;
    if (excess) {
      if (this.retries.isNewFailure(excess)) this.owner.report(excess);
      this.history = undefined;
      this.contents = this.emptyContents();
      this.resize(0);
      this.fail(excess);
      return false;
    }
    this.failure = undefined;
    if (this.history) this.history.show(shown);
    else this.history = new UpdateHistory(shown, this.owner.definition.compare, this.bodyBytes);
    this.notify();
    return true;
  }

  /** Charges the rows to the budget, or returns why they do not fit. */
  private measure(shown: readonly EncodedRow[]): RailError | undefined {
    const { budget, definition } = this.owner;
    const { limits } = budget;
    const excess = (code: string, problem: string) => new RailError(code, `List '${definition.name}' ${problem}`);
    if (shown.length > limits.rows) return excess('TOO_LARGE', `has more than ${limits.rows} rows`);

    const { rows } = this.contents;
    let bytes = 0;
    for (let at = 0; at < rows.length; at++) {
      const size = rows[at]!.bytes;
      bytes += size;
      if (at >= shown.length) continue;
      if (size > this.bodyBytes - 2 * ENVELOPE) return excess('TOO_LARGE', 'has a row that is larger than a frame');
      if (bytes > limits.listBytes) return excess('TOO_LARGE', `has more than ${limits.listBytes} bytes`);
    }
    bytes += rows.length * ENTRY_BYTES;
    if (!budget.admits(bytes - this.bytes)) return excess('OVERFLOW', "does not fit in the server's limits.totalBytes");
    if (!this.isClosed) this.resize(bytes);
  }

  private resize(bytes: number): void {
    this.owner.budget.bytes += bytes - this.bytes;
    this.bytes = bytes;
  }

  private fail(failure: ListFailure | undefined): void {
    // An outage does not excuse a list that is known to be too large.
    this.failure = failure ?? this.failure;
    this.isDirty = this.isStale = true;
    this.contents.forget();
    this.schedule(this.retries.nextDelay());
    this.notify();
  }
}
