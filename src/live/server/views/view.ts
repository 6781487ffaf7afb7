/** The rows of one list for one filter or query, kept current for the clients that subscribe to it. */
import type { ListFailure } from '../failure.js';
import type { ListResources } from '../loading/list-resources.js';
import { RowCollector, type RowLimits } from '../loading/row-collector.js';
import { ViewLoader, type LoadAttempt } from '../loading/view-loader.js';
import type { LoadContext, LoadResult } from '../sources/source.js';
import { ENVELOPE, type EditPage } from './edit-pages.js';
import type { EncodedRow } from './sorted-rows.js';
import { UpdateHistory } from './update-history.js';
import { ViewMemory } from './view-memory.js';

/** What a view needs from its list. */
export interface ViewOwner {
  readonly name: string;
  readonly resources: ListResources;
  /** Whether the source is behind. */
  readonly isStalled: boolean;
  report(cause: unknown): void;
}

export interface ViewSubscriber {
  /** The user whose share of memory and of load slots the view may count against. */
  readonly user: string;
  /** The most bytes that one message to this subscriber may have. */
  readonly bodyBytes: number;
  /** Called after any change to the view's rows or status. */
  notify(): void;
}

/**
 * `'pending'` means that the view is reloading, and is not yet late. It may still be called live, unless another list
 * of the same client has moved on without it.
 */
export type ViewStatus = 'live' | 'pending' | 'stale';

export abstract class LiveView {
  readonly subscribers = new Set<ViewSubscriber>();
  history: UpdateHistory | undefined;
  failure: ListFailure | undefined;
  protected readonly loader: ViewLoader<LoadResult>;
  protected readonly memory: ViewMemory;
  protected readonly rowLimits: RowLimits;
  protected readonly bodyBytes: number;
  private isClosed = false;

  /** `first` is the subscriber that the view is made for. */
  constructor(
    protected readonly owner: ViewOwner,
    first: ViewSubscriber,
  ) {
    const { name, resources } = owner;
    const { rows, listBytes } = resources.limits;
    this.bodyBytes = first.bodyBytes;
    this.rowLimits = { list: name, rows, listBytes, rowBytes: first.bodyBytes - 2 * ENVELOPE };
    this.memory = new ViewMemory(name, resources.memory, first.user, () =>
      [...this.subscribers].map(({ user }) => user),
    );
    this.loader = new ViewLoader<LoadResult>(name, resources, (cause) => owner.report(cause), {
      user: () => this.memory.user,
      read: async (attempt) => this.read(this.contextOf(attempt)),
      prepare: (result) => this.prepare(result),
      show: (result) => this.showLoaded(result),
      refuse: (failure) => this.refuse(failure),
      interrupt: (failure) => this.interrupt(failure),
    });
    this.loader.request();
  }

  abstract get status(): ViewStatus;

  /** The user whose share of memory the view counts against. */
  get user(): string {
    return this.memory.user;
  }

  /** Whether a load that has not started yet is due. Such a load includes all that is committed by now. */
  get isLoadDue(): boolean {
    return this.loader.isDirty;
  }

  subscribe(subscriber: ViewSubscriber): void {
    if (this.subscribers.add(subscriber).size === 1) this.memory.moveTo(subscriber.user);
  }

  unsubscribe(subscriber: ViewSubscriber): void {
    this.subscribers.delete(subscriber);
    this.loader.forget(subscriber);
    const [next] = this.subscribers;
    if (next && subscriber.user === this.user) this.memory.moveTo(next.user);
  }

  /** Resolves once the view shows all the changes that it has received. */
  caughtUp(subscriber: ViewSubscriber): Promise<void> | undefined {
    return this.loader.caughtUp(subscriber);
  }

  notify(): void {
    for (const subscriber of this.subscribers) subscriber.notify();
  }

  close(): void {
    this.isClosed = true;
    this.loader.close();
    this.dropHistory();
    this.memory.close();
  }

  protected abstract read(context: LoadContext): Promise<LoadResult>;

  protected abstract prepare(result: LoadResult): Promise<void> | void;

  protected abstract showLoaded(result: LoadResult): void;

  protected abstract diff(before: readonly EncodedRow[], after: EncodedRow[]): EditPage[];

  /** Makes `rows` the current state. They must have been checked against the limits. */
  protected publish(rows: EncodedRow[]): void {
    if (this.isClosed) return;
    this.failure = undefined;
    if (this.history) {
      this.history.show(rows);
    } else {
      const onResize = (): void => this.memory.chargeHistory(this.history);
      this.history = new UpdateHistory(rows, (before, after) => this.diff(before, after), onResize);
    }
    this.notify();
  }

  protected refuse(failure: ListFailure): void {
    this.failure = failure;
    this.dropHistory();
    this.memory.charge(0, 0);
    this.notify();
  }

  protected interrupt(failure: ListFailure | undefined): void {
    // A list that was refused stays refused through an outage.
    this.failure = failure ?? this.failure;
    this.memory.charge(undefined, 0);
    this.notify();
  }

  protected dropHistory(): void {
    this.history?.close();
    this.history = undefined;
    this.memory.chargeHistory(undefined);
  }

  private contextOf(attempt: LoadAttempt): LoadContext {
    const collector = new RowCollector(this.rowLimits, (bytes) => {
      if (!attempt.signal.aborted) this.memory.charge(undefined, bytes);
    });
    return { ...attempt, collector };
  }
}
