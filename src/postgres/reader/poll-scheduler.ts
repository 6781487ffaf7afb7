/**
 * Decides when the reader reads next. It normally sleeps until a notification. Transactions that notify commit one at a
 * time, so when that would slow the writers down, it turns notifications off and polls instead.
 */
import { now, type InterruptibleSleep } from '../../util/time.js';
import type { FeedSettings } from '../options.js';
import type { OutboxPage, WriterActivity } from './outbox-page.js';
import type { Outbox } from './outbox.js';

/** Above this many commits a second, a read for each commit would cost the database more than the commits do. */
const HIGH_RATE = 1000;

/** The commit rate is measured over this many milliseconds. */
const RATE_WINDOW = 50;

/** Milliseconds between reads while polling, below and above `HIGH_RATE`. */
const QUICK_POLL = 1;
const BATCHING_POLL = 5;

/** The longest wait, in milliseconds, while a transaction that will not notify may commit. */
const SLOW_POLL = 50;

/** Polling starts when the reads that found overlapping commits outnumber the other reads by this many. */
const CONTENDED_READS = 3;

/** Polling ends this many milliseconds after the writers were last busy. */
const COOLDOWN = 250;

/** How far beyond its next read the reader asks for notifications to stay on, in milliseconds. */
const MARGIN = 2000;

export class PollScheduler {
  private activity: WriterActivity | undefined;
  private contendedReads = 0;
  private window = { start: now(), commits: 0 };
  private isRateHigh = false;
  private pollUntil = 0;
  /**
   * When notifications will expire. It is set only after the database has confirmed that every commit will send one.
   */
  private confirmedUntil: number | undefined;
  private hasRequestedNotifications = false;
  private delay = 1;

  constructor(
    private readonly outbox: Pick<Outbox, 'listen'>,
    private readonly wakeUp: InterruptibleSleep,
    private readonly settings: Pick<FeedSettings, 'listen' | 'poll'>,
  ) {}

  /** Call this with the last page of each span. */
  observe({ traffic: activity, entries }: OutboxPage): void {
    const time = now();
    const isCrowded = !!activity?.isCrowded && activity.taken !== this.activity?.taken;
    this.activity = activity;
    this.contendedReads = Math.max(0, Math.min(CONTENDED_READS, this.contendedReads + (isCrowded ? 1 : -1)));

    this.window.commits += new Set(entries.map(({ xid }) => xid)).size;
    const elapsed = time - this.window.start;
    if (elapsed >= RATE_WINDOW) {
      this.isRateHigh = (this.window.commits * 1000) / elapsed > HIGH_RATE;
      this.window = { start: time, commits: 0 };
    }
    if (this.isRateHigh || this.contendedReads === CONTENDED_READS) this.pollUntil = time + COOLDOWN;
  }

  /** Waits until it is time to read, and for at most `limit` milliseconds. */
  async waitForNextRead(limit: number): Promise<void> {
    const { activity, wakeUp } = this;
    const { listen, poll } = this.settings;
    if (!listen || !activity) return wakeUp.sleep(limit);
    if (now() < this.pollUntil) {
      if (activity.bell) await this.outbox.listen(0);
      this.confirmedUntil = undefined;
      return wakeUp.sleep(Math.min(this.isRateHigh ? BATCHING_POLL : QUICK_POLL, limit));
    }
    const wanted = Math.ceil(poll) + MARGIN;
    if (activity.bell === this.confirmedUntil && activity.bell > activity.time + wanted) return wakeUp.sleep(limit);

    this.hasRequestedNotifications = true;
    this.confirmedUntil = await this.outbox.listen(wanted + MARGIN);
    // After a confirmation it reads again at once, because a writer may have committed silently since the last read.
    this.delay = this.confirmedUntil ? 1 : Math.min(this.delay * 2, SLOW_POLL);
    if (!this.confirmedUntil) await wakeUp.sleep(Math.min(this.delay, limit));
  }

  /** Turns notifications off, to save the writers their cost. Any other reader turns them on again. */
  async stopNotifications(): Promise<void> {
    if (this.hasRequestedNotifications) await this.outbox.listen(0);
  }
}
