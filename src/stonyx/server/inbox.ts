/**
 * Rate-limits one client's messages. Over a limit, it pauses the socket, so TCP slows the client down and nothing is
 * lost.
 */
import type { WebSocket } from 'ws';
import type { ResolvedStonyxLimits } from './options.js';
import { Deque } from '../../util/deque.js';
import { TokenBucket } from '../../util/token-bucket.js';

/** The total size of the messages that are being handled, which all of a server's inboxes share. */
export interface RunningTotal {
  bytes: number;
}

export class StonyxInbox {
  /** The unhandled frames. The socket is paused while there are any, so this holds at most one read of the socket. */
  private readonly frames = new Deque<Uint8Array>();
  private readonly running = new Set<Promise<void>>();
  private readonly bucket: TokenBucket;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private isStopped = false;
  private onDrained: (() => void) | undefined;

  constructor(
    private readonly socket: WebSocket,
    private readonly limits: ResolvedStonyxLimits,
    private readonly total: RunningTotal,
    private readonly read: (frame: Uint8Array) => Promise<void> | void,
  ) {
    this.bucket = new TokenBucket(limits.messageRate);
  }

  get hasBacklog(): boolean {
    return this.frames.length > 0;
  }

  add(frame: Uint8Array): void {
    if (!this.isStopped && this.frames.push(frame) === 1) this.pump();
  }

  drained(): Promise<void> | void {
    if (this.hasBacklog) return new Promise((resolve) => (this.onDrained = resolve));
  }

  /** Drops the unhandled frames, and any that arrive later. */
  stop(): void {
    this.isStopped = true;
    this.frames.clear();
    this.pump();
  }

  /** Resolves when the messages that are being handled now have finished. */
  async finished(): Promise<void> {
    await Promise.all(this.running);
  }

  /** One message is always allowed, so that other clients cannot block this one completely. */
  private get hasCapacity(): boolean {
    const { running, limits, total } = this;
    return !running.size || (running.size < limits.concurrency && total.bytes < limits.totalRunningBytes);
  }

  private pump(): void {
    const { messageRate } = this.limits;
    this.bucket.refill(Date.now());
    while (this.hasBacklog && !this.bucket.isEmpty && this.hasCapacity) {
      this.bucket.take();
      const frame = this.frames.shift()!;
      const bytes = frame.length;
      const work = this.read(frame);
      if (!work) continue;
      this.running.add(work);
      this.total.bytes += bytes;
      void work.then(() => {
        this.running.delete(work);
        this.total.bytes -= bytes;
        if (this.hasBacklog) this.pump();
      });
    }

    clearTimeout(this.timer);
    if (this.hasBacklog) {
      this.socket.pause();
      if (this.bucket.isEmpty) this.timer = setTimeout(() => this.pump(), Math.ceil(1000 / messageRate));
    } else {
      if (this.socket.isPaused) this.socket.resume();
      this.onDrained?.();
    }
  }
}
