/** Those who follow the feed through its tap, and those who wait for it to catch up. */
import { RailError } from '../../index.js';
import type { Model } from '../rows/table-events.js';
import type { Page } from './outbox-page.js';
import type { ChangeSubscriber } from '../../internal/change-stream.js';

interface Wait {
  done: Promise<void>;
  resolve(): void;
  reject(error: unknown): void;
}

/** Milliseconds for which the bus may hold the reader up before followers are told that it is behind. */
const PATIENCE = 2000;

export const detached = (): RailError => new RailError('CLOSED', 'The change feed is not attached');

export class Audience {
  /** Shared by the calls since the present span began, which that span cannot answer. */
  private next: Wait | undefined;
  private current: Wait[] = [];
  private toldGap = '';

  constructor(
    private readonly followers: ReadonlySet<ChangeSubscriber>,
    private readonly models: readonly Model[],
    private readonly report: (cause: unknown) => void,
  ) {}

  /** Whether a call of `sync` waits for a span to begin. */
  get waiting(): boolean {
    return this.next !== undefined;
  }

  sync(): Promise<void> {
    if (!this.next) {
      const wait = (this.next = {} as Wait);
      wait.done = new Promise((resolve, reject) => Object.assign(wait, { resolve, reject }));
    }
    return this.next.done;
  }

  /** Returns whether anyone waits for this span. */
  spanBegins(): boolean {
    if (this.next) this.current.push(this.next);
    const { waiting } = this;
    this.next = undefined;
    return waiting;
  }

  hear({ gap, entries, more }: Page): void {
    if (gap && gap.key !== this.toldGap) {
      this.toldGap = gap.key;
      this.reset(this.models.filter(({ source }) => gap.sources.includes(source)));
    }
    for (const entry of this.followers.size ? entries : []) {
      const model = this.models[entry.source];
      if (!model) continue;
      const [before, after] = model.versions(entry);
      this.tell((follower) => follower.change(model.table.model, entry.xid, before, after));
    }
    if (more) return;
    this.tell((follower) => follower.settle());
    for (const wait of this.current.splice(0)) wait.resolve();
  }

  reset(models: readonly Model[]): void {
    if (models.length) this.tell((follower) => follower.reset(models.map(({ table }) => table.model)));
  }

  stall(): void {
    this.tell((follower) => follower.stall());
  }

  /** Settles as `delivery` does, during which nothing is read. */
  waitOn<T>(delivery: Promise<T>): Promise<T> {
    if (!this.followers.size) return delivery;
    const timer = setTimeout(() => this.stall(), PATIENCE);
    return delivery.finally(() => clearTimeout(timer));
  }

  close(): void {
    this.stall();
    this.spanBegins();
    for (const wait of this.current.splice(0)) wait.reject(detached());
  }

  private tell(news: (follower: ChangeSubscriber) => void): void {
    for (const follower of this.followers) {
      try {
        news(follower);
      } catch (cause) {
        this.report(cause);
      }
    }
  }
}
