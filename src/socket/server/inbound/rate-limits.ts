/** Holds a client to the rules on how much it may send. Each method returns the reason to close it, if there is one. */
import type { ServerLimits } from '../types.js';
import { Deque } from '../../../util/deque.js';

/** Frames a second that bring nothing new, past which a client is taken to be flooding. */
const IDLE_FRAMES = 1000;

/** Messages a second, other than events and requests, beyond those that join and leave every channel. */
const CONTROLS = 10_000;

export class Allowance {
  /** The client's unacknowledged frames. */
  private readonly owed = new Deque<{ last: number; bytes: number }>();
  private owedBytes = 0;
  private idleFrames = 0;
  private controls = 0;
  private since = 0;

  constructor(private readonly limits: ServerLimits) {}

  /** Counts a frame of events and requests, up to number `last`. */
  owe(last: number, bytes: number): string | undefined {
    const { frameBytes, unackedBytes } = this.limits;
    this.owed.push({ last, bytes });
    // A client may pass the limit by one message, and a frame counts until all of it is acknowledged.
    if ((this.owedBytes += bytes) <= unackedBytes + 2 * frameBytes) return;
    return `Over ${unackedBytes} bytes were sent ahead of acknowledgement`;
  }

  acknowledge(number: number): void {
    while (this.owed.first && this.owed.first.last <= number) this.owedBytes -= this.owed.shift()!.bytes;
  }

  idle(): string | undefined {
    const { frameBytes, unackedBytes } = this.limits;
    this.age();
    // An honest client may resend a whole window.
    if (++this.idleFrames <= IDLE_FRAMES + (2 * unackedBytes) / frameBytes) return;
    return 'Too many frames that bring nothing new';
  }

  control(): string | undefined {
    const most = CONTROLS + 2 * this.limits.channels;
    this.age();
    return ++this.controls > most ? `Over ${most} messages a second that are no event or request` : undefined;
  }

  private age(): void {
    if (Math.abs(Date.now() - this.since) > 1000) [this.since, this.idleFrames, this.controls] = [Date.now(), 0, 0];
  }
}
