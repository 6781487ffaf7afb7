/** One named list while its module is attached. This is what lists with `where` and with `query` have in common. */
import type { Peer } from '../../../socket/server/types.js';
import type { ListDefinition } from '../definition.js';
import type { ListFailure } from '../failure.js';
import type { ListResources } from '../loading/list-resources.js';
import type { ChangeSource } from '../sources/source.js';
import type { LiveView, ViewOwner, ViewSubscriber } from '../views/view.js';
import { startAudits } from '../watch/watch-auditor.js';
import { WatchIndex, type ChangeWatch } from '../watch/watch-index.js';

/** What a list needs from its module. */
export interface ListHost {
  readonly resources: ListResources;
  report(cause: unknown): void;
  /** Makes the list's clients open it again. */
  reopen(): void;
}

/** One client's request for a list. */
export interface ListRequest {
  readonly peer: Peer;
  /** The client's params, as the list's `params` schema returned them. */
  readonly params: unknown;
  readonly watch: ChangeWatch | undefined;
  /** Returns what the client may know of an error that the application threw. */
  explain(cause: unknown): ListFailure;
}

/** A client's permission to see some rows. */
export interface ListGrant {
  /** Grants that allow the same rows have the same key. */
  readonly key: string;
  /**
   * Subscribes to the view of those rows, and returns it. `current` is the client's present view, and `hasAll` says
   * whether the client has that view's latest version.
   */
  subscribe(subscriber: ViewSubscriber, current: LiveView | undefined, hasAll: boolean): LiveView;
}

export abstract class ServedList implements ViewOwner {
  readonly name: string;
  readonly resources: ListResources;
  /** Present if the list has a `query` or a `watch`. */
  readonly watches: WatchIndex | undefined;
  isStalled = false;
  protected isClosed = false;
  /** The functions that `close` calls. */
  protected readonly cleanups: (() => void)[] = [];

  constructor(
    readonly definition: ListDefinition,
    private readonly changes: ChangeSource,
    protected readonly host: ListHost,
  ) {
    this.name = definition.name;
    this.resources = host.resources;
    if (!definition.watch && !('query' in definition)) return;
    this.watches = new WatchIndex(this.name, changes);
    this.cleanups.push(changes.follow(this.watches));
    // A query that depends on the clock changes without any write, so an audit could prove nothing.
    if (!('refresh' in definition && definition.refresh)) {
      this.cleanups.push(startAudits(this, this.watches));
    }
  }

  /** Returns the list's open views. A view that several clients share appears once. */
  abstract views(): Iterable<LiveView>;

  /** Rejects if the list cannot be served. */
  abstract check(): Promise<unknown>;

  /** Rejects with a `ListRefusal`, with `SourceUnavailable`, or with whatever the application threw. */
  abstract authorize(request: ListRequest): Promise<ListGrant>;

  /** With `mayReturn`, the subscriber's connection was lost, and it may resume soon. */
  abstract unsubscribe(view: LiveView, subscriber: ViewSubscriber, mayReturn: boolean): void;

  /** Drops every view, and makes the clients open the list again. */
  abstract reset(): void;

  /** Resolves once the list has received every change that was committed before the call. */
  sync(): Promise<void> {
    return this.changes.sync();
  }

  report(cause: unknown): void {
    this.host.report(cause);
  }

  close(): void {
    this.isClosed = true;
    for (const cleanup of this.cleanups.splice(0)) cleanup();
  }

  protected setStalled(isStalled: boolean): void {
    if (this.isStalled === isStalled) return;
    this.isStalled = isStalled;
    for (const view of this.views()) view.notify();
  }
}
