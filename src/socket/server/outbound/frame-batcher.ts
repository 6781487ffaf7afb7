/**
 * Batches a connection's messages into frames, and counts the bytes that the client has not confirmed. It does no I/O.
 */
import { now } from '../../../util/time.js';
import { FRAME_SLACK, FRAME_TARGET } from '../../protocol.js';
import type { ResolvedLimits } from '../types.js';

/** After a flush to this many connections, the next one waits half as long as it took, up to `LONGEST_REST` ms. */
const MANY = 256;
const LONGEST_REST = 5;

/**
 * Flushes after this tick's microtasks, so that the tick's events, replies and acknowledgements share a frame. The
 * write is the most expensive part of a delivery, so a server that writes to many clients batches several ticks.
 */
export class FlushScheduler {
  private waiting: FrameBatcher[] = [];
  private restEnd = 0;

  add(batcher: FrameBatcher): void {
    if (this.waiting.push(batcher) === 1) queueMicrotask(this.schedule);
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
    for (const batcher of waiting) batcher.endTick();
    this.restEnd = start === false ? 0 : now() + Math.min((now() - start) / 2, LONGEST_REST);
  };
}

/** A ping follows at least this many bytes. It is also the window of a client while buffers are short. */
const PING_INTERVAL = FRAME_TARGET / 2;

export interface FrameSink {
  /** False while the buffers of the user or of the server are running short. */
  hasBufferRoom(): boolean;
  write(frame: string): void;
  /** The client's position, if it has moved since this was last called. */
  newPosition(): string | undefined;
}

export class FrameBatcher {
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
    { frameBytes, unackedBytes }: Pick<ResolvedLimits, 'frameBytes' | 'unackedBytes'>,
    private readonly scheduler: FlushScheduler,
    private readonly sink: FrameSink,
  ) {
    this.room = Math.min(frameBytes, FRAME_TARGET) - FRAME_SLACK;
    this.window = unackedBytes;
  }

  get isFull(): boolean {
    const unconfirmed = this.sent - this.confirmed;
    return unconfirmed >= this.window || (unconfirmed >= PING_INTERVAL && !this.sink.hasBufferRoom());
  }

  /** The size of the frame that has not been written yet. */
  get pendingBytes(): number {
    return this.frameBytes;
  }

  /** Adds a message to the frame of this tick. */
  send(message: string, bytes = Buffer.byteLength(message)): void {
    if (this.frameBytes + bytes > this.room) this.flush();
    this.frame += this.frame ? `,${message}` : message;
    this.frameBytes += bytes + 1;
    this.sent += bytes + 1;
    if (this.isScheduled) return;
    this.isScheduled = true;
    this.scheduler.add(this);
  }

  ping(): void {
    this.send(`["ping",${(this.pinged = this.sent)}]`);
  }

  /** Takes the answer to a ping. Returns whether it confirmed more bytes. */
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
    const offset = this.sink.newPosition();
    if (offset !== undefined) frame += `,["at",${JSON.stringify(offset)}]`;
    if (this.sent - this.pinged >= Math.min(this.window / 4, PING_INTERVAL)) {
      frame += `,["ping",${(this.pinged = this.sent)}]`;
    }
    this.sink.write(`[${frame}]`);
  }

  endTick(): void {
    this.isScheduled = false;
    this.flush();
  }
}
