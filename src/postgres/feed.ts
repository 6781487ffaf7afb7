/** The reader: takes pages from the outbox, emits them, and advances once their listeners have finished. */
import { RailError, type AsyncEventResult, type Rail } from '../index.js';
import { Intake } from '../shared/hops/intake.js';
import { Retrier } from '../shared/retrier.js';
import { Audience } from './audience.js';
import type { Follower } from './tap.js';
import { Consumer } from './consumer.js';
import type { Driver } from './drivers.js';
import { Link } from './link.js';
import { Model } from './model.js';
import type { Settings } from './options.js';
import { FIELDS, Outbox, type Page, type Position } from './outbox.js';
import { Alarm, nextTurn, within } from '../shared/time.js';

const MAX_DELAY = 5000;

const ignore = (): void => {};

const hasFailed = (results: AsyncEventResult[] | undefined): boolean =>
  !results || results.some(({ error }) => error !== null);

export class Feed {
  /** Rings when there may be something to read. */
  private readonly news = new Alarm();
  private readonly retrier: Retrier;
  private readonly link: Link;
  private readonly outbox: Outbox;
  private readonly consumer: Consumer | undefined;
  readonly models: Model[];
  private readonly audience: Audience;
  private readonly intake: Intake<Position>;
  /** Every listener of every change before this has finished. */
  private position!: Position;
  private running: Promise<void> | undefined;
  private renewal: ReturnType<typeof setInterval> | undefined;
  private announcedGap = '';

  constructor(
    private readonly rail: Rail,
    driver: Driver,
    private readonly settings: Settings,
    followers: ReadonlySet<Follower>,
  ) {
    this.audience = new Audience(followers, (cause) => rail.reportError(settings.name, 'follow', cause));
    this.retrier = new Retrier((cause) => rail.reportError(settings.name, 'read', cause), MAX_DELAY);
    this.link = new Link(driver, settings, this.news.ring);
    this.outbox = new Outbox(this.link, settings);
    this.consumer = settings.consumer === undefined ? undefined : new Consumer(this.link, settings);
    this.models = settings.tables.map((table) => new Model(table, settings.prefix));
    const { consumer } = this;
    this.intake = new Intake(rail, {
      name: settings.name,
      patterns: settings.patterns,
      hasBetween: (from, to) => this.outbox.hasBetween(from, to),
      consumer: consumer && { name: settings.consumer!, lease: settings.lease, position: () => consumer.position() },
    });
  }

  private get stopped(): boolean {
    return this.retrier.stopped;
  }

  get ready(): boolean {
    return !!this.running && !this.stopped;
  }

  sync(): Promise<void> {
    this.news.ring();
    return this.audience.sync();
  }

  /** Resolves once every later commit is sure to be delivered. */
  async start(): Promise<void> {
    try {
      this.position = await this.outbox.open();
      await this.describeTables();
      const active = await this.claim();
      const { install } = this.position;
      const identity = { key: `postgres ${install} ${[...this.settings.patterns].sort()}`, idPrefix: `${install}-` };
      await this.intake.begin(identity, this.position, active);
    } catch (cause) {
      this.intake.close();
      await this.link.close();
      if (!this.stopped) throw cause;
    }
    if (this.stopped) return;
    if (this.consumer) this.keepLease(this.consumer);
    // Whoever awaits `ready()` gets to add listeners first.
    this.running = nextTurn().then(() =>
      this.retrier.repeat(() =>
        this.step().catch((cause) => {
          this.audience.tell((follower) => follower.stall());
          throw cause;
        }),
      ),
    );
  }

  async stop(): Promise<void> {
    this.retrier.stop();
    this.intake.stop();
    this.audience.close();
    this.news.ring();
    const { timeout } = this.settings;
    if (this.running) await within(this.running, timeout, ignore);
    clearInterval(this.renewal);
    // If this fails, the lease runs out by itself.
    if (this.consumer?.held) await within(this.consumer.release(this.position).catch(ignore), timeout, ignore);
    await this.link.close();
    this.intake.close();
  }

  private async describeTables(): Promise<void> {
    const lacking: string[] = [];
    for (const [index, model] of this.models.entries()) {
      const columns = await this.outbox.describe(this.outbox.sources[index]!);
      const { softDelete, path } = model.table;
      model.source = this.outbox.sources[index]!;
      model.describe(columns);
      if (softDelete && !columns.some(({ name }) => name === softDelete)) lacking.push(`'${softDelete}' in ${path}`);
    }
    // One name for all tables is meant for those that have it.
    if (lacking.length > (typeof this.settings.softDelete === 'string' ? this.models.length - 1 : 0)) {
      throw new RailError('INVALID_OPTION', `Option 'softDelete': there is no column ${lacking[0]}`);
    }
  }

  /** Resolves with whether this process is the one to deliver. */
  private async claim(): Promise<boolean> {
    const { consumer } = this;
    if (!consumer || consumer.held) return true;
    this.position = (await consumer.claim(this.position)) ?? this.position;
    return consumer.held;
  }

  /** On a timer of its own, since listeners may take longer than the lease. */
  private keepLease(consumer: Consumer): void {
    let busy = false;
    this.renewal = setInterval(async () => {
      if (busy || !consumer.held) return;
      busy = true;
      // The reader reports the failure if it lasts.
      await consumer.save(this.position).catch(this.news.ring);
      busy = false;
    }, this.settings.lease / 3);
  }

  private async mayDeliver(): Promise<boolean> {
    const { consumer } = this;
    while (!this.stopped && consumer?.held && !consumer.safe) await consumer.save(this.position);
    return !this.stopped && consumer?.held !== false;
  }

  private async step(): Promise<void> {
    const { poll, lease } = this.settings;
    const active = await this.claim();
    if (!active) await this.intake.standBy();
    const busy = active && (await this.readSpan()) && (await this.outbox.prune());
    if (!busy) await this.news.sleep(active ? poll : Math.min(poll, lease / 10));
    // A standby hears every commit, and must not ask for the lease at each.
    if (!active) await this.retrier.backOff(0);
  }

  /** Delivers what is committed by now. Resolves with whether it got to the end. */
  private async readSpan(): Promise<boolean> {
    if (!this.position.upto) this.audience.spanBegins();
    let page = this.stopped ? undefined : await this.outbox.read(this.position);
    while (page) {
      await this.refreshLayouts(page);
      await this.tellFollowers(page);
      // The database works on the next page while the listeners work on this one.
      const ahead = page.more ? this.outbox.read(page.next) : undefined;
      ahead?.catch(ignore);
      if (ahead) await nextTurn();
      await this.intake.beforePage(this.position);
      if (!(await this.deliver(page))) return false;
      await this.intake.afterPage(page.next, page.fields.length > 0 || !!page.gap);
      this.position = page.next;
      if (page.fields.length || page.gap) await this.consumer?.save(this.position);
      if (!ahead) return !this.stopped;
      page = await ahead;
    }
    return false;
  }

  private async refreshLayouts({ layouts }: Page): Promise<void> {
    for (const [source, layout] of Object.entries(layouts ?? {})) {
      const model = this.models[this.outbox.sources.indexOf(source)]!;
      if (layout === null || layout === model.layout) continue;
      model.describe(await this.outbox.describe(source));
      if (model.layout) this.audience.tell((follower) => follower.reset([model.table.model]));
      model.layout = layout;
    }
  }

  private async tellFollowers(page: Page): Promise<void> {
    const { audience, models } = this;
    const { fields, gap } = page;
    const xids = audience.present && fields.length ? await this.outbox.xidsOf(page) : [];
    if (this.stopped) return;
    if (gap) audience.tell((follower) => follower.reset(models.map(({ table }) => table.model)));
    for (const [index, xid] of xids.entries()) {
      const at = index * FIELDS;
      const model = models[+fields[at + 2]! - 1]!;
      const [after, before] = [fields[at + 4], fields[at + 5]].map((json) => (json ? model.version(json) : undefined));
      audience.tell((follower) => follower.change(model.table.model, xid, before, after));
    }
    if (!page.more) audience.spanEnds();
  }

  private async announceGap(gap: NonNullable<Page['gap']>, { done }: Position): Promise<void> {
    // Every page of a span sees the same gap.
    const key = JSON.stringify([gap, done]);
    if (key === this.announcedGap) return;
    this.announcedGap = key;
    const { name, consumer = null, tables } = this.settings;
    const models = tables.filter((_, at) => gap.sources.includes(this.outbox.sources[at]!)).map(({ model }) => model);
    await this.rail.emitAsync('rail.db.gap', { reason: gap.reason, consumer, models }, { origin: name });
  }

  /** Resolves with whether the whole page is done with. */
  private async deliver(page: Page): Promise<boolean> {
    const { fields, span, gap } = page;
    if (gap && (await this.mayDeliver())) await this.announceGap(gap, span);
    let from = 0;
    let tries = 0;
    while (await this.mayDeliver()) {
      const results = await Promise.all(this.emit(page, from));
      // A failure counts against the first event of a try alone, so that each event gets all of its retries.
      const spent = tries >= this.settings.retries ? 1 : 0;
      const failed = this.settings.retries ? results.findIndex((each, at) => at >= spent && hasFailed(each)) : -1;
      from += (failed < 0 ? results.length : failed) * FIELDS;
      if (from === fields.length) return true;
      if (from) this.position = { ...span, after: fields[from - FIELDS]! };
      if (failed) tries = 0;
      await this.retrier.backOff(tries++);
    }
    return false;
  }

  /** Starts the listeners of each change in order, and waits for none. */
  private emit({ fields, span }: Page, from: number): Promise<AsyncEventResult[] | undefined>[] {
    const { rail, models } = this;
    const origin = this.settings.name;
    const started = [];
    for (let at = from; at < fields.length && !this.stopped; at += FIELDS) {
      const [event, data] = models[+fields[at + 2]! - 1]!.change(fields[at + 3]!, fields[at + 4]!, fields[at + 5]!);
      // The time of the write tells apart the copies of one database, which share an install id and a counter.
      const id = `${span.install}-${fields[at]}-${fields[at + 1]}`;
      // Only middleware makes it reject.
      started.push(
        rail.emitAsync(event, data, { origin, id }).catch((cause) => void rail.reportError(origin, event, cause)),
      );
    }
    return started;
  }
}
