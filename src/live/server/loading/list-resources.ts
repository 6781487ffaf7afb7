/**
 * What all the lists of one module share: slots for database loads, slots for the application's callbacks, and memory.
 */
import { RailError } from '../../../index.js';
import { withTimeout } from '../../../util/time.js';
import type { ListLimits } from '../limits.js';
import { FairScheduler } from './fair-scheduler.js';
import { ListMemory, type Reclaimable } from './list-memory.js';

export interface WhereCall<Result> {
  /** It never settles if the call is withdrawn. */
  result: Promise<Result>;
  /** Withdraws the call, unless it has started. */
  cancel(): void;
}

export class ListResources {
  readonly memory: ListMemory;
  readonly loads: FairScheduler;
  loadCount = 0;
  private readonly whereCalls: FairScheduler;

  /** `maxReads` returns how many loads the sources' connection pools allow at once. */
  constructor(
    readonly limits: ListLimits,
    maxReads: () => number,
  ) {
    const slots = (): number => Math.min(limits.loads, maxReads());
    this.memory = new ListMemory(limits);
    this.loads = new FairScheduler({
      total: slots,
      // One user's slow loads leave a slot for the others, where there is one to spare.
      perUser: () => (slots() > 2 ? slots() - 1 : slots()),
    });
    this.whereCalls = new FairScheduler({
      total: () => limits.whereCalls,
      perUser: () => Math.min(limits.lists, Math.ceil(limits.whereCalls / 2)),
    });
  }

  /** Settles as `work` does, unless that takes longer than `loadTime`. */
  inTime<Result>(work: Promise<Result>, subject: string): Promise<Result> {
    const { loadTime } = this.limits;
    return withTimeout(work, loadTime, () => {
      throw new RailError('TIMEOUT', `${subject} took more than ${loadTime} ms`);
    });
  }

  /**
   * Runs `work`, which calls a list's `where` or `watch`, when a slot is free. It counts until it ends, even if it has
   * timed out or its list has closed. A rerun that a write caused is also paced like a load, since it usually reads the
   * database.
   */
  callWhere<Result>(list: string, user: string, isRerun: boolean, work: () => Promise<Result>): WhereCall<Result> {
    let cancel!: () => void;
    const result = new Promise<Result>((resolve) => {
      const start = (end: () => void): Promise<Result> => {
        const call = work();
        const timed = this.inTime(call, `The where or watch of list '${list}'`);
        call.then(end, end);
        resolve(timed);
        return timed;
      };
      const run = (): Promise<void> =>
        new Promise((end) => {
          if (isRerun) this.loads.enqueue(user, { run: () => start(end), rerunOf: list });
          else void start(end);
        });
      cancel = this.whereCalls.enqueue(user, { run });
    });
    return { result, cancel };
  }

  /** Calls `drop` after `idleTime`, or sooner to make room. Returns a function that prevents it. */
  keepIdle(user: string, drop: () => void): () => void {
    const { idle } = this.memory;
    const cancel = (): void => {
      clearTimeout(timer);
      idle.delete(entry);
    };
    const entry: Reclaimable = {
      user,
      reclaim() {
        cancel();
        drop();
      },
    };
    const timer = setTimeout(entry.reclaim, this.limits.idleTime);
    if (idle.add(entry).size > this.limits.idleLists) idle.values().next().value!.reclaim();
    return cancel;
  }
}
