/** Paces one client's messages. Over a limit it stops reading the socket, so TCP slows the client and nothing is lost. */
import type { WebSocket } from 'ws';
import type { StonyxServerLimits } from './options.js';
import { Deque } from '../../util/deque.js';
import { TokenBucket } from '../../util/token-bucket.js';

export class Inbox {
  /** At most what one read of the socket held, since the socket is paused while any wait. */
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

  get isHolding(): boolean {
    return this.frames.length > 0;
  }

  add(frame: Uint8Array): void {
    if (!this.isStopped && this.frames.push(frame) === 1) this.pump();
  }

  drained(): Promise<void> | void {
    if (this.isHolding) return new Promise((resolve) => (this.onDrained = resolve));
  }

  /** Drops what is held, and all that follows. */
  stop(): void {
    this.isStopped = true;
    this.frames.clear();
    this.pump();
  }

  private pump(): void {
    const { messageRate, concurrency } = this.limits;
    this.bucket.refill(Date.now());
    while (this.isHolding && !this.bucket.isEmpty && this.pending < concurrency) {
      this.bucket.take();
      const work = this.read(this.frames.shift()!);
      if (!work) continue;
      this.pending++;
      void work.then(() => {
        this.pending--;
        if (this.isHolding) this.pump();
      });
    }

    clearTimeout(this.timer);
    if (this.isHolding) {
      this.socket.pause();
      if (this.bucket.isEmpty) this.timer = setTimeout(() => this.pump(), Math.ceil(1000 / messageRate));
    } else {
      if (this.socket.isPaused) this.socket.resume();
      this.onDrained?.();
    }
  }
}
