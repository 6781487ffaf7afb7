/** Runs a limited number of jobs at once, and lets their users take turns. */
import { now } from '../../../util/time.js';

export interface ScheduledJob {
  /** The job keeps its slot until the promise settles. */
  run(): Promise<unknown>;
  /** Whether writes to the database caused it. Nothing else bounds how often such jobs come, so they are paced. */
  isPaced?: boolean;
}

export interface SchedulerLimits {
  /** How many jobs may run at once. */
  total(): number;
  /** How many of them may belong to one user. */
  perUser(): number;
  /** How many paced jobs may run at once for longer than a burst. */
  pace: number;
}

/** After a quiet time, paced jobs may run beyond `pace` for this many milliseconds' worth of it. */
const BURST = 100;

/** The longest that slow paced jobs keep the others from starting beside them, in milliseconds. */
const MAX_DEBT = 500;

/** Each user's jobs, with the users in the order of their turns. */
type Lane = Map<string, Set<ScheduledJob>>;

export class FairScheduler {
  private readonly unpaced: Lane = new Map();
  private readonly paced: Lane = new Map();
  private readonly runningByUser = new Map<string, number>();
  private running = 0;
  private runningPaced = 0;
  private wasLastPaced = false;
  /** The milliseconds of running time that paced jobs may still use. While it is negative, they keep to `pace`. */
  private credit = 0;
  private creditAt = -Infinity;
  private timer: ReturnType<typeof setTimeout> | undefined;
  private isStartDue = false;

  constructor(private readonly limits: SchedulerLimits) {}

  /** Returns a function that withdraws the job, unless it has started. */
  enqueue(user: string, job: ScheduledJob): () => void {
    const lane = job.isPaced ? this.paced : this.unpaced;
    const queue = lane.get(user) ?? new Set();
    lane.set(user, queue.add(job));
    // Not at once, so that one load answers all the changes that arrive together.
    if (!this.isStartDue) setImmediate(() => this.startJobs());
    this.isStartDue = true;
    return () => {
      if (queue.delete(job) && !queue.size) lane.delete(user);
      if (!this.paced.size) this.stopTimer();
    };
  }

  private startJobs(): void {
    this.isStartDue = false;
    while (this.running < this.limits.total()) {
      // The lanes alternate, so that neither can starve the other.
      const hasStarted = this.wasLastPaced
        ? this.startFrom(this.unpaced) || this.startPaced()
        : this.startPaced() || this.startFrom(this.unpaced);
      if (!hasStarted) return;
    }
  }

  private startPaced(): boolean {
    if (!this.paced.size) return false;
    this.accrueCredit();
    // Fewer at once is better than a pause: jobs that compete for a processor each take longer, and would pay for that.
    if (this.credit >= 0 || this.runningPaced < this.limits.pace) return this.startFrom(this.paced);
    this.timer ??= setTimeout(() => {
      this.stopTimer();
      this.startJobs();
    }, -this.credit / this.limits.pace);
    return false;
  }

  private startFrom(lane: Lane): boolean {
    for (const [user, queue] of lane) {
      if ((this.runningByUser.get(user) ?? 0) >= this.limits.perUser()) continue;
      const job: ScheduledJob = queue.values().next().value!;
      queue.delete(job);
      lane.delete(user);
      if (queue.size) lane.set(user, queue);
      void this.run(user, job);
      return true;
    }
    return false;
  }

  private async run(user: string, job: ScheduledJob): Promise<void> {
    const started = now();
    this.wasLastPaced = !!job.isPaced;
    this.count(user, 1);
    if (job.isPaced) this.runningPaced++;
    await Promise.allSettled([job.run()]);
    this.count(user, -1);
    if (job.isPaced) {
      this.runningPaced--;
      this.accrueCredit();
      this.credit = Math.max(this.credit - (now() - started), -MAX_DEBT * this.limits.pace);
      // The jobs have kept up with the writes, so the next ones may run side by side again.
      if (!this.runningPaced && !this.paced.size) this.credit = BURST * this.limits.pace;
    }
    this.startJobs();
  }

  private count(user: string, change: number): void {
    const count = (this.runningByUser.get(user) ?? 0) + change;
    this.running += change;
    if (count) this.runningByUser.set(user, count);
    else this.runningByUser.delete(user);
  }

  private accrueCredit(): void {
    const { pace } = this.limits;
    const time = now();
    this.credit = Math.min(BURST * pace, this.credit + (time - this.creditAt) * pace);
    this.creditAt = time;
  }

  private stopTimer(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }
}
