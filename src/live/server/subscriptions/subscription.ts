/** One list of one client: authorises it, finds its view, and says what the client may be sent. */
import type { RailError } from '../../../index.js';
import type { ServerExtensionPort } from '../../../internal/socket-extension.js';
import { isOutage } from '../../../net/server/error-classifier.js';
import type { Peer } from '../../../socket/server/types.js';
import type { Params } from '../../protocol.js';
import { ListRetries, type ListFailure } from '../failure.js';
import { conditionsOf } from '../views/filter.js';
import type { ServedList } from '../served-list.js';
import type { UpdateSender } from './update-sender.js';
import type { ViewQuery } from '../sources/source.js';
import type { View } from '../views/view.js';
import { isRailError } from '../../../util/errors.js';

/** Finds a list by name: `null` while its module is not attached and ready. */
export type FindList = (name: string) => ServedList | null | undefined;

/** The bus's codes for a question that got no answer. */
const UNANSWERED = ['TIMEOUT', 'NO_RESPONDER'];

export class ListSubscription {
  private list: ServedList | undefined;
  private view: View | undefined;
  private watcher: (() => void) | undefined;
  private unwatch: ((mayReturn: boolean) => void) | undefined;
  /** Whether `where` has passed the present credentials, and the view is no older than what the client has. */
  private maySend = false;
  private failure: ListFailure | undefined;
  /** Counts the starts of `open`, so that an earlier one can tell that it was overtaken. */
  private turn = 0;
  private retry: ReturnType<typeof setTimeout> | undefined;
  private readonly retries = new ListRetries();
  /** The tickets of `synced()`: the latest asked, the latest that the view has reached, and the latest answered. */
  private asked = 0;
  private reached = 0;
  private answered = 0;
  private syncingTurn = 0;

  constructor(
    private readonly port: ServerExtensionPort<Peer>,
    private readonly sender: UpdateSender,
    private readonly lookup: FindList,
    readonly name: string,
    private readonly params: Params,
  ) {}

  /** Authorises it. If that gives the same filter as before, the client notices nothing. */
  async open(): Promise<void> {
    const turn = this.interrupt();
    const { name } = this;
    const list = this.lookup(name);
    if (list === undefined) return this.fail({ code: 'UNKNOWN_LIST', message: `There is no list '${name}'` });
    if (list === null) return this.tryLater();

    const [verdict, planned] = await Promise.allSettled([this.where(list), list.plan()]);
    if (turn !== this.turn) return;
    if (verdict.status === 'rejected') return this.refuseFor(verdict.reason, list);
    if (!verdict.value) return this.fail({ code: 'FORBIDDEN', message: `List '${name}' was refused` });
    if (planned.status === 'rejected') return this.tryLater();

    let query: ViewQuery;
    try {
      query = planned.value.query(conditionsOf(name, verdict.value));
    } catch (cause) {
      if (!isRailError(cause)) return this.refuseFor(cause, list);
      if (this.retries.isNewFailure(cause)) list.report(cause);
      return this.fail(cause as RailError);
    }
    // A new function each time, so that leaving the old view does not leave the new one if they are the same.
    this.watcher = () => this.flush();
    const [view, unwatch] = list.watch(query, this.port.bodyBytes, this.watcher);
    this.unwatch?.(false);
    [this.list, this.view, this.unwatch, this.failure] = [list, view, unwatch, undefined];

    // The client may come from a server that is ahead of this one, or have just written something.
    if (!this.sender.follows(view.history)) {
      this.flush();
      if (!(await this.catchUp(turn))) return;
    }
    this.retries.reset();
    this.maySend = true;
    this.flush();
    void this.answerSyncs();
  }

  /** The list's views are gone. */
  reopen(): void {
    this.leave(false);
    this.sender.sendStatus(this.failure ?? 'stale');
    void this.open();
  }

  sync(ticket: number): void {
    this.asked = ticket;
    void this.answerSyncs();
  }

  flush(): void {
    const { view, sender } = this;
    const failure = this.failure ?? view?.failure;
    if (failure) return void sender.sendStatus(failure);
    if (!view?.history || !this.maySend) {
      if (!view?.isLive || !sender.follows(view.history)) sender.sendStatus('stale');
      return;
    }
    if (!sender.sendRows(view.history) || !sender.sendStatus(view.isLive ? 'live' : 'stale')) return;
    if (this.reached !== this.answered && sender.send('synced', this.reached)) this.answered = this.reached;
  }

  close(mayReturn: boolean): void {
    this.interrupt();
    this.leave(mayReturn);
  }

  private async where({ definition, budget }: ServedList): Promise<unknown> {
    return budget.inTime(definition.where(this.port.peer, this.params), `The where of list '${this.name}'`);
  }

  /** What `where` throws is its answer, unless it could not decide. */
  private refuseFor(cause: unknown, list: ServedList): void {
    const isUndecided = isOutage(cause) || (isRailError(cause) && UNANSWERED.includes((cause as RailError).code));
    if (!isUndecided) return this.fail(this.port.explain(this.name, cause));
    if (this.retries.isNewFailure(cause)) list.report(cause);
    this.tryLater();
  }

  /** Resolves with whether the view has all that was committed before the call, and `turn` still stands. */
  private async catchUp(turn: number): Promise<boolean> {
    try {
      await this.list!.source.sync();
      if (turn === this.turn) await this.view!.current(this.watcher!);
    } catch {
      // The source has stopped, which is its own to report.
      if (turn === this.turn) this.tryLater();
    }
    return turn === this.turn;
  }

  private async answerSyncs(): Promise<void> {
    const { turn } = this;
    if (!this.maySend || this.syncingTurn === turn) return;
    this.syncingTurn = turn;
    while (this.reached !== this.asked) {
      const ticket = this.asked;
      if (!(await this.catchUp(turn))) return;
      this.reached = ticket;
      this.flush();
    }
    this.syncingTurn = 0;
  }

  private interrupt(): number {
    clearTimeout(this.retry);
    this.maySend = false;
    return ++this.turn;
  }

  private leave(mayReturn: boolean): void {
    this.unwatch?.(mayReturn);
    this.list = this.view = this.unwatch = undefined;
  }

  fail(failure: ListFailure | undefined): void {
    this.close(false);
    this.failure = failure;
    this.flush();
  }

  private tryLater(): void {
    this.fail(this.retries.outage(this.name));
    this.retry = setTimeout(() => void this.open(), this.retries.nextDelay());
  }
}
