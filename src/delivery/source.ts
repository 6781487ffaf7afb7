/**
 * A source reads events from a store one page at a time, and emits them on the bus. The PostgreSQL feed and the reading
 * side of a Redis bridge each have one. It makes sure that every sink on the bus gets either those events or a gap,
 * even when sinks attach late, the process restarts, or another process holds the consumer.
 *
 * An adapter creates its source in `connect` and awaits `begin`. It then calls `beforePage` and `afterPage` around each
 * page, or `standBy` while another process delivers. To detach, it calls `stop` and then `close`.
 */
import type { Rail } from '../index.js';
import { eventFilter } from './event-filter.js';
import { MAX_DELAY } from '../util/option-checks.js';
import { InterruptibleSleep, now, withTimeout } from '../util/time.js';
import { Checkpoint, MISSED, STARTED } from './checkpoint.js';
import { registryOf, type DeliveryRegistry } from './registry.js';
import { START_WAIT, type DeliverySink } from './sink.js';
import { overlaps } from './pattern-overlap.js';
import { randomId } from '../util/random-id.js';
import { sinksAtRisk, missedBy, relaysOf, standbyError } from './standby.js';

/**
 * The shortest interval between checkpoint saves while there are no events, in milliseconds. These saves keep the
 * checkpoint within the source's retention period, and correct it after a slower process has moved it back.
 */
const IDLE_SAVE_INTERVAL = 500;

/** How often a standby checks whether its clients have missed events, in milliseconds. */
const STANDBY_CHECK_INTERVAL = 1000;

const ELSEWHERE = { reason: 'Events were delivered to another server' };

/** Describes a source. `Position` is any JSON object that identifies a place in the source's store. */
export interface SourceOptions<Position> {
  /** The module's name, and the `meta.origin` of its events. */
  name: string;
  /** The patterns that match its events. */
  patterns: string[];
  /** Its exact event names, as far as they are known. */
  names?: string[] | undefined;
  /**
   * Whether any event is before `to` but not before `from`. Returns true if that is unknown. `from` may be the later
   * position.
   */
  hasBetween(from: Position, to: Position): Promise<boolean>;
  /** The names that those events may have, or `undefined` if they are unknown. */
  namesBetween?(from: Position, to: Position): Promise<string[] | undefined>;
  /** Set if only one process delivers at a time. `position` reads the position that those processes share. */
  consumer?: { name: string; lease: number; position(): Promise<Position | undefined> } | undefined;
  /**
   * Set if the events come from other processes' sinks. `catchUp` resolves when all that they have stored is emitted.
   */
  relay?: { catchUp(): Promise<void> } | undefined;
}

export interface EventIdentity {
  /** The checkpoint's name. It is the same in every process that emits the same events. */
  key: string;
  /** The prefix that the `meta.id` of all these events shares, if there is one. */
  idPrefix?: string;
}

export class DeliverySource<Position> {
  private readonly registry: DeliveryRegistry;
  private readonly provides: (event: string) => boolean;
  private readonly checkpoints = new Map<DeliverySink<any>, Checkpoint<Position> | undefined>();
  /**
   * The sinks whose patterns match this source's events. The source waits for their checkpoints. Other sinks get a
   * checkpoint too, because they may carry events that listeners derive from this source's, but nothing waits for
   * those.
   */
  private readonly directSinks = new WeakSet<DeliverySink<any>>();
  private readonly stopping = new InterruptibleSleep();
  /** The id of the gap that records this source's start, which can reach a log both directly and through a bridge. */
  private readonly startId = randomId();
  /** Resumes the sinks that opened while a page was being emitted. */
  private readonly onPageEnd: (() => void)[] = [];
  private identity: EventIdentity | undefined;
  private position!: Position;
  private state: 'new' | 'standby' | 'idle' | 'emitting' = 'new';
  private stopped = false;
  private hasEmitted = false;
  private savedAt = now();
  private standby = { since: 0, checked: 0, isReported: false };

  /** Create the source in `connect`, before any `await`. */
  constructor(
    private readonly rail: Rail,
    readonly options: SourceOptions<Position>,
  ) {
    this.provides = eventFilter(options.patterns);
    this.registry = registryOf(rail);
    this.registry.sources.set(options.name, this);
  }

  /**
   * Starts the source at `position`. Await this in `connect`, and between pages if the identity changes. It never
   * rejects.
   */
  async begin(identity: EventIdentity, position: Position, isDelivering = true): Promise<void> {
    [this.identity, this.position] = [identity, position];
    this.enter(isDelivering ? 'idle' : 'standby');
    const sinks = [...this.registry.sinks];
    for (const sink of sinks) if (!sink.isShared && sink.isOpen) void sink.announce(STARTED);
    await withTimeout<unknown>(Promise.all(sinks.map((sink) => this.synchronize(sink))), START_WAIT, () => {});
  }

  /** Await this before emitting each page. `position` is the position before that page. */
  async beforePage(position: Position): Promise<void> {
    if (this.state === 'standby') await this.takeOver(position);
    // A detaching sink may mean that `rail.close()` is about to stop this source. Events emitted now would bypass that
    // sink.
    while (this.registry.detachingSinks.size && !this.stopped)
      await this.unlessStopped([...this.registry.detachingSinks]);
    [this.position, this.state] = [position, 'idle'];
    // The loop also visits a sink that is attached while it waits.
    for (const sink of this.registry.sinks) {
      const verifying = this.synchronize(sink);
      if (verifying && this.directSinks.has(sink)) await this.unlessStopped([verifying]);
    }
    this.state = 'emitting';
  }

  /**
   * Await this after a page's listeners have finished, and before storing `position`, the position after it. It never
   * rejects.
   */
  async afterPage(position: Position, hadEvents: boolean): Promise<void> {
    [this.position, this.state] = [position, 'idle'];
    this.hasEmitted ||= hadEvents;
    this.endPage();
    const isDue = hadEvents || now() - this.savedAt > IDLE_SAVE_INTERVAL;
    if (isDue) this.savedAt = now();
    const saves = [];
    for (const sink of this.registry.sinks) {
      void this.synchronize(sink);
      const saved = isDue && this.checkpoints.get(sink)?.save(position);
      if (saved && hadEvents && this.directSinks.has(sink)) saves.push(saved);
    }
    await Promise.all(saves);
  }

  /** Await this each time that another process turns out to hold the consumer. */
  async standBy(): Promise<void> {
    if (this.state !== 'standby') this.enter('standby');
    const { consumer } = this.options;
    if (!consumer || now() - this.standby.checked < STANDBY_CHECK_INTERVAL) return;
    this.standby.checked = now();
    if (sinksAtRisk(this.options, this.registry).length)
      await this.announceMissedEvents((await consumer.position()) ?? this.position);
    // The error waits for two leases, because until then the holder may be an earlier run of this same program.
    if (now() - this.standby.since > 2 * consumer.lease) this.reportStandbyError();
  }

  /** Interrupts a wait in `beforePage`. Call this when detaching starts. */
  stop(): void {
    this.stopped = true;
    this.stopping.interrupt();
    this.endPage();
  }

  /** Call this when detaching ends, or when `connect` fails. */
  close(): void {
    this.stop();
    const { sources } = this.registry;
    if (sources.get(this.options.name) === this) sources.delete(this.options.name);
    for (const [sink, checkpoint] of this.checkpoints) if (checkpoint) sink.retire(checkpoint);
    this.checkpoints.clear();
  }

  /** Whether this source is certain to emit the event itself, so that a copy from another source can be dropped. */
  isSourceOf(event: string, id: string): boolean {
    const prefix = this.identity?.idPrefix;
    return !this.options.consumer && prefix !== undefined && id.startsWith(prefix) && this.provides(event);
  }

  /** Resolves when the sink can accept clients without giving them a gap for earlier events. */
  onSinkOpened(sink: DeliverySink<any>): Promise<void> | undefined {
    if (this.state !== 'emitting' || this.stopped || !sink.isShared) return this.synchronize(sink);
    const ended = new Promise<void>((resolve) => this.onPageEnd.push(resolve));
    return ended.then(() => this.checkpoints.get(sink)?.verifying);
  }

  onSinkRemoved(sink: DeliverySink<any>): void {
    this.checkpoints.delete(sink);
  }

  /** Makes sure that a shared store has either every earlier event of this source or a gap. Resolves when it does. */
  private synchronize(sink: DeliverySink<any>): Promise<void> | undefined {
    const { options, identity, checkpoints } = this;
    if (checkpoints.has(sink)) return checkpoints.get(sink)?.verifying;
    if (this.stopped || this.state !== 'idle' || !sink.isShared || (options.relay && sink.isRelay)) return;
    if (overlaps(options.patterns, sink.patterns)) this.directSinks.add(sink);
    const { checkpointStore } = sink;
    if (!checkpointStore) {
      checkpoints.set(sink, undefined);
      if (options.consumer && !this.hasEmitted) return;
      return sink.announce(options.consumer ? MISSED : STARTED);
    }
    const checkpoint = new Checkpoint<Position>(
      {
        store: checkpointStore,
        key: identity!.key,
        hasOtherWriters: !options.consumer,
        hasBetween: (from, to) => options.hasBetween(from, to),
        flush: () => sink.flush(),
        announce: async (gap) => {
          await sink.announce(gap, gap.start && this.startId);
          await sink.flush();
          await checkpointStore.catchUp?.();
        },
        report: (cause) => sink.isClosed || this.rail.reportError(options.name, 'mark', cause),
      },
      this.position,
    );
    checkpoints.set(sink, checkpoint);
    sink.checkpoints.add(checkpoint);
    return checkpoint.verifying;
  }

  private endPage(): void {
    for (const resolve of this.onPageEnd.splice(0)) resolve();
  }

  private enter(state: 'standby' | 'idle'): void {
    this.state = state;
    this.standby = { since: now(), checked: -Infinity, isReported: false };
    // When this process delivers again, it starts from another position and needs new checkpoints.
    for (const [sink, checkpoint] of this.checkpoints) if (checkpoint) sink.retire(checkpoint);
    this.checkpoints.clear();
  }

  /** Gives a gap to the sinks that missed events which another process delivered up to `position`. */
  private async announceMissedEvents(position: Position): Promise<void> {
    const { options, registry } = this;
    if (!sinksAtRisk(options, registry).length || !(await options.hasBetween(this.position, position))) return;
    const names = await options.namesBetween?.(this.position, position);
    this.position = position;
    const missing = sinksAtRisk(options, registry).filter((sink) => names?.some(missedBy(sink, registry)) ?? true);
    for (const sink of missing) void sink.announce(ELSEWHERE);
    if (missing.length) this.reportStandbyError();
  }

  /** Reports a configuration that leaves this standby's clients without events, once for each period as a standby. */
  private reportStandbyError(): void {
    const error = !this.standby.isReported && standbyError(this.options, this.registry);
    if (!error) return;
    this.standby.isReported = true;
    this.rail.reportError(this.options.name, 'standby', error);
  }

  /** Prepares a standby to deliver, now that it holds the consumer. */
  private async takeOver(position: Position): Promise<void> {
    await this.announceMissedEvents(position);
    // The events that the previous holder sent through a relay must be emitted first, to keep the order.
    const relays = relaysOf(this.registry).filter(({ patterns }) => overlaps(patterns, this.options.patterns));
    await this.unlessStopped(relays.map(({ relay }) => relay!.catchUp()));
  }

  private async unlessStopped(waits: Promise<unknown>[]): Promise<void> {
    let isDone = false;
    const end = (): void => ((isDone = true), this.stopping.interrupt());
    Promise.all(waits).then(end, end);
    while (!isDone && !this.stopped) await this.stopping.sleep(MAX_DELAY);
  }
}
