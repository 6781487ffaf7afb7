/**
 * The reader loop. It reads a page of the outbox, emits it, and advances when the page's listeners have finished.
 *
 * A span is everything that was committed between two reads, and consists of one or more pages. See ../sql/read.ts.
 */
import { RailError, type Rail } from '../../index.js';
import { DeliverySource } from '../../delivery/source.js';
import { RetryLoop } from '../../delivery/retry/retry-loop.js';
import { InterruptibleSleep, nextTurn, withTimeout } from '../../util/time.js';
import { ChangeSubscribers } from './subscribers.js';
import { TableCatalog } from '../schema/table-catalog.js';
import { FeedInstaller } from '../schema/installer.js';
import { ConsumerLease, type ConsumerCoverage, type ConsumerState } from './consumer.js';
import { findSkippedSources } from './skipped-changes.js';
import { PageDispatcher } from './dispatcher.js';
import type { PostgresDriver } from '../connection/driver.js';
import { RESTORED } from '../sql/names.js';
import { ReaderConnection } from '../connection/connection.js';
import type { FeedSettings } from '../options.js';
import { Outbox } from './outbox.js';
import { PollScheduler } from './poll-scheduler.js';
import type { OutboxPage, OutboxPosition } from './outbox-page.js';
import type { ChangeSubscriber } from '../../internal/change-stream.js';
import { ignore } from '../../util/values.js';

const MAX_RECONNECT_DELAY = 5000;

/** How long detaching waits for notifications to be turned off, in milliseconds. They expire by themselves anyway. */
const LEAVE_WAIT = 500;

/** The SQLSTATEs for a schema, a table and a function that do not exist. */
const UNDEFINED = ['3F000', '42P01', '42883'];

/** Returns a function that starts `task`, unless its previous run has not finished. `task` must not reject. */
function skipWhileRunning(task: () => Promise<void>): () => void {
  let running: Promise<unknown> | undefined;
  return () => void (running ??= task().then(() => (running = undefined)));
}

export class FeedReader {
  readonly connection: ReaderConnection;
  readonly outbox: Outbox;
  readonly catalog: TableCatalog;
  /** The reader's sleep, which is interrupted when there may be something to read. */
  private readonly wakeUp = new InterruptibleSleep();
  private readonly retrier: RetryLoop;
  private readonly installer: FeedInstaller;
  private readonly consumer: ConsumerLease | undefined;
  private readonly dispatcher: PageDispatcher;
  private readonly scheduler: PollScheduler;
  private readonly subscribers: ChangeSubscribers;
  private readonly source: DeliverySource<OutboxPosition>;
  /** The position up to which all changes have been delivered, and their listeners have finished. */
  private position!: OutboxPosition;
  /**
   * The tables and events of the consumer's previous process. It is cleared once any gap for added ones is announced.
   */
  private inheritedCoverage: ConsumerCoverage | undefined;
  /** The install id under which the delivery source is registered. */
  private install = '';
  private isDeliveringPage = false;
  private running: Promise<void> | undefined;
  private renewal: ReturnType<typeof setInterval> | undefined;

  constructor(
    private readonly rail: Rail,
    driver: PostgresDriver,
    private readonly settings: FeedSettings,
    subscribers: ReadonlySet<ChangeSubscriber>,
    private readonly isReattached: boolean,
  ) {
    const { name, patterns, lease } = settings;
    const reporter = (step: string) => (cause: unknown) => rail.reportError(name, step, cause);
    this.retrier = new RetryLoop(reporter('read'), MAX_RECONNECT_DELAY);
    this.connection = new ReaderConnection(driver, settings, this.wakeUp.interrupt);
    this.outbox = new Outbox(this.connection, settings);
    this.scheduler = new PollScheduler(this.outbox, this.wakeUp, settings);
    this.installer = new FeedInstaller(this.connection, settings);
    this.catalog = new TableCatalog(this.outbox, this.installer, settings, {
      report: reporter('check'),
      changed: (model) => this.subscribers.reset([model]),
    });
    this.subscribers = new ChangeSubscribers(subscribers, this.catalog.models, reporter('follow'), settings.poll);
    this.dispatcher = new PageDispatcher(rail, this.catalog.models, settings);
    const consumer = settings.consumer === undefined ? undefined : new ConsumerLease(this.connection, settings);
    this.consumer = consumer;
    this.source = new DeliverySource(rail, {
      name,
      patterns,
      names: settings.eventNames,
      hasBetween: (from, to) => this.outbox.hasBetween(from, to),
      namesBetween: async (from, to) =>
        (await this.outbox.kindsBetween(from, to))?.flatMap((kind) => this.dispatcher.eventsOf(kind)),
      consumer: consumer && { name: settings.consumer!, lease, position: () => consumer.position() },
    });
  }

  get ready(): boolean {
    return !!this.running && !this.stopped;
  }

  private get stopped(): boolean {
    return this.retrier.stopped;
  }

  private get consumerState(): ConsumerState {
    const coverage = this.inheritedCoverage ?? { sources: this.outbox.sources, events: this.settings.events };
    return { position: this.position, coverage, finished: [...this.dispatcher.finished] };
  }

  /** Resolves once every later commit is sure to be delivered. */
  async start(): Promise<void> {
    try {
      await this.installer.setUp();
      await this.outbox.open();
      await this.catalog.open();
      this.position = await this.outbox.present();
      await this.registerSource(await this.claim());
    } catch (cause) {
      this.source.close();
      await this.connection.close();
      if (!this.stopped) throw cause;
    }
    if (this.stopped) return;
    if (this.consumer) this.keepLease(this.consumer);
    const step = (): Promise<void> => this.step().catch((cause) => this.recover(cause));
    // The delay lets code that awaits `ready()` add its listeners before the first event.
    this.running = nextTurn().then(() => this.retrier.repeat(step));
    // A subscriber from an earlier attachment has missed what was committed in between.
    if (this.isReattached) this.subscribers.reset(this.catalog.models);
  }

  async stop(): Promise<void> {
    this.retrier.stop();
    this.dispatcher.stop();
    this.source.stop();
    this.subscribers.close();
    this.wakeUp.interrupt();
    const { timeout } = this.settings;
    if (this.running) await withTimeout(this.running, timeout, ignore);
    clearInterval(this.renewal);
    await withTimeout(this.scheduler.stopNotifications().catch(ignore), Math.min(timeout, LEAVE_WAIT), ignore);
    // If this fails, the lease runs out by itself.
    if (this.consumer?.held)
      await withTimeout(this.consumer.release(this.consumerState).catch(ignore), timeout, ignore);
    await this.connection.close();
    this.source.close();
  }

  sync(): Promise<void> {
    this.wakeUp.interrupt();
    return this.subscribers.sync();
  }

  private registerSource(isDelivering: boolean): Promise<void> {
    const install = (this.install = this.position.install);
    const key = `postgres ${install} ${[...this.settings.patterns].sort()}`;
    return this.source.begin({ key, idPrefix: `${install}-` }, this.position, isDelivering);
  }

  /** Resolves with whether this process is the one to deliver. */
  private async claim(): Promise<boolean> {
    const { consumer } = this;
    if (!consumer || consumer.held) return true;
    const stored = await consumer.claim(this.consumerState);
    if (stored) {
      this.position = stored.position;
      this.inheritedCoverage = stored.coverage;
      this.dispatcher.finished = new Set(stored.finished);
    }
    return consumer.held;
  }

  /** Renews the lease on a timer, because listeners may run for longer than it lasts. */
  private keepLease(consumer: ConsumerLease): void {
    const { name, lease } = this.settings;
    // The reader reports the failure if it lasts.
    const save = skipWhileRunning(() => consumer.save(this.consumerState).catch(this.wakeUp.interrupt));
    const renew = skipWhileRunning(() =>
      consumer.renewIfPoolIsFull().catch((cause) => this.rail.reportError(name, 'lease', cause)),
    );
    this.renewal = setInterval(() => {
      if (!consumer.held) return;
      // Listeners that use up the pool must not cost the lease, or two processes could repeat one page for ever.
      // Between pages, a process that cannot get a connection should let another take over.
      if (this.isDeliveringPage) renew();
      save();
    }, lease / 3);
  }

  private async mayDeliver(): Promise<boolean> {
    const { consumer } = this;
    while (!this.stopped && consumer?.held && !consumer.safe) await consumer.save(this.consumerState);
    return !this.stopped && consumer?.held !== false;
  }

  private async step(): Promise<void> {
    const { poll, lease } = this.settings;
    if (!(await this.claim())) {
      if (!this.catalog.untilCheck) await this.catalog.check();
      await this.source.standBy();
      await this.wakeUp.sleep(Math.min(poll, lease / 10));
      // Every commit wakes a standby too, and it should not ask for the lease each time.
      return this.retrier.backOff(0);
    }
    if (!(await this.readSpan())) return this.wakeUp.sleep(poll);
    const hasWork = (await this.outbox.prune()) || this.subscribers.waiting;
    if (!hasWork) await this.scheduler.waitForNextRead(Math.min(poll, this.catalog.untilCheck));
  }

  private async recover(cause: any): Promise<void> {
    this.subscribers.stall();
    if (UNDEFINED.includes(cause?.code)) {
      // Reinstalling automatically would undo an uninstall, or interfere with a restore.
      const message = `The change feed in schema '${this.settings.schema}' is gone, or part of it. Run installSql(), unless a restore is under way`;
      throw new RailError('NOT_INSTALLED', message, { cause });
    }
    if (cause?.code !== RESTORED) throw cause;
    await this.catalog.check();
    await this.retrier.backOff(0);
  }

  /** Delivers everything that has been committed so far. Resolves with whether it reached the end. */
  private async readSpan(): Promise<boolean> {
    // A caller of `sync` may have just run a migration, so the check cannot wait.
    const isAwaited = !this.position.upto && this.subscribers.spanBegins();
    if (isAwaited || !this.catalog.untilCheck) await this.catalog.check();
    let page = this.stopped ? undefined : await this.outbox.read(this.position);
    while (page) {
      await this.catalog.prepare(page);
      if (this.stopped) break;
      this.subscribers.publish(page);
      // The database works on the next page while the listeners work on this one.
      const ahead = page.more ? this.outbox.read(page.next) : undefined;
      ahead?.catch(ignore);
      if (ahead) await nextTurn();
      this.isDeliveringPage = true;
      const delivery = this.deliverPage(page).finally(() => (this.isDeliveringPage = false));
      if (!(await this.subscribers.waitOn(delivery))) break;
      if (!ahead) {
        this.scheduler.observe(page);
        return !this.stopped;
      }
      if (!this.catalog.untilCheck) await this.catalog.check();
      page = await ahead;
    }
    return false;
  }

  /** Delivers a page and moves past it. Resolves with whether it did. */
  private async deliverPage(page: OutboxPage): Promise<boolean> {
    await this.source.beforePage(this.position);
    const hadSkipped = await this.announceSkipped();
    const isDone = await this.dispatcher.deliver(page, {
      mayDeliver: () => this.mayDeliver(),
      reached: ({ id }) => void (this.position = { ...page.span, after: id }),
    });
    if (!isDone) return false;
    const hadEvents = page.entries.length > 0 || !!page.gap || hadSkipped;
    await this.source.afterPage(page.next, hadEvents);
    this.position = page.next;
    if (this.position.install !== this.install) await this.registerSource(true);
    if (hadEvents) await this.consumer?.save(this.consumerState);
    return true;
  }

  /** After taking over a consumer, announces a gap for the changes that its previous process did not deliver. */
  private async announceSkipped(): Promise<boolean> {
    if (!this.inheritedCoverage) return false;
    const sources = await findSkippedSources(this.outbox, this.settings.events, this.inheritedCoverage, this.position);
    if (!(await this.mayDeliver())) return false;
    if (sources.length) await this.dispatcher.announceGap({ reason: 'reset', sources });
    this.inheritedCoverage = undefined;
    return sources.length > 0;
  }
}
