/**
 * Rate-limits one client's messages. Over a limit, it pauses the socket, so TCP slows the client down and nothing is
 * lost.
 */
import type { WebSocket } from 'ws';
import type { StonyxServerLimits } from './options.js';
import { Deque } from '../../util/deque.js';
import { TokenBucket } from '../../util/token-bucket.js';

export class StonyxInbox {
  /** The unhandled frames. The socket is paused while there are any, so this holds at most one read of the socket. */
  private readonly frames = new Deque<Uint8Array>();
  private pending = 0;
  private readonly bucket: TokenBucket;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private isStopped = false;
  private onDrained: (() => void) | undefined;

  constructor(
    private readonly socket: WebSocket,
    private readonly limits: StonyxServerLimits,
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

  private pump(): void {
    const { messageRate, concurrency } = this.limits;
    this.bucket.refill(Date.now());
    while (this.hasBacklog && !this.bucket.isEmpty && this.pending < concurrency) {
      this.bucket.take();
      const work = this.read(this.frames.shift()!);
      if (!work) continue;
      this.pending++;
      void work.then(() => {
        this.pending--;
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
