/** One list of one client: authorizes it, finds its view, and decides whether the client may be sent rows. */
import type { ServerExtensionPort } from '../../../internal/socket-extension.js';
import type { Peer } from '../../../socket/server/types.js';
import type { Params } from '../../protocol.js';
import { isRefusal, isSourceUnavailable, isTransient, ListRetries, type ListFailure } from '../failure.js';
import { STALE_AFTER } from '../limits.js';
import type { ListGrant, ListRequest, ServedList } from '../lists/served-list.js';
import type { QueryView } from '../views/query-view.js';
import type { UpdateHistory } from '../views/update-history.js';
import type { LiveView, ViewStatus, ViewSubscriber } from '../views/view.js';
import type { WatchOwner } from '../watch/watch-index.js';
import { checkParams } from './check-params.js';
import type { ConnectionSender, OutgoingList } from './connection-sender.js';
import type { UpdateSender } from './update-sender.js';

/** What the subscriptions of one connection share. */
export interface ListConnection {
  readonly port: ServerExtensionPort<Peer>;
  /** The user whose share of memory and of load slots the connection's lists count against. */
  readonly user: string;
  readonly sender: ConnectionSender;
  /** Returns `null` for a list whose module is not attached and ready. */
  findList(name: string): ServedList | null | undefined;
}

export class ListSubscription implements OutgoingList, WatchOwner {
  syncedTicket = 0;
  private joined: { list: ServedList; view: LiveView; subscriber: ViewSubscriber; key: string } | undefined;
  /** The latest request. It is kept after a refusal, so that its watch can rerun `where` when the user gains access. */
  private request: ListRequest | undefined;
  /** Whether the present credentials and rights have been checked, and the view is no older than the client's rows. */
  private maySend = false;
  private failure: ListFailure | undefined;
  /** Counts the calls of `open`, so that an earlier call can tell that it has been superseded. */
  private attempt = 0;
  /** Whether a call of `where` is waiting or running, and whether a watched row has changed since it began. */
  private isChecking = false;
  private isOutdated = false;
  /** Withdraws the call of `where`, or the retry, that is waiting. */
  private cancel: (() => void) | undefined;
  private isRetryDue = false;
  private isLate = false;
  private lateTimer: ReturnType<typeof setTimeout> | undefined;
  private readonly retries = new ListRetries();
  private requestedTicket = 0;
  private syncingAttempt = 0;

  constructor(
    private readonly connection: ListConnection,
    readonly sender: UpdateSender,
    readonly name: string,
    private readonly params: Params,
  ) {
    connection.sender.add(this);
  }

  get history(): UpdateHistory | undefined {
    const view = this.joined?.view;
    return this.maySend && !view?.failure ? view?.history : undefined;
  }

  get status(): ViewStatus | ListFailure {
    const view = this.joined?.view;
    const failure = this.failure ?? view?.failure;
    if (failure) return failure;
    if (!view || view.status === 'stale' || !this.sender.isOnHistory(view.history)) return 'stale';
    if (this.maySend) return view.status;
    return this.isLate ? 'stale' : 'pending';
  }

  get needsConsistency(): boolean {
    return !!this.joined && !this.queryView;
  }

  private get queryView(): QueryView | undefined {
    const { joined } = this;
    return joined && 'query' in joined.list.definition ? (joined.view as QueryView) : undefined;
  }

  /** Authorizes the list, and sends nothing meanwhile. If its rows are the same as before, the client notices nothing. */
  async open(isRerun = false): Promise<void> {
    const attempt = this.pause();
    const { name, connection } = this;
    const list = connection.findList(name);
    if (list === undefined) return this.fail({ code: 'UNKNOWN_LIST', message: `There is no list '${name}'` });
    if (list === null) return this.tryLater();

    const call = list.resources.callWhere(name, connection.user, isRerun, () => this.authorize(list, attempt));
    this.cancel = call.cancel;
    this.isChecking = true;
    const [answer] = await Promise.allSettled([call.result]);
    if (attempt !== this.attempt) return;
    this.isChecking = false;
    if (answer.status === 'rejected') return this.refuse(answer.reason, list);
    if (this.isOutdated) return this.open(true);

    const view = this.join(list, answer.value!);
    // The client may come from a server that is ahead of this one, or may have just written something.
    if (view.isLoadDue || !this.sender.isOnHistory(view.history)) {
      if (!(await this.catchUp(attempt, !view.isLoadDue))) return;
    }
    this.retries.reset();
    this.maySend = true;
    this.stopLateTimer();
    this.wake();
    void this.answerSyncs();
  }

  /** Opens the list again, after its views have been dropped. */
  reopen(): void {
    this.leave(false);
    void this.open();
  }

  sync(ticket: number): void {
    this.requestedTicket = ticket;
    void this.answerSyncs();
  }

  changed(): void {
    if (this.queryView) this.queryView.reload();
    else if (this.isChecking) this.isOutdated = true;
    else if (!this.isRetryDue) void this.open(true);
  }

  reset(): void {
    void this.open();
  }

  async audit(): Promise<boolean> {
    const { request, joined, attempt, name } = this;
    if (this.queryView) return this.queryView.audit();
    const list = this.connection.findList(name);
    if (!list || !request || !(this.maySend || this.failure?.code === 'FORBIDDEN')) return false;
    const { result } = list.resources.callWhere(name, this.connection.user, true, () => list.authorize(request));
    const grant = await result.catch((cause) => {
      if (!isRefusal(cause)) throw cause;
    });
    return attempt === this.attempt && grant?.key !== joined?.key;
  }

  fail(failure: ListFailure | undefined): void {
    this.leave(false);
    this.pause();
    this.failure = failure;
  }

  close(mayReturn: boolean): void {
    this.connection.sender.remove(this);
    this.leave(mayReturn);
    this.pause();
    this.request?.watch?.close();
  }

  /** Resolves with nothing if `attempt` has been superseded. */
  private async authorize(list: ServedList, attempt: number): Promise<ListGrant | undefined> {
    const { port } = this.connection;
    const { definition } = list;
    if (attempt !== this.attempt) return;
    const params = await checkParams(definition, this.params);
    const watch = await list.watches?.open(() => (definition.watch ? definition.watch(port.peer, params) : {}), this);
    if (attempt !== this.attempt) return void watch?.close();
    // The watch starts before `where` does, so that no change can fall between the two.
    this.request?.watch?.close();
    const request: ListRequest = { peer: port.peer, params, watch, explain: (cause) => port.explain(this.name, cause) };
    this.request = request;
    this.isOutdated = false;
    if (definition.watch) await watch!.revise();
    return attempt === this.attempt ? list.authorize(request) : undefined;
  }

  private join(list: ServedList, grant: ListGrant): LiveView {
    const { user, port } = this.connection;
    const current = this.joined?.view;
    const subscriber = { user, bodyBytes: port.bodyBytes, notify: () => this.wake() };
    const view = grant.subscribe(subscriber, current, this.sender.hasAll(current?.history));
    this.leave(false);
    this.joined = { list, view, subscriber, key: grant.key };
    this.failure = undefined;
    this.wake();
    return view;
  }

  private leave(mayReturn: boolean): void {
    const { joined } = this;
    this.joined = undefined;
    this.stopLateTimer();
    joined?.list.unsubscribe(joined.view, joined.subscriber, mayReturn);
  }

  private refuse(cause: unknown, list: ServedList): void {
    const report = (problem: unknown): void => {
      if (problem && this.retries.isNewFailure(problem)) list.report(problem);
    };
    if (isSourceUnavailable(cause)) return this.tryLater();
    if (isRefusal(cause)) {
      report(cause.problem);
      this.fail(cause.failure);
    } else if (isTransient(cause)) {
      report(cause);
      return this.tryLater();
    } else {
      this.fail(this.connection.port.explain(this.name, cause));
    }
    this.retries.failures = 0;
    if (!this.isOutdated) return;
    this.isOutdated = false;
    void this.open(true);
  }

  /**
   * Resolves with whether the view has every change that was committed before the call, and `attempt` is still the
   * latest.
   */
  private async catchUp(attempt: number, needsSync = true): Promise<boolean> {
    const { list, view, subscriber } = this.joined!;
    try {
      if (needsSync) await list.sync();
      if (attempt === this.attempt) await view.caughtUp(subscriber);
    } catch {
      // The source has stopped, and reports that itself.
      if (attempt === this.attempt) this.tryLater();
    }
    return attempt === this.attempt;
  }

  private async answerSyncs(): Promise<void> {
    const { attempt } = this;
    if (!this.maySend || this.syncingAttempt === attempt) return;
    this.syncingAttempt = attempt;
    while (this.syncedTicket !== this.requestedTicket) {
      const ticket = this.requestedTicket;
      if (!(await this.catchUp(attempt))) return;
      this.syncedTicket = ticket;
      this.wake();
    }
    this.syncingAttempt = 0;
  }

  /** Stops the rows at once, and supersedes whatever `open` was doing. Returns the number of the next attempt. */
  private pause(): number {
    this.cancel?.();
    if (this.maySend && this.joined) {
      this.lateTimer = setTimeout(() => {
        this.isLate = true;
        this.wake();
      }, STALE_AFTER);
    }
    this.maySend = this.isChecking = this.isRetryDue = false;
    this.wake();
    return ++this.attempt;
  }

  private stopLateTimer(): void {
    clearTimeout(this.lateTimer);
    this.isLate = false;
  }

  private tryLater(): void {
    this.fail(this.retries.outage(this.name));
    const timer = setTimeout(() => void this.open(), this.retries.nextDelay());
    this.cancel = () => clearTimeout(timer);
    this.isRetryDue = true;
  }

  private wake(): void {
    this.connection.sender.wake(this);
  }
}
