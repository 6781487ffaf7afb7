/** Limits how much a client may send. A method that returns a string gives the reason for closing the connection. */
import type { ResolvedLimits } from '../types.js';
import { Deque } from '../../../util/deque.js';

/** A client that sends more frames than this in a second, without any effect, is treated as flooding. */
const IDLE_FRAMES = 1000;

/** Control messages allowed per second, in addition to those needed to join and leave every channel. */
const CONTROL_MESSAGES = 10_000;

export class RateLimits {
  /** The client's unacknowledged frames. */
  private readonly unacknowledged = new Deque<{ last: number; bytes: number }>();
  private unacknowledgedBytes = 0;
  private idleFrames = 0;
  private controls = 0;
  private since = 0;

  constructor(private readonly limits: ResolvedLimits) {}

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
    const most = CONTROL_MESSAGES + 2 * this.limits.channels;
    this.resetEachSecond();
    return ++this.controls > most ? `Over ${most} messages a second that are not events or requests` : undefined;
  }

  private resetEachSecond(): void {
    if (Math.abs(Date.now() - this.since) > 1000) [this.since, this.idleFrames, this.controls] = [Date.now(), 0, 0];
  }
}
