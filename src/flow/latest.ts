import type { EventHandler, Meta } from '../index.js';
import { attempt } from './context.js';
import { hold, Progress, takeFrom, type Choice, type Held } from './wrapper.js';

/** The newest event of this many names is remembered. */
const MAX_NAMES = 16;

/**
 * Hands over the newest event only. The one that it replaces settles at once, so a burst leaves one promise open. If
 * the newest goes with its subscription, the newest of another name takes its place.
 */
export class Latest<T> {
  readonly progress = new Progress();
  /** Oldest first. */
  private readonly held: Held<T>[] = [];

  constructor(private readonly listener: EventHandler<T>) {}

  get waiting(): boolean {
    return this.held.length > 0;
  }

  replace(data: T, meta: Meta): Promise<unknown> {
    const newest = hold(data, meta);
    for (const held of this.held) held.resolve();
    takeFrom(this.held, (held) => held.meta?.event === meta?.event);
    if (this.held.push(newest) > MAX_NAMES) this.held.shift();
    return newest.promise;
  }

  /** `isArriving` says that the event has only just come, so that this is still the emitter's context. */
  deliver(isArriving = false): void {
    const { listener } = this;
    const held = this.held.splice(0).pop();
    if (!held) return;
    const run = isArriving ? attempt : held.context;
    this.progress.add(run(() => listener(held.data, held.meta)).then(held.resolve, held.reject));
  }

  drop(pick: Choice<T>): T[] {
    const newest = this.held[this.held.length - 1];
    if (!newest || !takeFrom(this.held, pick).includes(newest)) return [];
    const successor = this.held[this.held.length - 1];
    // The successor's own promise has settled, so its failure is reported through this one.
    if (successor) Object.assign(successor, { resolve: () => newest.resolve(), reject: newest.reject });
    else newest.resolve();
    return [newest.data];
  }
}
