/** Gathers a connection's messages into frames, and counts what the client has yet to confirm. It does no I/O. */
import { now } from '../../../util/time.js';
import { FRAME_SLACK, FRAME_TARGET } from '../../protocol.js';
import type { ServerLimits } from '../types.js';

/** A flush to this many connections is followed by a rest: half as long as it took, and at most so many milliseconds. */
const MANY = 256;
const LONGEST_REST = 5;

/**
 * Flushes after this tick's microtasks, so that its events, replies and acknowledgements share a frame. A write costs
 * more than all else that a delivery takes, so a server that is busy writing lets several ticks share one.
 */
export class Flusher {
  private waiting: Framer[] = [];
  private restEnd = 0;

  add(framer: Framer): void {
    if (this.waiting.push(framer) === 1) queueMicrotask(this.schedule);
  }

  private readonly schedule = (): void => {
    const rest = this.restEnd && this.restEnd - now();
    if (rest >= 1) setTimeout(this.flush, rest);
    else process.nextTick(this.flush);
  };

  private readonly flush = (): void => {
    const { waiting } = this;
    this.waiting = [];
    const start = waiting.length >= MANY && now();
    for (const framer of waiting) framer.endTick();
    this.restEnd = start === false ? 0 : now() + Math.min((now() - start) / 2, LONGEST_REST);
  };
}

export interface FrameSink {
  write(frame: string): void;
  /** The client's position, if it has moved since this was last called. */
  news(): string | undefined;
}

export class Framer {
  private frame = '';
  private frameBytes = 0;
  private isScheduled = false;
  /** Bytes sent, how many of them the latest ping covers, and how many the client has confirmed. */
  private sent = 0;
  private pinged = 0;
  private confirmed = 0;
  private readonly room: number;
  private readonly window: number;

  constructor(
    { frameBytes, unackedBytes }: Pick<ServerLimits, 'frameBytes' | 'unackedBytes'>,
    private readonly flusher: Flusher,
    private readonly sink: FrameSink,
  ) {
    this.room = Math.min(frameBytes, FRAME_TARGET) - FRAME_SLACK;
    this.window = unackedBytes;
  }

  get isFull(): boolean {
    return this.sent - this.confirmed >= this.window;
  }

  /** Adds a message to the frame of this tick. */
  send(message: string, bytes = Buffer.byteLength(message)): void {
    if (this.frameBytes + bytes > this.room) this.flush();
    this.frame += this.frame ? `,${message}` : message;
    this.frameBytes += bytes + 1;
    this.sent += bytes + 1;
    if (this.isScheduled) return;
    this.isScheduled = true;
    this.flusher.add(this);
  }

  ping(): void {
    this.send(`["ping",${(this.pinged = this.sent)}]`);
  }

  /** Takes the answer to a ping. Returns whether it was news. */
  confirm(mark: number): boolean {
    if (mark <= this.confirmed || mark > this.pinged) return false;
    this.confirmed = mark;
    return true;
  }

  flush(): void {
    let { frame } = this;
    if (!frame) return;
    this.frame = '';
    this.frameBytes = 0;
    const offset = this.sink.news();
    if (offset !== undefined) frame += `,["at",${JSON.stringify(offset)}]`;
    if (this.sent - this.pinged >= Math.min(this.window / 4, FRAME_TARGET / 2)) {
      frame += `,["ping",${(this.pinged = this.sent)}]`;
    }
    this.sink.write(`[${frame}]`);
  }

  endTick(): void {
    this.isScheduled = false;
    this.flush();
  }
}
