/**
 * One intake's mark in one outlet's store. Clients resume from such a store whatever happened to the servers, so before
 * an intake adds to it, it must know that it carries on where the store ends, or else leave a gap there.
 */
import { RetryLoop } from './retry/retry-loop.js';
import { now } from '../util/time.js';
import { randomId } from '../util/random-id.js';
import type { Gap } from './gap.js';
import type { StoredCheckpoint, CheckpointStore } from '../internal/checkpoint-store.js';

/** How long another process gets to move a mark that is behind, and to bring it level, in milliseconds. */
const PATIENCE = 2000;
const MAX_PATIENCE = 30_000;

export interface CheckpointOptions<Position> {
  key: string;
  marks: CheckpointStore;
  /** Whether other processes may be storing the same events. */
  hasPeers: boolean;
  hasBetween(from: Position, to: Position): Promise<boolean>;
  /** Both resolve once the store has all that the outlet has queued, and reject if it never will. */
  flush(): Promise<unknown>;
  announce(gap: Gap): Promise<unknown>;
  report(cause: unknown): void;
}

export const STARTED: Gap = { reason: 'The server began to follow its source of events', start: true };
export const MISSED: Gap = { reason: 'Events occurred while no server was passing them on' };
const OVERTAKEN: Gap = { reason: 'A server that had fallen behind passed events on out of order' };

export class Checkpoint<Position> {
  /** Is there until the store is level with where the intake began, or has a gap. Never rejects. */
  verifying: Promise<void> | undefined;
  /** Resolves when nothing is left to store. */
  idle: Promise<void>;
  private readonly retrier: RetryLoop;
  private term = '';
  private saved: Position;
  private latest: Position;
  private isQueued = false;
  /** Where another process began without waiting for this one. What comes before it is out of order in the store. */
  private overtakenAt: Position | undefined;

  constructor(
    private readonly parties: CheckpointOptions<Position>,
    start: Position,
  ) {
    this.retrier = new RetryLoop(parties.report);
    this.saved = this.latest = start;
    this.verifying = this.idle = this.retrier.once(() => this.verify(start)).then(() => (this.verifying = undefined));
  }

  /** Moves the mark, once the store has what was queued before. Calls that come meanwhile share the next write. */
  save(position: Position): Promise<void> {
    this.latest = position;
    if (this.isQueued) return this.idle;
    this.isQueued = true;
    return (this.idle = this.idle.then(() => {
      const { latest } = this;
      this.isQueued = false;
      return this.retrier.once(() => this.store(latest));
    }));
  }

  stop(): void {
    this.retrier.stop();
  }

  private async verify(start: Position): Promise<void> {
    const { key, marks, hasPeers, hasBetween, announce, flush } = this.parties;
    const own: StoredCheckpoint = { term: randomId(), position: JSON.stringify(start) };
    const replace = async (term: string, gap: Gap): Promise<StoredCheckpoint> => {
      await announce(gap);
      return marks.write(key, term, own);
    };
    await flush();
    const began = now();
    let moved = began;
    let mark = (await marks.read(key)) ?? (await replace('', STARTED));
    while (mark.term !== own.term && !this.retrier.stopped && (await hasBetween(JSON.parse(mark.position), start))) {
      const { term, position } = mark;
      if (hasPeers && now() - moved < PATIENCE && now() - began < MAX_PATIENCE) {
        await this.retrier.backOff(0);
        mark = (await marks.read(key)) ?? (await replace('', MISSED));
      } else mark = await replace(term, MISSED);
      if (mark.position !== position) moved = now();
    }
    this.term = mark.term;
  }

  private async store(position: Position): Promise<void> {
    const { key, marks, hasBetween, announce, flush } = this.parties;
    await flush();
    const mark = await marks.write(key, this.term, { term: this.term, position: JSON.stringify(position) });
    if (mark.term !== this.term) [this.term, this.overtakenAt] = [mark.term, JSON.parse(mark.position)];
    if (this.overtakenAt && (await hasBetween(this.saved, this.overtakenAt))) await announce(OVERTAKEN);
    else this.overtakenAt = undefined;
    this.saved = position;
  }
}
