/** The way from the bus into a queue for the next hop. An event gets in, or a gap does in its place. */
import type { Meta, Rail } from '../index.js';
import type { WriteQueue } from './write-queue.js';
import { nextTurn, withTimeout } from '../util/time.js';
import type { Checkpoint } from './checkpoint.js';
import { gapEntry, type Gap, type GapEntry } from './gap.js';
import { registryOf, type DeliveryRegistry } from './registry.js';
import type { CheckpointStore } from '../internal/checkpoint-store.js';
import { summarizePayload } from './payload-summary.js';
import { randomId } from '../util/random-id.js';
import { DedupeWindow } from './dedupe-window.js';
import { onUpstreamGap } from './upstream-gaps.js';
import { CHECKPOINT_STORE } from '../internal/symbols.js';

/** The longest that a `connect` waits for marks to be checked, in milliseconds. The check goes on after that. */
export const START_WAIT = 5000;

/** The longest that detaching waits for marks, in milliseconds. One that is left behind costs a gap at worst. */
const MARK_WAIT = 2000;

/** The gaps for single events that may wait in a full queue. Past that, one gap is for everyone. */
const MAX_WAITING_GAPS = 100;

/** The ids that are remembered, at least, to tell an event that comes by two ways. */
const RECENT_IDS = 50_000;

const DONE = Promise.resolve();

const ignore = (): void => {};

export interface SinkOptions<Entry extends { event: string }> {
  /** The module's name. */
  name: string;
  /** The names of the events that it carries. */
  patterns: readonly string[];
  queue: WriteQueue<Entry, unknown>;
  /** The store behind the queue, if other processes may share it or it outlives this one. */
  shared: object | undefined;
  /** Turns a gap into an entry of the queue. */
  convert(entry: GapEntry, gap: Gap): Entry;
  /** Whether it sends to other buses, and so never sends on what a relay brought. */
  isRelay?: boolean;
}

export class DeliverySink<Entry extends { event: string }> {
  readonly name: string;
  readonly patterns: readonly string[];
  readonly isShared: boolean;
  readonly isRelay: boolean;
  readonly marks: CheckpointStore | undefined;
  readonly checkpoints = new Set<Checkpoint<any>>();
  isOpen = false;
  isClosed = false;
  private readonly junction: DeliveryRegistry;
  private readonly queue: WriteQueue<Entry, unknown>;
  private readonly recent = new DedupeWindow(RECENT_IDS);
  /** The gaps in the queue, by whom they are for. */
  private readonly waiting = new Map<string, Promise<void>>();
  private onOpen!: () => void;
  private readonly opened = new Promise<void>((resolve) => (this.onOpen = resolve));
  private onClose = ignore;

  /** Make it in `connect`, before any wait: it listens for the gaps of the hops before. */
  constructor(
    private readonly rail: Rail,
    private readonly options: SinkOptions<Entry>,
  ) {
    ({ name: this.name, patterns: this.patterns, queue: this.queue } = options);
    this.isShared = !!options.shared;
    this.isRelay = !!options.isRelay;
    this.marks = (options.shared as { [CHECKPOINT_STORE]?: CheckpointStore } | undefined)?.[CHECKPOINT_STORE];
    this.junction = registryOf(rail);
    // A socket server with no list may still pass events on, by `sendTo`.
    if (this.isRelay && !this.patterns.length) return;
    this.junction.sinks.add(this);
    onUpstreamGap(rail, (reason, { event, id, passedOn }) => {
      // A relay tells outlets itself of a gap that it brings, since it may know which event was lost.
      if (event !== 'rail.redis.gap' || !(this.isRelay || passedOn)) return this.announce({ reason }, id);
    });
  }

  /** Starts the queue. Await it once the store is open, and before taking clients. */
  async open(): Promise<void> {
    this.queue.start();
    this.isOpen = true;
    this.onOpen();
    if (!this.junction.sinks.has(this)) return;
    const checks = [...this.junction.sources.values()].flatMap((intake) => intake.meet(this) ?? []);
    if (checks.length) await withTimeout<unknown>(Promise.all(checks), START_WAIT, ignore);
  }

  /**
   * Queues the entry that `make` returns, and resolves when the store has it. If `make` throws or the queue is full,
   * it queues a gap and throws. An intake that waits for its listeners is held back by a full queue and never refused.
   */
  send(event: string, data: unknown, meta: Meta | undefined, make: () => Entry, audience?: string): Promise<void> {
    const intake = meta?.origin === undefined ? undefined : this.junction.sources.get(meta.origin);
    const isPaced = !!intake && meta!.kind === 'emitAsync';
    if (intake && this.isRepeat(meta!)) return this.queue.pending ?? DONE;
    try {
      return this.queue.add(make(), isPaced);
    } catch (cause: any) {
      const isFull = cause?.code === 'OVERFLOW';
      const reason = isFull ? "An event was lost to the server's full queue" : 'An event could not be sent';
      const outline = isFull ? undefined : summarizePayload(data);
      const told = this.announce({ reason, event, audience, outline }, intake && !isFull ? meta!.id : undefined);
      if (!isPaced) throw cause;
      // A failure would have the feed try the event again, which cannot help.
      this.rail.reportError(this.name, event, cause);
      return told;
    }
  }

  /** Queues a gap, and resolves when the store has it or is closed. Servers that give the same `id` store one. */
  announce(gap: Gap, id?: unknown): Promise<void> {
    const { queue, waiting } = this;
    if (this.isClosed) return DONE;
    if (waiting.size >= MAX_WAITING_GAPS)
      waiting.forEach((stored, key) => queue.isUnsent(stored) || waiting.delete(key));
    if (waiting.size >= MAX_WAITING_GAPS) [gap, id] = [{ reason: gap.reason }, undefined];
    const key = JSON.stringify([gap.event, gap.audience, gap.outline, gap.start, `${id}`]);
    // One that has not left yet is read after this loss too, so whoever reloads then misses nothing.
    let stored = waiting.get(key);
    if (!stored || !queue.isUnsent(stored)) {
      const entry = this.options.convert(gapEntry(`${id ?? randomId()}`, gap), gap);
      waiting.set(key, (stored = queue.add(entry, true)));
    }
    return stored.catch(ignore);
  }

  /** Resolves when the store is open and has all that is queued. Rejects if it never will. */
  async flush(): Promise<void> {
    await this.opened;
    await this.queue.flush();
  }

  /** Lets a checkpoint finish what it is storing. */
  retire(checkpoint: Checkpoint<any>): void {
    void checkpoint.idle.then(() => this.checkpoints.delete(checkpoint));
  }

  /** Call it when detaching starts. Intakes wait from then until `release`. */
  leave(): void {
    const { sinks: outlets, sources: intakes, detachingSinks: closings } = this.junction;
    if (!outlets.delete(this)) return;
    for (const intake of intakes.values()) intake.forget(this);
    const closing: Promise<unknown> = new Promise<void>((resolve) => (this.onClose = resolve))
      .then(nextTurn)
      .then(() => closings.delete(closing));
    closings.add(closing);
  }

  /** Waits up to `delay` ms for the store to take what is pending, and then briefly for its marks. */
  async drain(delay: number): Promise<void> {
    await this.queue.drain(delay);
    if (this.queue.pending || !this.checkpoints.size) return;
    const saves = [...this.checkpoints].map(({ idle }) => idle);
    await withTimeout<unknown>(Promise.all(saves), Math.min(delay, MARK_WAIT), ignore);
  }

  /** Closes the queue. */
  close(): void {
    this.leave();
    this.isClosed = true;
    for (const checkpoint of this.checkpoints) checkpoint.stop();
    this.queue.close();
    this.onOpen();
  }

  /** Call it when detaching has ended, however it did. */
  release(): void {
    this.close();
    this.onClose();
  }

  /** A shared store drops repeats itself. Here, an event may come from the feed and again through a bridge. */
  private isRepeat({ event, id, origin }: Meta): boolean {
    const { sources: intakes } = this.junction;
    if (this.isShared || intakes.size < 2 || typeof id !== 'string') return false;
    for (const [name, intake] of intakes) if (intake.owns(event, id)) return name !== origin;
    return !this.recent.add(`${id} ${event}`);
  }
}
