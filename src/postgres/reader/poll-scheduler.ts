/** When the reader reads next: at a notification while writers are few, and on a short timer while they are many. */
import type { InterruptibleSleep } from '../../util/time.js';
import type { Outbox } from './outbox.js';
import type { FeedSettings } from '../options.js';
import type { OutboxPage, WriterActivity } from './outbox-page.js';

/** Milliseconds between reads while writers are busy. */
const QUICK_POLL = 5;

/** The longest wait, in milliseconds, while a transaction that will not notify may commit. */
const SLOW_POLL = 50;

/** It takes this many more busy reads than calm ones to turn notifications off, and this many calm ones to return. */
const BUSY_READS = 3;
const CALM_READS = 40;

/** How long past its next read the reader asks to be notified, in milliseconds. */
const MARGIN = 2000;

export class PollScheduler {
  private traffic: WriterActivity | undefined;
  private busyScore = 0;
  private isPolling = false;
  /** The bell's value when every commit was last known to notify. */
  private confirmedUntil: number | undefined;
  private hasAsked = false;
  private delay = 1;

  constructor(
    private readonly outbox: Pick<Outbox, 'listen'>,
    private readonly wakeUp: InterruptibleSleep,
    private readonly settings: Pick<FeedSettings, 'listen' | 'poll'>,
  ) {}

  /** Takes the last page of each span. Writers are busy if their commits overlap, or come faster than reads. */
  observe({ traffic, entries }: OutboxPage): void {
    const hasMoved = traffic?.taken !== this.traffic?.taken;
    const isBusy = hasMoved && (traffic?.isCrowded || entries[0]?.xid !== entries[entries.length - 1]?.xid);
    this.traffic = traffic;
    this.busyScore = isBusy ? this.busyScore + 1 : Math.max(0, this.busyScore - 1);
    if (isBusy && (this.isPolling || this.busyScore >= BUSY_READS))
      [this.isPolling, this.busyScore] = [true, CALM_READS];
    if (!this.busyScore) this.isPolling = false;
  }

  /** Waits until it is time to read, and at most `limit` milliseconds. */
  async waitForNextRead(limit: number): Promise<void> {
    const { traffic, wakeUp: news } = this;
    const { listen, poll } = this.settings;
    if (!listen || !traffic) return news.sleep(limit);
    if (this.isPolling) {
      if (traffic.bell) await this.outbox.listen(0);
      this.confirmedUntil = undefined;
      return news.sleep(Math.min(QUICK_POLL, limit));
    }
    const wanted = Math.ceil(poll) + MARGIN;
    if (traffic.bell === this.confirmedUntil && traffic.bell > traffic.time + wanted) return news.sleep(limit);

    this.hasAsked = true;
    this.confirmedUntil = await this.outbox.listen(wanted + MARGIN);
    // Once assured it reads again at once, since a silent writer may have committed after the last read.
    this.delay = this.confirmedUntil ? 1 : Math.min(this.delay * 2, SLOW_POLL);
    if (!this.confirmedUntil) await news.sleep(Math.min(this.delay, limit));
  }

  /** Spares the writers their notifications, unless another reader asks again. */
  async stopNotifications(): Promise<void> {
    if (this.hasAsked) await this.outbox.listen(0);
  }
}
