/** Limits how much a client may send. A method that returns a string gives the reason for closing the connection. */
import type { ResolvedLimits } from '../types.js';
import { MemoryBudget } from '../../../net/server/budget.js';
import { Deque } from '../../../util/deque.js';

/** A client that sends more frames than this in a second, without any effect, is treated as flooding. */
const IDLE_FRAMES = 1000;

/** Control messages allowed per second, in addition to those needed to join and leave every channel. */
const CONTROL_MESSAGES = 10_000;

const controlsPerConnection = (limits: ResolvedLimits): number => CONTROL_MESSAGES + 2 * limits.channels;

/** A user, and the whole server, are allowed the control messages of this many connections. */
const USER_CONNECTIONS = 10;
const TOTAL_CONNECTIONS = 50;

/** A user may always send this many in a second. Otherwise a flood by others would close a client for answering a ping. */
const ASSURED_CONTROLS = 100;

/** Counts each second's control messages for every user and for the server. Reconnecting does not reset a count. */
export class ControlTotals {
  private counts: MemoryBudget | undefined;
  private since = 0;

  constructor(private readonly limits: ResolvedLimits) {}

  /** Returns false, and counts nothing, if the user has no room for another message. */
  take(identity: string): boolean {
    if (!this.counts || Math.abs(Date.now() - this.since) > 1000) {
      const most = controlsPerConnection(this.limits);
      this.counts = new MemoryBudget(USER_CONNECTIONS * most, TOTAL_CONNECTIONS * most);
      this.since = Date.now();
    }
    if (this.counts.roomFor(identity) <= 0 && this.counts.usedBy(identity) >= ASSURED_CONTROLS) return false;
    this.counts.add(identity, 1);
    return true;
  }
}

export class RateLimits {
  /** The client's unacknowledged frames. */
  private readonly unacknowledged = new Deque<{ last: number; bytes: number }>();
  private unacknowledgedBytes = 0;
  private idleFrames = 0;
  private controls = 0;
  private since = 0;

  constructor(
    private readonly limits: ResolvedLimits,
    private readonly totals: ControlTotals,
    private readonly identity: string,
  ) {}

  /** The memory that the record of unacknowledged frames takes. */
  get bytes(): number {
    return 64 * this.unacknowledged.length;
  }

  /** Counts a frame of events and requests, up to number `last`. */
  countFrame(last: number, bytes: number): string | undefined {
    const { frameBytes, unackedBytes } = this.limits;
    this.unacknowledged.push({ last, bytes });
    // A client may pass the limit by one message, and a frame counts until all of it is acknowledged.
    if ((this.unacknowledgedBytes += bytes) <= unackedBytes + 2 * frameBytes) return;
    return `Over ${unackedBytes} bytes were sent ahead of acknowledgement`;
  }

  acknowledge(number: number): void {
    while (this.unacknowledged.first && this.unacknowledged.first.last <= number)
      this.unacknowledgedBytes -= this.unacknowledged.shift()!.bytes;
  }

  idle(): string | undefined {
    const { frameBytes, unackedBytes } = this.limits;
    this.resetEachSecond();
    // After a reconnect, a correct client may resend up to `unackedBytes`, and those repeats have no effect.
    if (++this.idleFrames <= IDLE_FRAMES + (2 * unackedBytes) / frameBytes) return;
    return 'The client sent too many frames that have no effect';
  }

  control(): string | undefined {
    const most = controlsPerConnection(this.limits);
    this.resetEachSecond();
    if (++this.controls > most) return `Over ${most} messages a second that are not events or requests`;
    if (this.totals.take(this.identity)) return;
    return "This user's connections sent too many messages that are not events or requests";
  }

  private resetEachSecond(): void {
    if (Math.abs(Date.now() - this.since) > 1000) [this.since, this.idleFrames, this.controls] = [Date.now(), 0, 0];
  }
}
