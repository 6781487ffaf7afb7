import type { EventHandler, Meta } from '../index.js';
import { callAsync } from './context.js';
import { createPendingEvent, RunningCalls, takeFrom, type EventSelector, type PendingEvent } from './wrapper.js';

/** How many event names have their newest event remembered. */
const MAX_NAMES = 16;

/**
 * Delivers only the newest event, for `debounce` and `throttle`. The promise of a replaced event resolves at once, so a
 * burst leaves one promise pending.
 *
 * One wrapper can be subscribed to several names. If the subscription of the newest event ends, the newest event of
 * another name is delivered instead.
 */
export class LatestEvent<T> {
  readonly progress = new RunningCalls();
  /** Oldest first. */
  private readonly pending: PendingEvent<T>[] = [];

  constructor(private readonly listener: EventHandler<T>) {}

  get waiting(): boolean {
    return this.pending.length > 0;
  }

  replace(data: T, meta: Meta): Promise<unknown> {
    const newest = createPendingEvent(data, meta);
    for (const pending of this.pending) pending.resolve();
    takeFrom(this.pending, (pending) => pending.meta?.event === meta?.event);
    if (this.pending.push(newest) > MAX_NAMES) this.pending.shift();
    return newest.promise;
  }

  /** `isArriving` means that the emit is still on the stack, so its async context need not be restored. */
  deliver(isArriving = false): void {
    const { listener } = this;
    const pending = this.pending.splice(0).pop();
    if (!pending) return;
    const run = isArriving ? callAsync : pending.context;
    this.progress.add(run(() => listener(pending.data, pending.meta)).then(pending.resolve, pending.reject));
  }

  drop(pick: EventSelector<T>): T[] {
    const newest = this.pending[this.pending.length - 1];
    if (!newest || !takeFrom(this.pending, pick).includes(newest)) return [];
    const successor = this.pending[this.pending.length - 1];
    // The successor's own promise has already resolved, so a failure is reported through the dropped event's promise.
    if (successor) Object.assign(successor, { resolve: () => newest.resolve(), reject: newest.reject });
    else newest.resolve();
    return [newest.data];
  }
}
