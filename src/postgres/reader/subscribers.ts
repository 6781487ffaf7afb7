/** Passes the feed's changes to the subscribers of its change stream, and tracks callers that wait for it to catch up. */
import { RailError } from '../../index.js';
import type { TableEvents } from '../rows/table-events.js';
import type { OutboxPage } from './outbox-page.js';
import type { ChangeSubscriber } from '../../internal/change-stream.js';

interface PendingSync {
  done: Promise<void>;
  resolve(): void;
  reject(error: unknown): void;
}

/** How long the bus's listeners may block the reader, in milliseconds, before subscribers are told that it is behind. */
const STALL_AFTER = 2000;

export const detached = (): RailError => new RailError('CLOSED', 'The change feed is not attached');

export class ChangeSubscribers {
  /** Shared by the `sync` calls made since the current span began. That span may predate them, so they need the next. */
  private next: PendingSync | undefined;
  private current: PendingSync[] = [];
  private announcedGap = '';

  constructor(
    private readonly subscribers: ReadonlySet<ChangeSubscriber>,
    private readonly models: readonly TableEvents[],
    private readonly report: (cause: unknown) => void,
  ) {}

  /** Whether a call of `sync` waits for a span to begin. */
  get waiting(): boolean {
    return this.next !== undefined;
  }

  sync(): Promise<void> {
    if (!this.next) {
      const wait = (this.next = {} as PendingSync);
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

  publish({ gap, entries, more }: OutboxPage): void {
    if (gap && gap.key !== this.announcedGap) {
      this.announcedGap = gap.key;
      this.reset(this.models.filter(({ source }) => gap.sources.includes(source)));
    }
    for (const entry of this.subscribers.size ? entries : []) {
      const model = this.models[entry.source];
      if (!model) continue;
      const [before, after] = model.versions(entry);
      this.notifyEach((subscriber) => subscriber.change(model.table.model, entry.xid, before, after));
    }
    if (more) return;
    this.notifyEach((subscriber) => subscriber.settle());
    for (const wait of this.current.splice(0)) wait.resolve();
  }

  reset(models: readonly TableEvents[]): void {
    if (models.length) this.notifyEach((subscriber) => subscriber.reset(models.map(({ table }) => table.model)));
  }

  stall(): void {
    this.notifyEach((subscriber) => subscriber.stall());
  }

  /** Waits for `delivery`. Nothing is read meanwhile, so subscribers are told if it takes long. */
  waitOn<T>(delivery: Promise<T>): Promise<T> {
    if (!this.subscribers.size) return delivery;
    const timer = setTimeout(() => this.stall(), STALL_AFTER);
    return delivery.finally(() => clearTimeout(timer));
  }

  close(): void {
    this.stall();
    this.spanBegins();
    for (const wait of this.current.splice(0)) wait.reject(detached());
  }

  private notifyEach(call: (subscriber: ChangeSubscriber) => void): void {
    for (const subscriber of this.subscribers) {
      try {
        call(subscriber);
      } catch (cause) {
        this.report(cause);
      }
    }
  }
}
