/** Runs a limited number of jobs at once, and serves their users round-robin. */
import { RerunPacer } from './rerun-pacer.js';

export interface ScheduledJob {
  /** The job keeps its slot until the promise settles. */
  run(): Promise<unknown>;
  /** The list's name, if writes to the database caused the job. Nothing bounds how often those come, so they are paced. */
  rerunOf?: string | undefined;
}

export interface SchedulerLimits {
  /** How many jobs may run at once. */
  total(): number;
  /** How many of them may belong to one user. */
  perUser(): number;
}

/** Each user's jobs, with the users in the order of their turns. */
type Lane = Map<string, Set<ScheduledJob>>;

export class FairScheduler {
  private readonly unpaced: Lane = new Map();
  private readonly paced: Lane = new Map();
  private readonly runningByUser = new Map<string, number>();
  private running = 0;
  private wasLastPaced = false;
  private readonly pacer = new RerunPacer();
  private timer: ReturnType<typeof setTimeout> | undefined;
  private isStartDue = false;

  constructor(private readonly limits: SchedulerLimits) {}

  /** Returns a function that withdraws the job, unless it has started. */
  enqueue(user: string, job: ScheduledJob): () => void {
    const lane = job.rerunOf === undefined ? this.unpaced : this.paced;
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
    const { delay } = this.pacer;
    if (!delay) return this.startFrom(this.paced);
    this.timer ??= setTimeout(() => {
      this.stopTimer();
      this.startJobs();
    }, delay);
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
    const endRerun = job.rerunOf === undefined ? undefined : this.pacer.start(job.rerunOf);
    this.wasLastPaced = !!endRerun;
    this.count(user, 1);
    await Promise.allSettled([job.run()]);
    this.count(user, -1);
    endRerun?.(this.paced.size > 0);
    this.startJobs();
  }

  private count(user: string, change: number): void {
    const count = (this.runningByUser.get(user) ?? 0) + change;
    this.running += change;
    if (count) this.runningByUser.set(user, count);
    else this.runningByUser.delete(user);
  }

  private stopTimer(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }
}
