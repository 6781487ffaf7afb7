/** What an adapter that reads events from a store owes to the outlets on its bus: to leave none out without a gap. */
import type { Rail } from '../index.js';
import { eventFilter } from './event-filter.js';
import { MAX_DELAY } from '../util/option-checks.js';
import { InterruptibleSleep, now, withTimeout } from '../util/time.js';
import { Checkpoint, MISSED, STARTED } from './checkpoint.js';
import { registryOf, type DeliveryRegistry } from './registry.js';
import { START_WAIT, type DeliverySink } from './sink.js';
import { overlaps } from './pattern-overlap.js';
import { randomId } from '../util/random-id.js';
import { exposedTo, missedBy, relaysOf, standbyFault } from './standby.js';

/**
 * The least time between moves of a mark while nothing happens, in milliseconds. They keep it within the source's
 * retention, and put it right soon after a slower process has set it back.
 */
const IDLE_SAVE = 500;

/** How often a standby looks at what its clients are missing, in milliseconds. */
const STANDBY_CHECK = 1000;

const ELSEWHERE = { reason: 'Events were delivered to another server' };

/** A position is any JSON object. */
export interface SourceOptions<Position> {
  /** The module's name, and the `meta.origin` of its events. */
  name: string;
  /** The names of its events. */
  patterns: string[];
  /** The same, spelt out as far as it can be. */
  names?: string[] | undefined;
  /** Whether it has events that lie before `to` and not before `from`. True if it cannot tell; either may be later. */
  hasBetween(from: Position, to: Position): Promise<boolean>;
  /** The names that those events may have, if it can tell. */
  namesBetween?(from: Position, to: Position): Promise<string[] | undefined>;
  /** If processes take turns to deliver. `position` reads how far they have come together. */
  consumer?: { name: string; lease: number; position(): Promise<Position | undefined> } | undefined;
  /** If it brings what other processes' outlets sent. `catchUp` resolves when it has brought all that they have. */
  relay?: { catchUp(): Promise<void> } | undefined;
}

export interface EventIdentity {
  /** The same in every process that brings the same events. */
  key: string;
  /** What the `meta.id` of each of them starts with, if anything. */
  idPrefix?: string;
}

export class DeliverySource<Position> {
  private readonly junction: DeliveryRegistry;
  private readonly brings: (event: string) => boolean;
  private readonly checkpoints = new Map<DeliverySink<any>, Checkpoint<Position> | undefined>();
  /** The outlets that carry its events as they are, and so hold it back. Others may carry what listeners make of them. */
  private readonly direct = new WeakSet<DeliverySink<any>>();
  private readonly stopping = new InterruptibleSleep();
  /** Its start may reach a log both directly and through a bridge. */
  private readonly startId = randomId();
  /** Outlets that opened in the middle of a page. */
  private readonly latecomers: (() => void)[] = [];
  private identity: EventIdentity | undefined;
  private position!: Position;
  private state: 'new' | 'standby' | 'idle' | 'emitting' = 'new';
  private stopped = false;
  private hasEmitted = false;
  private savedAt = now();
  private standby = { since: 0, checked: 0, isReported: false };

  /** Make it in `connect`, before any wait. */
  constructor(
    private readonly rail: Rail,
    readonly source: SourceOptions<Position>,
  ) {
    this.brings = eventFilter(source.patterns);
    this.junction = registryOf(rail);
    this.junction.sources.set(source.name, this);
  }

  /** Await it in `connect`, and between pages if the identity changes. Events come after `position`. Never rejects. */
  async begin(identity: EventIdentity, position: Position, isDelivering = true): Promise<void> {
    [this.identity, this.position] = [identity, position];
    this.enter(isDelivering ? 'idle' : 'standby');
    const outlets = [...this.junction.sinks];
    for (const outlet of outlets) if (!outlet.isShared && outlet.isOpen) void outlet.announce(STARTED);
    await withTimeout<unknown>(Promise.all(outlets.map((outlet) => this.serve(outlet))), START_WAIT, () => {});
  }

  /** Await it before emitting each page, with the position before that page. */
  async beforePage(position: Position): Promise<void> {
    if (this.state === 'standby') await this.takeOver(position);
    // `rail.close()` may be on its way here, and what is emitted meanwhile would pass the outlet by.
    while (this.junction.detachingSinks.size && !this.stopped)
      await this.unlessStopped([...this.junction.detachingSinks]);
    [this.position, this.state] = [position, 'idle'];
    // An outlet that is attached during the wait is met by this loop too.
    for (const outlet of this.junction.sinks) {
      const verifying = this.serve(outlet);
      if (verifying && this.direct.has(outlet)) await this.unlessStopped([verifying]);
    }
    this.state = 'emitting';
  }

  /** Await it when a page's listeners have finished, and before storing `position`, the one after it. Never rejects. */
  async afterPage(position: Position, hadEvents: boolean): Promise<void> {
    [this.position, this.state] = [position, 'idle'];
    this.hasEmitted ||= hadEvents;
    this.endPage();
    const isDue = hadEvents || now() - this.savedAt > IDLE_SAVE;
    if (isDue) this.savedAt = now();
    const saves = [];
    for (const outlet of this.junction.sinks) {
      void this.serve(outlet);
      const saved = isDue && this.checkpoints.get(outlet)?.save(position);
      if (saved && hadEvents && this.direct.has(outlet)) saves.push(saved);
    }
    await Promise.all(saves);
  }

  /** Await it each time that another process is found to hold the consumer. */
  async standBy(): Promise<void> {
    if (this.state !== 'standby') this.enter('standby');
    const { consumer } = this.source;
    if (!consumer || now() - this.standby.checked < STANDBY_CHECK) return;
    this.standby.checked = now();
    if (exposedTo(this.source, this.junction).length)
      await this.tellStranded((await consumer.position()) ?? this.position);
    // Until then the holder may be this program's own last run.
    if (now() - this.standby.since > 2 * consumer.lease) this.reportStranded();
  }

  /** Ends a wait in `beforePage`. Call it when detaching starts. */
  stop(): void {
    this.stopped = true;
    this.stopping.interrupt();
    this.endPage();
  }

  /** Call it when detaching ends, or `connect` fails. */
  close(): void {
    this.stop();
    const { sources: intakes } = this.junction;
    if (intakes.get(this.source.name) === this) intakes.delete(this.source.name);
    for (const [outlet, checkpoint] of this.checkpoints) if (checkpoint) outlet.retire(checkpoint);
    this.checkpoints.clear();
  }

  /** Whether this intake is sure to bring the event itself, so that another's copy of it is not needed. */
  owns(event: string, id: string): boolean {
    const prefix = this.identity?.idPrefix;
    return !this.source.consumer && prefix !== undefined && id.startsWith(prefix) && this.brings(event);
  }

  /** An outlet has opened. Resolves when a client that comes to it will get no gap for what went before. */
  meet(outlet: DeliverySink<any>): Promise<void> | undefined {
    if (this.state !== 'emitting' || this.stopped || !outlet.isShared) return this.serve(outlet);
    const ended = new Promise<void>((resolve) => this.latecomers.push(resolve));
    return ended.then(() => this.checkpoints.get(outlet)?.verifying);
  }

  /** An outlet is leaving. */
  forget(outlet: DeliverySink<any>): void {
    this.checkpoints.delete(outlet);
  }

  /** Sees to it that a shared store is level with this intake, or has a gap. Resolves when that is so. */
  private serve(outlet: DeliverySink<any>): Promise<void> | undefined {
    const { source, identity, checkpoints } = this;
    if (checkpoints.has(outlet)) return checkpoints.get(outlet)?.verifying;
    if (this.stopped || this.state !== 'idle' || !outlet.isShared || (source.relay && outlet.isRelay)) return;
    if (overlaps(source.patterns, outlet.patterns)) this.direct.add(outlet);
    const { marks } = outlet;
    if (!marks) {
      checkpoints.set(outlet, undefined);
      if (source.consumer && !this.hasEmitted) return;
      return outlet.announce(source.consumer ? MISSED : STARTED);
    }
    const checkpoint = new Checkpoint<Position>(
      {
        marks,
        key: identity!.key,
        hasPeers: !source.consumer,
        hasBetween: (from, to) => source.hasBetween(from, to),
        flush: () => outlet.flush(),
        announce: async (gap) => {
          await outlet.announce(gap, gap.start && this.startId);
          await outlet.flush();
          await marks.catchUp?.();
        },
        report: (cause) => outlet.isClosed || this.rail.reportError(source.name, 'mark', cause),
      },
      this.position,
    );
    checkpoints.set(outlet, checkpoint);
    outlet.checkpoints.add(checkpoint);
    return checkpoint.verifying;
  }

  private endPage(): void {
    for (const resolve of this.latecomers.splice(0)) resolve();
  }

  private enter(state: 'standby' | 'idle'): void {
    this.state = state;
    this.standby = { since: now(), checked: -Infinity, isReported: false };
    // The next turn at delivering starts from another position.
    for (const [outlet, checkpoint] of this.checkpoints) if (checkpoint) outlet.retire(checkpoint);
    this.checkpoints.clear();
  }

  private async tellStranded(position: Position): Promise<void> {
    const { source, junction } = this;
    if (!exposedTo(source, junction).length || !(await source.hasBetween(this.position, position))) return;
    const names = await source.namesBetween?.(this.position, position);
    this.position = position;
    const missing = exposedTo(source, junction).filter((outlet) => names?.some(missedBy(outlet, junction)) ?? true);
    for (const outlet of missing) void outlet.announce(ELSEWHERE);
    if (missing.length) this.reportStranded();
  }

  private reportStranded(): void {
    const fault = !this.standby.isReported && standbyFault(this.source, this.junction);
    if (!fault) return;
    this.standby.isReported = true;
    this.rail.reportError(this.source.name, 'standby', fault);
  }

  private async takeOver(position: Position): Promise<void> {
    await this.tellStranded(position);
    // What the last holder sent comes first.
    const relays = relaysOf(this.junction).filter(({ patterns }) => overlaps(patterns, this.source.patterns));
    await this.unlessStopped(relays.map(({ relay }) => relay!.catchUp()));
  }

  private async unlessStopped(waits: Promise<unknown>[]): Promise<void> {
    let isDone = false;
    const end = (): void => ((isDone = true), this.stopping.interrupt());
    Promise.all(waits).then(end, end);
    while (!isDone && !this.stopped) await this.stopping.sleep(MAX_DELAY);
  }
}
