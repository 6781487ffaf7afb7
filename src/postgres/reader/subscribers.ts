/** Passes the feed's changes to the subscribers of its change stream, and tracks callers that wait for it to catch up. */
import { RailError } from '../../index.js';
import { MAX_DELAY } from '../../util/option-checks.js';
import { now } from '../../util/time.js';
import type { TableEvents } from '../rows/table-events.js';
import type { OutboxPage } from './outbox-page.js';
import type { ChangeSubscriber } from '../../internal/change-stream.js';

interface PendingSync {
  done: Promise<void>;
  resolve(): void;
  reject(error: unknown): void;
}

/** How far behind the feed may be, in milliseconds, before its subscribers are notified of a stall. */
const STALL_AFTER = 1000;

/** The least time that a span gets before it counts as a stall. It applies when the previous span was slow too. */
const MIN_STALL_AFTER = 200;

export const detached = (): RailError => new RailError('CLOSED', 'The change feed is not attached');

export class ChangeSubscribers {
  /** Shared by the `sync` calls made since the current span began. That span may predate them, so they need the next. */
  private next: PendingSync | undefined;
  private current: PendingSync[] = [];
  private announcedGap = '';
  /** Whether the span's last page has been published, and its `settle` waits for the bus's listeners. */
  private isSettleDue = false;
  private isStalled = false;
  private isClosed = false;
  private stallTimer: ReturnType<typeof setTimeout> | undefined;
  private spanStart = 0;
  private lastSpanTime = 0;

  constructor(
    private readonly subscribers: ReadonlySet<ChangeSubscriber>,
    private readonly models: readonly TableEvents[],
    private readonly report: (cause: unknown) => void,
    /** The longest time between two spans, in milliseconds. */
    private readonly poll: number,
  ) {}

  /** Whether the next span should begin at once, for a call of `sync` or to end a stall. */
  get waiting(): boolean {
    return this.next !== undefined || this.isStalled;
  }

  sync(): Promise<void> {
    if (!this.next) {
      const wait = (this.next = {} as PendingSync);
      wait.done = new Promise((resolve, reject) => Object.assign(wait, { resolve, reject }));
    }
    return this.next.done;
  }

  /** Call this when a span begins. Returns whether a call of `sync` is waiting for that span. */
  spanBegins(): boolean {
    this.spanStart = now();
    this.stallAfter(Math.max(MIN_STALL_AFTER, STALL_AFTER - this.lastSpanTime));
    const { next } = this;
    this.next = undefined;
    if (next) this.current.push(next);
    return !!next;
  }

  publish({ gap, entries, more }: OutboxPage): void {
    if (gap && gap.key !== this.announcedGap) {
      this.announcedGap = gap.key;
      this.reset(this.models.filter(({ source }) => gap.sources.includes(source)));
    }
    for (const entry of this.subscribers.size ? entries : []) {
      const model = this.models[entry.source];
      if (!model) continue;
      const [before, after] = model.versions(entry);
      this.notifyEach((subscriber) => subscriber.change(model.table.model, entry.xid, before, after));
    }
    this.isSettleDue = !more;
  }

  reset(models: readonly TableEvents[]): void {
    if (models.length) this.notifyEach((subscriber) => subscriber.reset(models.map(({ table }) => table.model)));
  }

  stall(): void {
    this.isStalled = true;
    this.notifyEach((subscriber) => subscriber.stall());
  }

  /**
   * Waits for the bus's listeners to handle a page. A span ends only after that, so that a listener which calls
   * `peer.refresh()` keeps the span's rows from that peer. Slow listeners delay it by at most `STALL_AFTER`.
   */
  async waitOn<T>(delivery: Promise<T>): Promise<T> {
    const giveUp = (): void => {
      this.settleIfDue();
      this.stall();
    };
    const timer = this.subscribers.size ? setTimeout(giveUp, STALL_AFTER) : undefined;
    try {
      return await delivery;
    } finally {
      clearTimeout(timer);
      this.settleIfDue();
    }
  }

  close(): void {
    this.isClosed = true;
    this.stall();
    this.spanBegins();
    for (const wait of this.current.splice(0)) wait.reject(detached());
  }

  private settleIfDue(): void {
    if (!this.isSettleDue || this.isClosed) return;
    this.isSettleDue = this.isStalled = false;
    this.lastSpanTime = now() - this.spanStart;
    // The reader may also hang between two spans, on a connection that has frozen.
    this.stallAfter(this.poll + STALL_AFTER);
    this.notifyEach((subscriber) => subscriber.settle());
    for (const wait of this.current.splice(0)) wait.resolve();
  }

  private stallAfter(delay: number): void {
    clearTimeout(this.stallTimer);
    if (this.isClosed || !this.subscribers.size) return;
    this.stallTimer = setTimeout(() => this.stall(), Math.min(delay, MAX_DELAY));
  }

  private notifyEach(call: (subscriber: ChangeSubscriber) => void): void {
    for (const subscriber of this.subscribers) {
      try {
        call(subscriber);
      } catch (cause) {
        this.report(cause);
      }
    }
  }
}
