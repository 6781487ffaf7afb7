/**
 * Limits how many reruns run side by side under constant writes. Reruns that slow each other down are competing for a
 * processor or a disk, and so they slow the application down too. Reruns that only wait for a distant database do not,
 * and holding those back would make lists late for nothing.
 */
import { now } from '../../../util/time.js';

/** The time that reruns may lose to each other, in milliseconds for each millisecond that passes. */
const ALLOWED_LOSS = 0.25;

/** How much of that time can be saved up or owed, in milliseconds. */
const MAX_CREDIT = 50;
const MAX_DEBT = 125;

/** A list's usual time rises by at most this factor at each run, so that one slow run does not set it. */
const MAX_RISE = 1.1;

export class RerunPacer {
  private running = 0;
  private starts = 0;
  private credit = MAX_CREDIT;
  private creditAt = now();
  /** For each list, the milliseconds that a rerun takes when it runs alone. */
  private readonly usualTimes = new Map<string, number>();

  /** Milliseconds until another rerun may start. One may always run. */
  get delay(): number {
    return this.running ? Math.max(0, -this.currentCredit() / ALLOWED_LOSS) : 0;
  }

  /** Returns a function to call when the rerun has ended. `hasBacklog` says whether others are waiting then. */
  start(list: string): (hasBacklog: boolean) => void {
    const started = now();
    const number = ++this.starts;
    const startedAlone = ++this.running === 1;
    return (hasBacklog) => {
      const time = now() - started;
      const usual = this.usualTimes.get(list);
      this.running--;
      if (startedAlone && number === this.starts) {
        this.usualTimes.set(list, Math.min(time, usual ? usual * MAX_RISE : time));
      } else {
        this.credit = Math.max(-MAX_DEBT, this.currentCredit() - Math.max(0, time - (usual ?? 0)));
      }
      // The reruns have kept up with the writes, so the next ones may run side by side again.
      if (!this.running && !hasBacklog) this.credit = MAX_CREDIT;
    };
  }

  private currentCredit(): number {
    const time = now();
    this.credit = Math.min(MAX_CREDIT, this.credit + (time - this.creditAt) * ALLOWED_LOSS);
    this.creditAt = time;
    return this.credit;
  }
}
