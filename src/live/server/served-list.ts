/** One named list while its module is attached: the views of its open filters, and their source. */
import { now } from '../../util/time.js';
import type { LoadScheduler } from './sources/load-scheduler.js';
import type { ListDefinition } from './definition.js';
import { ListRetries } from './failure.js';
import { FilterIndex } from './views/filter-index.js';
import type { FilterToken } from './views/filter.js';
import type { ListObserver, ListPlan, ViewQuery, ListSource } from './sources/source.js';
import { View, type ViewOwner } from './views/view.js';

/** Milliseconds for which a plan that failed is not tried again, however many clients ask. */
const PLAN_REST = 100;

interface OpenView {
  view: View;
  unfile(): void;
  /** Set while the view is kept for a client that was cut off. */
  unkeep: (() => void) | undefined;
}

export class ServedList implements ListObserver, ViewOwner {
  span = 0;
  isStalled = false;
  private readonly open = new Map<string, OpenView>();
  private readonly index = new FilterIndex<View>();
  private readonly touched = new Set<View>();
  private readonly retries = new ListRetries();
  private planned: Promise<ListPlan> | undefined;
  private planExpiry = Infinity;
  /** Whether every view is known to wait for a load, as of this count of loads. */
  private reloadedAt = '';
  private readonly unfollow: () => void;

  constructor(
    readonly definition: ListDefinition,
    readonly source: ListSource,
    readonly budget: LoadScheduler,
    readonly report: (cause: unknown) => void,
    /** Has the list's clients open it again. */
    private readonly reopen: () => void,
  ) {
    this.unfollow = source.follow(this);
  }

  get size(): number {
    return this.open.size;
  }

  /** Shared by all who ask until the next reset. Its failure is reported here. */
  plan(): Promise<ListPlan> {
    if (this.planned && now() < this.planExpiry) return this.planned;
    const planned = (this.planned = this.source.plan());
    this.planExpiry = Infinity;
    planned.then(
      () => this.retries.reset(),
      (cause) => {
        if (this.planned !== planned) return;
        this.planExpiry = now() + PLAN_REST;
        if (this.retries.isNewFailure(cause)) this.report(cause);
      },
    );
    return planned;
  }

  /** Adds a watcher to the view of `query`, and returns the view and the watcher's removal. */
  watch(query: ViewQuery, bodyBytes: number, watcher: () => void): [View, (mayReturn: boolean) => void] {
    const { key } = query;
    let found = this.open.get(key);
    if (!found) {
      const view = new View(this, query, bodyBytes);
      this.open.set(key, (found = { view, unfile: this.index.add(view, query.tokens), unkeep: undefined }));
    }
    const open = found;
    const { view } = open;
    view.watchers.add(watcher);

    const dropIfUnused = (): void => {
      if (!view.watchers.size && !open.unkeep) this.drop(key, open);
    };
    return [
      view,
      (mayReturn) => {
        view.watchers.delete(watcher);
        view.waiters.delete(watcher);
        if (this.open.get(key) !== open) return;
        if (mayReturn && view.history) {
          open.unkeep?.();
          open.unkeep = this.budget.keepIdle(() => {
            open.unkeep = undefined;
            dropIfUnused();
          });
        }
        dropIfUnused();
      },
    ];
  }

  match(tokenAt: (column: string) => FilterToken, visit: (view: View) => void): void {
    this.index.match(tokenAt, visit);
  }

  touch(view: View): void {
    this.touched.add(view);
  }

  reload(isStale: boolean): void {
    // Until another load starts, saying so again changes nothing, and a large write may say so for each row.
    const moment = `${this.budget.loads} ${isStale}`;
    if (this.reloadedAt === moment) return;
    this.reloadedAt = moment;
    for (const { view } of this.open.values()) view.reload(isStale);
  }

  settle(): void {
    this.span++;
    for (const view of this.touched) view.settle();
    this.touched.clear();
    this.setStalled(false);
  }

  stall(): void {
    this.setStalled(true);
  }

  reset(): void {
    this.clear();
    this.reopen();
  }

  close(): void {
    this.unfollow();
    this.clear();
  }

  private clear(): void {
    this.planned = undefined;
    for (const [key, open] of this.open) this.drop(key, open);
  }

  private setStalled(isStalled: boolean): void {
    if (this.isStalled === isStalled) return;
    this.isStalled = isStalled;
    for (const { view } of this.open.values()) view.notify();
  }

  private drop(key: string, { view, unfile, unkeep }: OpenView): void {
    this.open.delete(key);
    this.touched.delete(view);
    unkeep?.();
    unfile();
    view.close();
  }
}
