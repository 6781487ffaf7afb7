/**
 * Records how far one source's events have been written to one sink's shared store, such as a Redis stream.
 *
 * That store outlives the servers, and clients resume from it. Events that occurred while every server was down would
 * be missing from it without a trace. So before a source adds events, it compares its own start with the stored
 * checkpoint. If events lie between the two and no other server is writing them, it stores a gap first.
 *
 * Storing such a gap starts a new term. A slow server that later finds a term other than its own learns that it was
 * overtaken, and stores a gap too, because its events arrived out of order.
 */
import { RetryLoop } from './retry/retry-loop.js';
import { now } from '../util/time.js';
import { randomId } from '../util/random-id.js';
import type { Gap } from './gap.js';
import type { StoredCheckpoint, CheckpointStore } from '../internal/checkpoint-store.js';

/** How long to wait for another process to advance a checkpoint that is behind, in milliseconds. */
const STALL_TIMEOUT = 2000;
/** The longest total wait for a process that keeps advancing the checkpoint but does not catch up. */
const CATCH_UP_TIMEOUT = 30_000;

export interface CheckpointOptions<Position> {
  /** The name under which the checkpoint is stored. */
  key: string;
  store: CheckpointStore;
  /** Whether other processes may be storing the same events. */
  hasOtherWriters: boolean;
  /** Whether the source has events between the two positions. */
  hasBetween(from: Position, to: Position): Promise<boolean>;
  /** Resolves when the store has everything that the sink has queued, and rejects if it never will. */
  flush(): Promise<unknown>;
  /** Queues a gap, and then waits as `flush` does. */
  announce(gap: Gap): Promise<unknown>;
  report(cause: unknown): void;
}

export const STARTED: Gap = { reason: 'The server began to follow its source of events', start: true };
export const MISSED: Gap = { reason: 'Events occurred while no server was passing them on' };
const OVERTAKEN: Gap = { reason: 'A server that had fallen behind passed events on out of order' };

export class Checkpoint<Position> {
  /** Pending until the store has caught up with the source's start, or has a gap. It never rejects. */
  verifying: Promise<void> | undefined;
  /** Resolves when nothing is left to store. */
  idle: Promise<void>;
  private readonly retryLoop: RetryLoop;
  private term = '';
  private saved: Position;
  private latest: Position;
  private isQueued = false;
  /** The position at which another process started a new term. Earlier events from this process are out of order. */
  private overtakenAt: Position | undefined;

  constructor(
    private readonly options: CheckpointOptions<Position>,
    start: Position,
  ) {
    this.retryLoop = new RetryLoop(options.report);
    this.saved = this.latest = start;
    this.verifying = this.idle = this.retryLoop.once(() => this.verify(start)).then(() => (this.verifying = undefined));
  }

  /**
   * Stores the position, after the events that were queued before it. Calls that arrive during a write share the next
   * one.
   */
  save(position: Position): Promise<void> {
    this.latest = position;
    if (this.isQueued) return this.idle;
    this.isQueued = true;
    return (this.idle = this.idle.then(() => {
      const { latest } = this;
      this.isQueued = false;
      return this.retryLoop.once(() => this.write(latest));
    }));
  }

  stop(): void {
    this.retryLoop.stop();
  }

  /**
   * Waits until no events lie between the stored checkpoint and `start`, or else stores a gap and starts a new term.
   */
  private async verify(start: Position): Promise<void> {
    const { key, store, hasOtherWriters, hasBetween, announce, flush } = this.options;
    const own: StoredCheckpoint = { term: randomId(), position: JSON.stringify(start) };
    const startNewTerm = async (term: string, gap: Gap): Promise<StoredCheckpoint> => {
      await announce(gap);
      return store.write(key, term, own);
    };
    await flush();
    const startedAt = now();
    let advancedAt = startedAt;
    let stored = (await store.read(key)) ?? (await startNewTerm('', STARTED));
    while (
      stored.term !== own.term &&
      !this.retryLoop.stopped &&
      (await hasBetween(JSON.parse(stored.position), start))
    ) {
      const { term, position } = stored;
      if (hasOtherWriters && now() - advancedAt < STALL_TIMEOUT && now() - startedAt < CATCH_UP_TIMEOUT) {
        await this.retryLoop.backOff(0);
        stored = (await store.read(key)) ?? (await startNewTerm('', MISSED));
      } else stored = await startNewTerm(term, MISSED);
      if (stored.position !== position) advancedAt = now();
    }
    this.term = stored.term;
  }

  /** Advances the stored checkpoint, and stores a gap if another process has overtaken this one. */
  private async write(position: Position): Promise<void> {
    const { key, store, hasBetween, announce, flush } = this.options;
    await flush();
    const stored = await store.write(key, this.term, { term: this.term, position: JSON.stringify(position) });
    if (stored.term !== this.term) [this.term, this.overtakenAt] = [stored.term, JSON.parse(stored.position)];
    if (this.overtakenAt && (await hasBetween(this.saved, this.overtakenAt))) await announce(OVERTAKEN);
    else this.overtakenAt = undefined;
    this.saved = position;
  }
}
