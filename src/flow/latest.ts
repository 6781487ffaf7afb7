import type { EventHandler, Meta } from '../index.js';
import { attempt, hold, Progress, type Held } from './wrapper.js';

/** Holds the newest event only. The one that it replaces settles at once, so a burst leaves one promise open. */
export class Latest<T> {
  readonly progress = new Progress();
  private held: Held<T> | undefined;

  constructor(private readonly listener: EventHandler<T>) {}

  get waiting(): boolean {
    return this.held !== undefined;
  }

  replace(data: T, meta: Meta): Promise<unknown> {
    this.held?.resolve();
    return (this.held = hold(data, meta)).promise;
  }

  deliver(): void {
    const { held, listener } = this;
    if (!held) return;
    this.held = undefined;
    this.progress.add(attempt(() => listener(held.data, held.meta)).then(held.resolve, held.reject));
  }

  drop(): T[] {
    const { held } = this;
    this.held = undefined;
    held?.resolve();
    return held ? [held.data] : [];
  }
}
