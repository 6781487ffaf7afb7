/** A list with `query`. Each client has a view of its own, since the query decides what that client may see. */
import { RailError } from '../../../index.js';
import type { ChangeStream } from '../../../internal/change-stream.js';
import { withTimeout } from '../../../util/time.js';
import type { QueryDefinition } from '../definition.js';
import { isRefusal, isSourceUnavailable, isTransient, ListRefusal } from '../failure.js';
import type { DefinitionMonitor } from '../sources/feed/definition-monitor.js';
import { loadQuery } from '../sources/feed/query-loader.js';
import type { ChangeSource, LoadContext, LoadResult } from '../sources/source.js';
import { QueryView } from '../views/query-view.js';
import type { LiveView, ViewSubscriber } from '../views/view.js';
import { ServedList, type ListGrant, type ListHost, type ListRequest } from './served-list.js';

export class QueryList extends ServedList {
  private readonly openViews = new Set<LiveView>();
  /** The calls of `query` that have not ended, and the calls of `query` or `watch` that go on after timing out. */
  private unfinished = 0;

  constructor(
    override readonly definition: QueryDefinition,
    private readonly stream: ChangeStream,
    private readonly monitor: DefinitionMonitor,
    changes: ChangeSource,
    host: ListHost,
  ) {
    super(definition, changes, host);
    const { watches } = this.watches!;
    this.cleanups.push(
      stream.follow({
        change() {},
        reset() {},
        settle: () => this.setStalled(false),
        stall: () => this.setStalled(true),
      }),
      monitor.follow({
        isActive: () => this.openViews.size > 0,
        changed: () => watches.forEach((watch) => watch.hit()),
      }),
      () => this.clear(),
    );
  }

  views(): Iterable<LiveView> {
    return this.openViews;
  }

  check(): Promise<void> {
    return this.monitor.check();
  }

  async authorize(request: ListRequest): Promise<ListGrant> {
    const load = (context: LoadContext) => this.load(request, context);
    return {
      key: '',
      subscribe: (subscriber, current, hasAll) => {
        const isReused = current instanceof QueryView && this.openViews.has(current);
        const view = isReused ? current : new QueryView(this, load, subscriber, this.definition.refresh);
        if (isReused) view.replaceQuery(load, hasAll);
        this.openViews.add(view);
        view.subscribe(subscriber);
        return view;
      },
    };
  }

  unsubscribe(view: LiveView, subscriber: ViewSubscriber): void {
    view.unsubscribe(subscriber);
    if (!view.subscribers.size && this.openViews.delete(view)) view.close();
  }

  override async sync(): Promise<void> {
    await Promise.all([super.sync(), this.monitor.check()]);
  }

  reset(): void {
    this.clear();
    this.host.reopen();
  }

  /**
   * A call that outlasts `loadTime` has lost its connection, so it gives up its slot and blocks no other list. It may
   * still be using a client of its own, so it goes on counting against this list.
   */
  private async load(request: ListRequest, context: LoadContext): Promise<LoadResult> {
    if (this.unfinished >= this.resources.limits.loads) {
      const message = `List '${this.name}' cannot run its query, because earlier calls have timed out and have not ended. Make sure that the function always returns or throws`;
      throw new RailError('TIMEOUT', message);
    }
    const keepSlot = (work: Promise<unknown>): void => {
      this.unfinished++;
      const ended = Promise.allSettled([work]).then(() => this.unfinished--);
      context.keepSlot(withTimeout<unknown>(ended, context.timeout, () => {}));
    };
    if (this.definition.watch) await this.reviseWatch(request, context.signal);
    return loadQuery(this.stream, this.definition, request, { ...context, keepSlot });
  }

  /** A `watch` that reads the database may want other filters after the change that caused this run. */
  private async reviseWatch(request: ListRequest, signal: AbortSignal): Promise<void> {
    const revised = request.watch!.revise();
    try {
      await this.resources.inTime(revised, `The watch of list '${this.name}'`);
    } catch (cause) {
      this.unfinished++;
      void Promise.allSettled([revised]).then(() => this.unfinished--);
      const isOwnError = !isRefusal(cause) && !isSourceUnavailable(cause) && !isTransient(cause);
      throw isOwnError ? new ListRefusal(request.explain(cause)) : cause;
    }
    if (signal.aborted) throw signal.reason;
  }

  private clear(): void {
    for (const view of this.openViews) view.close();
    this.openViews.clear();
  }
}
