/** A list with `where`. Clients whose filters are equal share one view. */
import type { RailError } from '../../../index.js';
import { isRailError } from '../../../util/errors.js';
import { now } from '../../../util/time.js';
import type { WhereDefinition } from '../definition.js';
import { forbidden, ListRefusal, ListRetries, SourceUnavailable } from '../failure.js';
import type { ChangeSource, ListObserver, ListPlan, ListSource, ViewObserver, ViewQuery } from '../sources/source.js';
import { FilterIndex } from '../views/filter-index.js';
import { conditionsOf, whereOf, type TokenReader } from '../views/filter.js';
import { RerunView } from '../views/rerun-view.js';
import { TableView, type TableViewOwner } from '../views/table-view.js';
import type { LiveView, ViewSubscriber } from '../views/view.js';
import { ServedList, type ListGrant, type ListHost, type ListRequest } from './served-list.js';

/** How long a failed plan is cached, in milliseconds, so that many clients do not each cause another attempt. */
const PLAN_RETRY_DELAY = 100;

interface OpenView {
  key: string;
  view: LiveView & ViewObserver;
  unindex(): void;
  /** Set while the view is kept for a client that was disconnected. */
  stopKeeping: (() => void) | undefined;
}

export class WhereList extends ServedList implements ListObserver, TableViewOwner {
  span = 0;
  private readonly byKey = new Map<string, OpenView>();
  private readonly byView = new Map<LiveView, OpenView>();
  private readonly index = new FilterIndex<ViewObserver>();
  private readonly touched = new Set<TableView>();
  private readonly retries = new ListRetries();
  private plan: Promise<ListPlan> | undefined;
  private planExpiry = Infinity;
  /** The module's count of loads when all views were last told to reload. */
  private reloadedAt = -1;

  constructor(
    override readonly definition: WhereDefinition,
    private readonly source: ListSource,
    changes: ChangeSource,
    host: ListHost,
  ) {
    super(definition, changes, host);
    this.cleanups.push(source.follow(this), () => this.clear());
  }

  views(): Iterable<LiveView> {
    return this.byView.keys();
  }

  /** All callers share one plan until the next reset. Its failure is reported here. */
  check(): Promise<ListPlan> {
    if (this.plan && now() < this.planExpiry) return this.plan;
    const plan = (this.plan = this.source.plan());
    this.planExpiry = Infinity;
    plan.then(
      () => this.retries.reset(),
      (cause) => {
        if (this.plan !== plan) return;
        this.planExpiry = now() + PLAN_RETRY_DELAY;
        if (this.retries.isNewFailure(cause)) this.report(cause);
      },
    );
    return plan;
  }

  async authorize({ peer, params, watch }: ListRequest): Promise<ListGrant> {
    watch?.beginCheck();
    const filter = await this.definition.where(peer, params);
    if (!filter) throw forbidden(this.name);
    // The module may have been detached while `where` ran, and planning would then report that as an error.
    if (this.isClosed) throw new SourceUnavailable();
    const plan = await this.check().catch(() => Promise.reject(new SourceUnavailable()));
    try {
      const query = plan.query(conditionsOf(whereOf(this.name), filter));
      return { key: query.key, subscribe: (subscriber) => this.subscribe(query, subscriber) };
    } catch (cause) {
      throw isRailError(cause) ? new ListRefusal(cause as RailError, cause as RailError) : cause;
    }
  }

  unsubscribe(view: LiveView, subscriber: ViewSubscriber, mayReturn: boolean): void {
    const open = this.byView.get(view);
    if (!open) return;
    const dropIfUnused = (): void => {
      if (!view.subscribers.size && !open.stopKeeping) this.drop(open);
    };
    view.unsubscribe(subscriber);
    if (mayReturn && view.history) {
      open.stopKeeping?.();
      open.stopKeeping = this.resources.keepIdle(subscriber.user, () => {
        open.stopKeeping = undefined;
        dropIfUnused();
      });
    }
    dropIfUnused();
  }

  match(tokenAt: TokenReader, visit: (view: ViewObserver) => void): void {
    this.index.match(tokenAt, visit);
  }

  touch(view: TableView): void {
    this.touched.add(view);
  }

  reload(): void {
    // A large write may ask for this once for each row. Until another load starts, asking again changes nothing.
    if (this.reloadedAt === this.resources.loadCount) return;
    this.reloadedAt = this.resources.loadCount;
    for (const { view } of this.byKey.values()) view.reload();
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
    this.host.reopen();
  }

  private subscribe(query: ViewQuery, subscriber: ViewSubscriber): LiveView {
    const { key } = query;
    let open = this.byKey.get(key);
    if (!open) {
      const view = this.source.isIncremental
        ? new TableView(this, query, subscriber)
        : new RerunView(this, (context) => query.load(context, this.definition.limit ?? Infinity), subscriber);
      open = { key, view, unindex: this.index.add(view, query.tokens), stopKeeping: undefined };
      this.byKey.set(key, open);
      this.byView.set(view, open);
    }
    open.view.subscribe(subscriber);
    return open.view;
  }

  private clear(): void {
    this.plan = undefined;
    for (const open of this.byKey.values()) this.drop(open);
  }

  private drop({ key, view, unindex, stopKeeping }: OpenView): void {
    this.byKey.delete(key);
    this.byView.delete(view);
    if (view instanceof TableView) this.touched.delete(view);
    stopKeeping?.();
    unindex();
    view.close();
  }
}
