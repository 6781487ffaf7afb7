/**
 * Decides what to send next to one connection. It sends only while the connection has room, and queues nothing.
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
import { sendMessage, type SentStatus, type UpdateSender } from './update-sender.js';

/** One list of the connection. */
export interface OutgoingList {
  readonly sender: UpdateSender;
  /** The rows that the client may be sent now, if any. */
  readonly history: UpdateHistory | undefined;
  readonly status: ViewStatus | ListFailure;
  /** The latest ticket of `synced()` that the history satisfies. */
  readonly syncedTicket: number;
  /**
   * Whether it must show the same state of the database as the connection's other `where` lists. It is false for a
   * `query`.
   */
  readonly needsConsistency: boolean;
}

/** The version and status that one list should have at the end of a round. */
interface RoundGoal {
  list: OutgoingList;
  /** Absent if the list gets no rows in this round. */
  history: UpdateHistory | undefined;
  version: number;
  status: ViewStatus | ListFailure;
  ticket: number;
}

/** Yields after each message, so that it can pause while the connection is full. */
type Steps = Generator<void, void, void>;

const hasEdits = ({ list, history, version }: RoundGoal): boolean => !!history && list.sender.version !== version;

/** Whether the client will see the list move to a later state of the database. */
const advances = (goal: RoundGoal): boolean =>
  goal.list.needsConsistency && (hasEdits(goal) || (goal.status === 'live' && goal.list.sender.sentStatus !== 'live'));

export class ConnectionSender {
  private readonly lists = new Set<OutgoingList>();
  private readonly changed = new Set<OutgoingList>();
  /** Lists that are reloading. Each round decides again whether they may still be called live. */
  private readonly pending = new Set<OutgoingList>();
  /**
   * Lists that are being sent whole. Their pages alternate with the rounds' messages, so that they delay no other list.
   */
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
    // A microtask later, every other list has applied the same changes.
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
      if (status !== 'live' && this.sendStatus(list, status as SentStatus)) yield;
      if (list.history && !list.sender.canUpdate(list.history) && this.lists.has(list)) this.startTransfer(list);
    }

    const updated = goals.filter(hasEdits);
    const isGroup = updated.filter(({ list }) => list.needsConsistency).length > 1;
    if (isGroup) yield sendMessage(this.port, 0, 'begin');
    for (const goal of updated) yield* this.sendEdits(goal);
    for (const { list, history, version, status, ticket } of goals) {
      if (!history || list.history !== history) continue;
      const isLate = version !== history.version && now() - started > STALE_AFTER;
      if (status === 'live' && this.sendStatus(list, isLate ? 'stale' : 'live')) yield;
      if (this.lists.has(list) && list.sender.sendSynced(ticket)) yield;
    }
    if (isGroup) yield sendMessage(this.port, 0, 'commit');
  }

  /**
   * Queues a list to be sent whole. If its client still considers it live, it goes to the next round instead, which
   * sends 'stale' first.
   */
  private startTransfer(list: OutgoingList): void {
    if (list.sender.sentStatus === 'live') this.changed.add(list);
    else this.transfers.add(list);
  }

  /** Returns the goals of the next round. Each status 'pending' is resolved to 'live' or 'stale'. */
  private planRound(): RoundGoal[] {
    const goals = [...new Set([...this.changed, ...this.pending])].map((list): RoundGoal => {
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
      if (goal.status === 'live' && goal.list.needsConsistency) this.pending.add(goal.list);
    }
    return goals;
  }

  /** Whether a list that is reloading still agrees with the others. */
  private mayBeLive({ list, history }: RoundGoal, advancing: readonly RoundGoal[]): boolean {
    const wasLive = list.sender.sentStatus === 'live';
    if (!wasLive && !history) return false;
    if (!list.needsConsistency) return true;
    if (wasLive) return advancing.every((other) => other.list === list);
    return ![...this.lists].some((other) => other !== list && other.needsConsistency);
  }

  private *sendEdits(goal: RoundGoal): Steps {
    const { list, history } = goal;
    while (hasEdits(goal)) {
      if (this.lists.has(list) && list.history === history && list.sender.canUpdate(history!)) {
        yield list.sender.sendUpdatePage(history!);
        continue;
      }
      // While the connection was full, the list was paused, or its history dropped the update.
      goal.history = undefined;
      if (this.lists.has(list)) this.changed.add(list);
      if (this.sendStatus(list, 'stale')) yield;
    }
  }

  /** Returns whether it sent a message. */
  private sendStatus(list: OutgoingList, status: SentStatus): boolean {
    return this.lists.has(list) && list.sender.sendStatus(status);
  }
}
