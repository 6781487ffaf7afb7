/**
 * What one connection is sent. It follows the log's tail while the client keeps up. When it has to wait for the
 * client it keeps only its position, and later reads on from there, so a slow client costs no more than its limit.
 */
import { FRAME_SLACK, FRAME_TARGET, TOO_SLOW, TRY_LATER } from '../protocol.js';
import { Parcel } from './entries.js';
import type { Hub } from './hub.js';
import type { LogPosition } from './log.js';
import type { Peer } from './types.js';

const PAGE = 1000;

export interface Wire {
  write(frame: string): void;
  close(code: number, reason: string): void;
}

export class Downlink {
  epoch: string;
  /** Of the last entry that was sent, or found to be for others. */
  private offset: string;
  private toldOffset: string;
  private mode: 'live' | 'reading' | 'stalled' | 'closed' = 'live';
  /** Whether the position may be past the tail, as when the client comes from a server that was further on. */
  private ahead = true;
  /** Counts reads, so that one that was overtaken can tell. */
  private turn = 0;
  private frame = '';
  private frameBytes = 0;
  private flushing = false;
  /** Bytes sent, how many of them the latest ping covers, and how many the client has confirmed. */
  private sent = 0;
  private pinged = 0;
  private confirmed = 0;
  private stallTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly hub: Hub,
    private readonly peer: Peer,
    private readonly wire: Wire,
    { epoch, offset }: LogPosition,
  ) {
    this.epoch = epoch;
    this.offset = this.toldOffset = offset;
  }

  /** Whether the client has been sent everything up to `position`. */
  hasReached(position: LogPosition | undefined): boolean {
    if (this.mode !== 'live') return false;
    return !position || (position.epoch === this.epoch && this.hub.log.compare(this.offset, position.offset) >= 0);
  }

  /** Adds a message to the frame of this tick. */
  send(message: string, bytes = Buffer.byteLength(message)): void {
    if (this.mode === 'closed') return;
    const room = Math.min(this.hub.settings.limits.frameBytes, FRAME_TARGET) - FRAME_SLACK;
    if (this.frameBytes + bytes > room) this.flush();
    this.frame += this.frame ? `,${message}` : message;
    this.frameBytes += bytes + 1;
    this.sent += bytes + 1;
    if (this.flushing) return;
    this.flushing = true;
    this.hub.flushLater(this);
  }

  flush(isLast = false): void {
    if (isLast) this.flushing = false;
    if (!this.frame) return;
    let { frame } = this;
    this.frame = '';
    this.frameBytes = 0;
    if (this.offset !== this.toldOffset) frame += `,["at",${JSON.stringify((this.toldOffset = this.offset))}]`;
    if (this.sent - this.pinged >= Math.min(this.hub.settings.limits.unackedBytes / 4, FRAME_TARGET / 2)) {
      frame += `,["ping",${(this.pinged = this.sent)}]`;
    }
    this.wire.write(`[${frame}]`);
  }

  ping(): void {
    this.send(`["ping",${(this.pinged = this.sent)}]`);
  }

  /** Takes the answer to a ping. Returns whether it was news. */
  confirm(mark: number): boolean {
    if (mark <= this.confirmed || mark > this.pinged) return false;
    this.confirmed = mark;
    if (this.mode === 'stalled') void this.catchUp();
    return true;
  }

  /** Takes the next entries of the log's tail. */
  follow(parcels: Parcel[]): void {
    const { head, log } = this.hub;
    if (this.mode !== 'live' || head.epoch !== this.epoch) return;
    if (this.ahead) {
      parcels = parcels.filter(({ entry }) => log.compare(entry.offset, this.offset) > 0);
      this.ahead = !parcels.length;
    }
    this.deliver(parcels);
  }

  /** Returns whether it got through all of them. */
  private deliver(parcels: Parcel[]): boolean {
    const { settings } = this.hub;
    for (const parcel of parcels) {
      let isFor = false;
      try {
        isFor = parcel.isFor(this.peer, settings);
      } catch (cause) {
        this.hub.report(parcel.entry.event, cause);
      }
      if (this.mode === 'closed') return false;
      if (isFor) {
        if (this.sent - this.confirmed >= settings.limits.unackedBytes) return this.stall();
        this.send(parcel.text, parcel.bytes);
      }
      this.offset = parcel.entry.offset;
    }
    return this.mode !== 'closed';
  }

  private stall(): false {
    const { limits, heartbeat } = this.hub.settings;
    this.mode = 'stalled';
    const reason = `${limits.unackedBytes} bytes went unacknowledged`;
    this.stallTimer = this.hub.deadline(heartbeat.timeout, (timer) => {
      if (this.mode === 'stalled' && this.stallTimer === timer) this.wire.close(TOO_SLOW, reason);
    });
    this.ping();
    return false;
  }

  /** Reads the log from this position until it meets the tail. */
  async catchUp(): Promise<void> {
    if (this.mode === 'closed') return;
    const { hub } = this;
    const turn = this.enter('reading');
    try {
      do {
        const before = hub.head;
        const entries = await hub.log.read({ epoch: this.epoch, offset: this.offset }, PAGE);
        if (turn !== this.turn) return;
        if (!entries) return this.skip('The client fell further behind than the log reaches');
        if (!this.deliver(entries.map((entry) => new Parcel(entry)))) return;
        if (!entries.length) {
          // If the tail is still in the epoch before, the gap that it is about to announce starts another read.
          if (hub.head.epoch !== this.epoch) break;
          if (before.epoch === this.epoch && this.isBefore(before)) this.offset = before.offset;
        }
      } while (hub.head.epoch !== this.epoch || this.isBefore(hub.head));
      this.enter('live');
    } catch (cause) {
      if (turn !== this.turn) return;
      this.wire.close(TRY_LATER, 'The log cannot be read');
      hub.report('log', cause);
    }
  }

  /** Tells the client that it has missed events, and carries on from the tail. */
  skip(reason: string): void {
    if (this.mode === 'closed') return;
    const { head } = this.hub;
    const offset = head.epoch !== this.epoch || this.isBefore(head) ? head.offset : this.offset;
    this.enter('live');
    this.send(JSON.stringify(['gap', reason.slice(0, 100), head.epoch, offset]));
    this.epoch = head.epoch;
    this.offset = this.toldOffset = offset;
  }

  close(): void {
    this.enter('closed');
    this.frame = '';
  }

  private isBefore({ offset }: LogPosition): boolean {
    return this.hub.log.compare(this.offset, offset) < 0;
  }

  private enter(mode: Downlink['mode']): number {
    clearTimeout(this.stallTimer);
    this.mode = mode;
    this.ahead = true;
    return ++this.turn;
  }
}
