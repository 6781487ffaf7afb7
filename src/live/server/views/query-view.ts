/** One client's live query. */
import type { LoadContext, LoadResult } from '../sources/source.js';
import { RerunView, type RowLoader } from './rerun-view.js';
import type { ViewOwner, ViewSubscriber } from './view.js';

export class QueryView extends RerunView {
  private refreshTimer: ReturnType<typeof setTimeout> | undefined;

  /** `refresh` is the time between reruns in milliseconds, if the query depends on the clock. */
  constructor(
    owner: ViewOwner,
    load: RowLoader,
    first: ViewSubscriber,
    private readonly refresh: number | undefined,
  ) {
    super(owner, load, first);
  }

  /**
   * Runs the query for new credentials. Nothing that was read with the old ones may reach the client afterwards, so the
   * rows are kept to compare with only if the client has them already.
   */
  replaceQuery(load: RowLoader, keepsRows: boolean): void {
    this.load = load;
    if (!keepsRows) this.dropHistory();
    this.loader.restart();
  }

  /** Reruns the query although no change has triggered it. Resolves with whether its result changed. */
  async audit(): Promise<boolean> {
    if (!this.loader.isIdle) return false;
    const { history, failure } = this;
    const version = history?.version;
    this.loader.request();
    await this.loader.caughtUp(this);
    const isRefused = this.failure?.code === 'FORBIDDEN';
    if (history && history === this.history) return history.version !== version;
    return history ? isRefused : failure?.code === 'FORBIDDEN' && !!this.history;
  }

  override close(): void {
    clearTimeout(this.refreshTimer);
    super.close();
  }

  protected override read(context: LoadContext): Promise<LoadResult> {
    clearTimeout(this.refreshTimer);
    if (this.refresh) this.refreshTimer = setTimeout(() => this.reload(), this.refresh);
    return super.read(context);
  }
}
