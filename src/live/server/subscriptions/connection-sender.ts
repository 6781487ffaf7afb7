/**
 * Decides what one connection is sent next, as fast as it takes messages. It queues nothing.
 *
 * Updates go out in rounds. A round notes the version that each list has at one moment, and brings the client to those
 * versions inside one group of messages. A list that cannot take part says 'stale' first. So the `where` lists that a
 * client shows as live always show one state of the database.
 */
import type { ServerExtensionPort } from '../../../internal/socket-extension.js';
import { now } from '../../../util/time.js';
import type { ListFailure } from '../failure.js';
import { STALE_AFTER } from '../limits.js';
import type { UpdateHistory } from '../views/update-history.js';
import type { ViewStatus } from '../views/view.js';
import { sendMessage, type ToldStatus, type UpdateSender } from './update-sender.js';

/** One list of the connection. */
export interface OutgoingList {
  readonly sender: UpdateSender;
  /** The rows that the client may be sent now, if any. */
  readonly history: UpdateHistory | undefined;
  readonly status: ViewStatus | ListFailure;
  /** The latest ticket of `synced()` that the history satisfies. */
  readonly syncedTicket: number;
  /** Whether it must agree with the connection's other such lists. A `query` need not. */
  readonly isInStep: boolean;
}

/** Where one round takes one list. */
interface Goal {
  list: OutgoingList;
  /** Absent if the list gets no rows in this round. */
  history: UpdateHistory | undefined;
  version: number;
  status: ViewStatus | ListFailure;
  ticket: number;
}

/** Yields after each message, so that it can pause while the connection is full. */
type Steps = Generator<void, void, void>;

const hasEdits = ({ list, history, version }: Goal): boolean => !!history && list.sender.version !== version;

/** Whether the client will see the list move to a later state of the database. */
const advances = (goal: Goal): boolean =>
  goal.list.isInStep && (hasEdits(goal) || (goal.status === 'live' && goal.list.sender.told !== 'live'));

export class ConnectionSender {
  private readonly lists = new Set<OutgoingList>();
  private readonly changed = new Set<OutgoingList>();
  /** Lists that are reloading. Each round decides again whether they may still be called live. */
  private readonly pending = new Set<OutgoingList>();
  /** Lists that are being sent whole. They take turns with the rounds, so that they hold up no other list. */
  private readonly transfers = new Set<OutgoingList>();
  private round: Steps | undefined;
  private isFlushDue = false;

  constructor(private readonly port: ServerExtensionPort<unknown>) {}

  add(list: OutgoingList): void {
    this.lists.add(list);
  }

  remove(list: OutgoingList): void {
    for (const set of [this.lists, this.changed, this.pending, this.transfers]) set.delete(list);
    list.sender.abandon();
  }

  /** Call this when a list's rows or status may have changed. */
  wake(list: OutgoingList): void {
    if (!this.lists.has(list)) return;
    this.changed.add(list);
    if (this.isFlushDue) return;
    this.isFlushDue = true;
    // A microtask later, every other list has taken the same changes.
    queueMicrotask(() => {
      this.isFlushDue = false;
      this.flush();
    });
  }

  flush(): void {
    while (!this.port.isFull && (this.round || this.changed.size || this.transfers.size)) {
      if (!this.round && this.changed.size) this.round = this.sendRound();
      if (this.round?.next().done) this.round = undefined;
      if (!this.port.isFull) this.continueTransfer();
    }
  }

  private continueTransfer(): void {
    const [list] = this.transfers;
    if (!list) return;
    const { history, sender } = list;
    this.transfers.delete(list);
    if (!history || sender.canUpdate(history)) return;
    if (sender.sendWholePage(history)) this.changed.add(list);
    else this.transfers.add(list);
  }

  private *sendRound(): Steps {
    const started = now();
    const goals = this.planRound();
    for (const { list, status } of goals) {
      if (status !== 'live' && this.tell(list, status as ToldStatus)) yield;
      if (list.history && !list.sender.canUpdate(list.history) && this.lists.has(list)) this.startTransfer(list);
    }

    const updated = goals.filter(hasEdits);
    const isGroup = updated.filter(({ list }) => list.isInStep).length > 1;
    if (isGroup) yield sendMessage(this.port, 0, 'begin');
    for (const goal of updated) yield* this.sendEdits(goal);
    for (const { list, history, version, status, ticket } of goals) {
      if (!history || list.history !== history) continue;
      const isLate = version !== history.version && now() - started > STALE_AFTER;
      if (status === 'live' && this.tell(list, isLate ? 'stale' : 'live')) yield;
      if (this.lists.has(list) && list.sender.sendSynced(ticket)) yield;
    }
    if (isGroup) yield sendMessage(this.port, 0, 'commit');
  }

  /** A list that lost its place after the round was planned is still called live, and the next round sees to it. */
  private startTransfer(list: OutgoingList): void {
    if (list.sender.told === 'live') this.changed.add(list);
    else this.transfers.add(list);
  }

  /** No goal that it returns has the status 'pending'. */
  private planRound(): Goal[] {
    const goals = [...new Set([...this.changed, ...this.pending])].map((list): Goal => {
      const { history, sender, status, syncedTicket: ticket } = list;
      if (history && !sender.canUpdate(history))
        return { list, history: undefined, version: 0, status: 'stale', ticket };
      return { list, history, version: history?.version ?? 0, status, ticket };
    });
    this.changed.clear();
    this.pending.clear();
    const advancing = goals.filter(advances);
    for (const goal of goals) {
      if (goal.status !== 'pending') continue;
      goal.status = this.mayBeLive(goal, advancing) ? 'live' : 'stale';
      if (goal.status === 'live' && goal.list.isInStep) this.pending.add(goal.list);
    }
    return goals;
  }

  /** Whether a list that is reloading still agrees with the others. */
  private mayBeLive({ list, history }: Goal, advancing: readonly Goal[]): boolean {
    const wasLive = list.sender.told === 'live';
    if (!wasLive && !history) return false;
    if (!list.isInStep) return true;
    if (wasLive) return advancing.every((other) => other.list === list);
    return ![...this.lists].some((other) => other !== list && other.isInStep);
  }

  private *sendEdits(goal: Goal): Steps {
    const { list, history } = goal;
    while (hasEdits(goal)) {
      if (this.lists.has(list) && list.history === history && list.sender.canUpdate(history!)) {
        yield list.sender.sendUpdatePage(history!);
        continue;
      }
      // While the connection was full, the list was paused, or its history dropped the update.
      goal.history = undefined;
      if (this.lists.has(list)) this.changed.add(list);
      if (this.tell(list, 'stale')) yield;
    }
  }

  /** Returns whether it sent a message. */
  private tell(list: OutgoingList, status: ToldStatus): boolean {
    return this.lists.has(list) && list.sender.sendStatus(status);
  }
}
