/** Those who follow the feed through its tap, and those who wait for it to catch up. */
import { RailError } from '../index.js';
import type { Follower } from './tap.js';

interface Wait {
  done: Promise<void>;
  resolve(): void;
  reject(error: unknown): void;
}

export const detached = (): RailError => new RailError('CLOSED', 'The change feed is not attached');

export class Audience {
  /** Shared by the calls since the present span began, which that span cannot answer. */
  private next: Wait | undefined;
  private current: Wait[] = [];

  constructor(
    private readonly followers: ReadonlySet<Follower>,
    private readonly report: (cause: unknown) => void,
  ) {}

  get present(): boolean {
    return this.followers.size > 0;
  }

  /** Whether a call of `sync` waits for a span to begin. */
  get waiting(): boolean {
    return this.next !== undefined;
  }

  tell(news: (follower: Follower) => void): void {
    for (const follower of this.followers) {
      try {
        news(follower);
      } catch (cause) {
        this.report(cause);
      }
    }
  }

  sync(): Promise<void> {
    if (!this.next) {
      const wait = (this.next = {} as Wait);
      wait.done = new Promise((resolve, reject) => Object.assign(wait, { resolve, reject }));
    }
    return this.next.done;
  }

  spanBegins(): void {
    if (this.next) this.current.push(this.next);
    this.next = undefined;
  }

  spanEnds(): void {
    this.tell((follower) => follower.settle());
    for (const wait of this.current.splice(0)) wait.resolve();
  }

  close(): void {
    this.tell((follower) => follower.stall());
    this.spanBegins();
    for (const wait of this.current.splice(0)) wait.reject(detached());
  }
}
