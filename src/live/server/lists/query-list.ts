/** A list with `query`. Each client has a view of its own, since the query decides what that client may see. */
import type { ChangeStream } from '../../../internal/change-stream.js';
import type { QueryDefinition } from '../definition.js';
import type { DefinitionMonitor } from '../sources/feed/definition-monitor.js';
import { loadQuery } from '../sources/feed/query-loader.js';
import type { ChangeSource, LoadContext } from '../sources/source.js';
import { QueryView } from '../views/query-view.js';
import type { LiveView, ViewSubscriber } from '../views/view.js';
import { ServedList, type ListGrant, type ListHost, type ListRequest } from './served-list.js';

export class QueryList extends ServedList {
  private readonly open = new Set<LiveView>();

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
      monitor.follow({ isActive: () => this.open.size > 0, changed: () => watches.forEach((watch) => watch.hit()) }),
      () => this.clear(),
    );
  }

  views(): Iterable<LiveView> {
    return this.open;
  }

  check(): Promise<void> {
    return this.monitor.check();
  }

  async authorize(request: ListRequest): Promise<ListGrant> {
    const load = (context: LoadContext) => loadQuery(this.stream, this.definition, request, context);
    return {
      key: '',
      subscribe: (subscriber, current, hasAll) => {
        const isReused = current instanceof QueryView && this.open.has(current);
        const view = isReused ? current : new QueryView(this, load, subscriber, this.definition.refresh);
        if (isReused) view.replaceQuery(load, hasAll);
        this.open.add(view);
        view.subscribe(subscriber);
        return view;
      },
    };
  }

  unsubscribe(view: LiveView, subscriber: ViewSubscriber): void {
    view.unsubscribe(subscriber);
    if (!view.subscribers.size && this.open.delete(view)) view.close();
  }

  override async sync(): Promise<void> {
    await Promise.all([super.sync(), this.monitor.check()]);
  }

  reset(): void {
    this.clear();
    this.host.reopen();
  }

  private clear(): void {
    for (const view of this.open) view.close();
    this.open.clear();
  }
}
