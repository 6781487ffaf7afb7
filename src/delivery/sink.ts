/**
 * A sink takes events from the bus and queues them for a store, such as a socket server's log or a Redis stream. If an
 * event cannot be queued, the sink queues a gap in its place. It also passes on the gaps that other adapters announce.
 *
 * An adapter creates its sink in `connect`, and calls `open` when the store is ready. To detach, it calls `leave`,
 * `drain` and `release`, in that order.
 */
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
import { ignore } from '../util/values.js';

/**
 * How long `connect` waits for checkpoints to be verified, in milliseconds. Verification then continues in the
 * background.
 */
export const START_WAIT = 5000;

/**
 * How long detaching waits for checkpoints to be saved, in milliseconds. An unsaved one causes a needless gap at worst.
 */
const CHECKPOINT_WAIT = 2000;

/** How many gaps for individual events may be queued. Further losses share one gap that goes to every reader. */
const MAX_WAITING_GAPS = 100;

/** How many event ids are remembered, at least, to detect an event that arrives from two sources. */
const RECENT_IDS = 50_000;

const DONE = Promise.resolve();

export interface SinkOptions<Entry extends { event: string }> {
  /** The module's name. */
  name: string;
  /** The names of the events that it carries. */
  patterns: readonly string[];
  queue: WriteQueue<Entry, unknown>;
  /** The store that the queue writes to, if other processes can share it or it outlives this process. */
  shared: object | undefined;
  /** Turns a gap into an entry of the queue. */
  convert(entry: GapEntry, gap: Gap): Entry;
  /** Whether the sink sends to other buses. Such a sink never sends the events that a relay received. */
  isRelay?: boolean;
}

export class DeliverySink<Entry extends { event: string }> {
  readonly name: string;
  readonly patterns: readonly string[];
  readonly isShared: boolean;
  readonly isRelay: boolean;
  readonly checkpointStore: CheckpointStore | undefined;
  readonly checkpoints = new Set<Checkpoint<any>>();
  isOpen = false;
  isClosed = false;
  private readonly registry: DeliveryRegistry;
  private readonly queue: WriteQueue<Entry, unknown>;
  private readonly recent = new DedupeWindow(RECENT_IDS);
  /** The queued gaps, keyed by their recipients, so that equal gaps can be merged. */
  private readonly queuedGaps = new Map<string, Promise<void>>();
  private onOpen!: () => void;
  private readonly opened = new Promise<void>((resolve) => (this.onOpen = resolve));
  private onClose = ignore;

  /** Create the sink in `connect`, before any `await`, so that it misses no gap from another adapter. */
  constructor(
    private readonly rail: Rail,
    private readonly options: SinkOptions<Entry>,
  ) {
    ({ name: this.name, patterns: this.patterns, queue: this.queue } = options);
    this.isShared = !!options.shared;
    this.isRelay = !!options.isRelay;
    this.checkpointStore = (options.shared as { [CHECKPOINT_STORE]?: CheckpointStore } | undefined)?.[CHECKPOINT_STORE];
    this.registry = registryOf(rail);
    // A relay without patterns sends nothing. A socket server without patterns can still send with `sendTo`.
    if (this.isRelay && !this.patterns.length) return;
    this.registry.sinks.add(this);
    onUpstreamGap(rail, (reason, { event, id, passedOn }) => {
      // A relay passes the gaps that it receives directly to the sinks, because it may know which event was lost.
      if (event !== 'rail.redis.gap' || !(this.isRelay || passedOn)) return this.announce({ reason }, id);
    });
  }

  /** Starts writing. Await this when the store is open, and before accepting clients. */
  async open(): Promise<void> {
    this.queue.start();
    this.isOpen = true;
    this.onOpen();
    if (!this.registry.sinks.has(this)) return;
    const checks = [...this.registry.sources.values()].flatMap((source) => source.onSinkOpened(this) ?? []);
    if (checks.length) await withTimeout<unknown>(Promise.all(checks), START_WAIT, ignore);
  }

  /**
   * Queues the entry that `make` returns, and resolves when it is stored. If `make` throws or the queue is full, this
   * queues a gap and throws. A source that awaits its listeners is slowed down by a full queue instead of being
   * refused.
   */
  send(event: string, data: unknown, meta: Meta | undefined, make: () => Entry, audience?: string): Promise<void> {
    const source = meta?.origin === undefined ? undefined : this.registry.sources.get(meta.origin);
    const sourceWaits = !!source && meta!.kind === 'emitAsync';
    if (source && this.isRepeat(meta!)) return this.queue.pending ?? DONE;
    try {
      return this.queue.add(make(), sourceWaits);
    } catch (cause: any) {
      const isFull = cause?.code === 'OVERFLOW';
      const reason = isFull ? "An event was lost to the server's full queue" : 'An event could not be sent';
      const outline = isFull ? undefined : summarizePayload(data);
      const announced = this.announce({ reason, event, audience, outline }, source && !isFull ? meta!.id : undefined);
      if (!sourceWaits) throw cause;
      // Throwing would make the feed deliver the event again, and it would fail in the same way.
      this.rail.reportError(this.name, event, cause);
      return announced;
    }
  }

  /**
   * Queues a gap, and resolves when it is stored or the sink closes. Gaps with the same `id` from several servers are
   * stored once.
   */
  announce(gap: Gap, id?: unknown): Promise<void> {
    const { queue, queuedGaps } = this;
    if (this.isClosed) return DONE;
    if (queuedGaps.size >= MAX_WAITING_GAPS)
      queuedGaps.forEach((stored, key) => queue.isUnsent(stored) || queuedGaps.delete(key));
    if (queuedGaps.size >= MAX_WAITING_GAPS) [gap, id] = [{ reason: gap.reason }, undefined];
    const key = JSON.stringify([gap.event, gap.audience, gap.outline, gap.start, `${id}`]);
    // An equal gap that is still unsent covers this loss too, because readers will reload only after both.
    let stored = queuedGaps.get(key);
    if (!stored || !queue.isUnsent(stored)) {
      const entry = this.options.convert(gapEntry(`${id ?? randomId()}`, gap), gap);
      queuedGaps.set(key, (stored = queue.add(entry, true)));
    }
    return stored.catch(ignore);
  }

  /** Resolves when the store is open and has every queued entry. Rejects if that can no longer happen. */
  async flush(): Promise<void> {
    await this.opened;
    await this.queue.flush();
  }

  /** Removes a checkpoint once it has finished its current write. */
  retire(checkpoint: Checkpoint<any>): void {
    void checkpoint.idle.then(() => this.checkpoints.delete(checkpoint));
  }

  /** Call this when detaching starts. Sources pause until `release`, so that no event bypasses the sink. */
  leave(): void {
    const { sinks, sources, detachingSinks } = this.registry;
    if (!sinks.delete(this)) return;
    for (const source of sources.values()) source.onSinkRemoved(this);
    const closing: Promise<unknown> = new Promise<void>((resolve) => (this.onClose = resolve))
      .then(nextTurn)
      .then(() => detachingSinks.delete(closing));
    detachingSinks.add(closing);
  }

  /** Waits up to `delay` milliseconds for the queued entries to be stored, and then briefly for the checkpoints. */
  async drain(delay: number): Promise<void> {
    await this.queue.drain(delay);
    if (this.queue.pending || !this.checkpoints.size) return;
    const saves = [...this.checkpoints].map(({ idle }) => idle);
    await withTimeout<unknown>(Promise.all(saves), Math.min(delay, CHECKPOINT_WAIT), ignore);
  }

  /** Closes the queue. */
  close(): void {
    this.leave();
    this.isClosed = true;
    for (const checkpoint of this.checkpoints) checkpoint.stop();
    this.queue.close();
    this.onOpen();
  }

  /** Call this when detaching has ended, whether or not it succeeded. */
  release(): void {
    this.close();
    this.onClose();
  }

  /**
   * Detects an event that arrives both from the feed and through a bridge. A shared store drops such repeats itself.
   */
  private isRepeat({ event, id, origin }: Meta): boolean {
    const { sources } = this.registry;
    if (this.isShared || sources.size < 2 || typeof id !== 'string') return false;
    for (const [name, source] of sources) if (source.isSourceOf(event, id)) return name !== origin;
    return !this.recent.add(`${id} ${event}`);
  }
}
