/**
 * Batches a connection's messages into frames, and counts the bytes that the client has not confirmed. It does no I/O.
 */
import { now } from '../../../util/time.js';
import { FRAME_SLACK, FRAME_TARGET } from '../../protocol.js';
import type { ResolvedLimits } from '../types.js';

/**
 * After a flush to at least this many connections, the next flush is delayed by half the time that this one took, but
 * by at most `MAX_FLUSH_DELAY` ms.
 */
const MANY_CONNECTIONS = 256;
const MAX_FLUSH_DELAY = 5;

/** A message that follows a flush within this many milliseconds counts as part of a continuous stream. */
const STREAM_INTERVAL = 0.1;

/** The longest that such a stream is held back, in milliseconds. */
const MAX_HOLD_TIME = 0.5;

// Captured when this module loads, so that an application's fake timers cannot stop the server from writing.
const { setImmediate } = globalThis;

const RESOLVED = Promise.resolve();

/**
 * Flushes after this tick's microtasks, so that the tick's events, replies and acknowledgements share a frame. The
 * write is the most expensive part of a delivery, so a server that is busy writing lets several ticks share a frame.
 */
export class FlushScheduler {
  /** Whether any batcher has been given a message since `flushWhenIdle` last looked. */
  hasNewMessages = false;
  private waiting: FrameBatcher[] = [];
  private flushedAt = -Infinity;
  private flushDelay = 0;
  private holdUntil = 0;

  add(batcher: FrameBatcher): void {
    // A promise is cheaper than `queueMicrotask`, which creates an async resource in Node.
    if (this.waiting.push(batcher) === 1) void RESOLVED.then(this.schedule);
  }

  private readonly schedule = (): void => {
    const time = now();
    const elapsed = time - this.flushedAt;
    if (this.flushDelay - elapsed >= 1) setTimeout(this.flush, this.flushDelay - elapsed);
    // A clock that stands still, as under fake timers, says nothing about a stream.
    else if (elapsed >= STREAM_INTERVAL || elapsed <= 0) process.nextTick(this.flush);
    else {
      this.holdUntil = time + MAX_HOLD_TIME;
      this.hasNewMessages = false;
      setImmediate(this.flushWhenIdle);
    }
  };

  /** Flushes after the first turn of the event loop that brings no message. It never waits for a timer. */
  private readonly flushWhenIdle = (): void => {
    if (!this.hasNewMessages || now() >= this.holdUntil) return this.flush();
    this.hasNewMessages = false;
    setImmediate(this.flushWhenIdle);
  };

  private readonly flush = (): void => {
    const { waiting } = this;
    this.waiting = [];
    const start = waiting.length >= MANY_CONNECTIONS && now();
    for (const batcher of waiting) batcher.endTick();
    this.flushedAt = now();
    this.flushDelay = start === false ? 0 : Math.min((this.flushedAt - start) / 2, MAX_FLUSH_DELAY);
  };
}

/**
 * A ping is sent at least once in this many bytes. While buffer memory is short, it is also the most that a client may
 * leave unconfirmed.
 */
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
    this.scheduler.hasNewMessages = true;
    if (this.isScheduled) return;
    this.isScheduled = true;
    this.scheduler.add(this);
  }

  ping(): void {
    this.send(`["ping",${(this.pinged = this.sent)}]`);
  }

  /** Handles the answer to a ping. Returns whether it confirmed more bytes. */
  confirm(byteCount: number): boolean {
    if (byteCount <= this.confirmed || byteCount > this.pinged) return false;
    this.confirmed = byteCount;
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
