import { RailError, type Rail } from '../index.js';
import { checkKeys, checkOption, checkWhole } from '../util/option-checks.js';
import { WallClockTimer } from './wall-clock-timer.js';
import { JOB_KEYS, scheduleOf, TIMINGS, type JobSchedule } from './timing.js';
import { JobRunner } from './runs.js';
import type { Job, JobChanges, JobRun, Scheduler, SchedulerOptions } from './types.js';

interface ScheduledJob {
  name: string;
  job: Job;
  schedule: JobSchedule;
  timer: WallClockTimer;
  /** The job has `runOnStart`, and that run has not happened yet. */
  starting: boolean;
  lastRun: JobRun | null;
}

/** Keeps TypeScript from inferring the event map from the jobs that it should check. */
type NoInference<T> = [T][T extends unknown ? 0 : never];

function merge(job: Job, changes: JobChanges): Job {
  const merged = { ...job };
  if (TIMINGS.some((key) => changes[key] !== undefined)) for (const key of TIMINGS) delete merged[key];
  return { ...merged, ...changes } as Job;
}

/**
 * Returns a module whose named jobs emit events: at an interval (`every`), on a `cron` schedule, or once (`at`).
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { scheduler } from 'rail-bus/schedule';
 *
 * const rail = new Rail().attach(scheduler({ nightly: { cron: '0 3 * * *', event: 'report.due' } }));
 * rail.on('report.due', () => console.log('Building the report'));
 * ```
 */
export function scheduler<Events extends object = any>(
  jobs?: Record<string, Job<NoInference<Events>>>,
  options?: SchedulerOptions,
): Scheduler<Events>;
export function scheduler(jobs: Record<string, Job> = {}, options: SchedulerOptions = {}): Scheduler {
  checkOption(jobs && typeof jobs === 'object' && !Array.isArray(jobs), 'jobs', 'an object of jobs by name');
  checkKeys(options, ['name', 'history']);
  const { name: module = 'scheduler', history = 1000 } = options;
  checkWhole(history, 'history', 0);

  const entries = new Map<string, ScheduledJob>();
  const runs = new JobRunner(module, history);
  let rail: Rail | undefined;

  function find(name: string): ScheduledJob {
    const entry = entries.get(name);
    if (entry) return entry;
    throw new RailError('UNKNOWN_JOB', `There is no job '${name}'. list() shows those that there are`);
  }

  async function run(entry: ScheduledJob): Promise<JobRun> {
    if (!rail) throw new RailError('NOT_ATTACHED', `Attach '${module}' to a bus before running '${entry.name}'`);
    const result = await runs.start(rail, entry.name, entry.job);
    if (result.status !== 'skipped') entry.lastRun = { ...result };
    return result;
  }

  /** A `runOnStart` run also goes through the timer, so that modules attached right after the scheduler receive it. */
  function startTimer({ timer, schedule, job, starting }: ScheduledJob): void {
    if (rail) timer.set(starting ? Date.now() : schedule.first(Date.now()), job.every);
  }

  function onDue(entry: ScheduledJob, due: number): void {
    const next = entry.schedule.after(due, Date.now());
    entry.starting = false;
    // The next run is scheduled first, because this run's listeners may update or remove the job.
    if (next === undefined) entries.delete(entry.name);
    else entry.timer.set(next, entry.job.every);
    void run(entry);
  }

  function add(name: string, job: Job): void {
    checkOption(typeof name === 'string' && name, 'name', 'a string that is not empty');
    if (entries.has(name)) throw new RailError('DUPLICATE_JOB', `There is already a job '${name}'. Use update()`);
    const schedule = scheduleOf(name, job);
    const timer = new WallClockTimer((due) => onDue(entry, due));
    const entry: ScheduledJob = { name, job: { ...job }, schedule, timer, starting: !!job.runOnStart, lastRun: null };
    entries.set(name, entry);
    startTimer(entry);
  }

  for (const [name, job] of Object.entries(jobs)) add(name, job);

  return {
    name: module,
    connect(bus) {
      if (rail) throw new RailError('ALREADY_ATTACHED', `'${module}' is attached to another bus`);
      rail = bus;
      for (const entry of entries.values()) {
        entry.starting = !!entry.job.runOnStart;
        startTimer(entry);
      }
    },
    disconnect() {
      rail = undefined;
      for (const { timer } of entries.values()) timer.clear();
    },
    add,
    update(name, changes) {
      const entry = find(name);
      checkKeys(changes, JOB_KEYS);
      const { job: before } = entry;
      const job = merge(before, changes);
      entry.schedule = scheduleOf(name, job);
      entry.job = job;
      entry.starting &&= !!job.runOnStart;
      const retimed = [...TIMINGS, 'timezone' as const].some((key) => job[key] !== before[key]);
      // A new `at` always resets the timer, because it may be the same Date object with a changed time.
      if (retimed || changes.at !== undefined) startTimer(entry);
    },
    remove(name) {
      entries.get(name)?.timer.clear();
      return entries.delete(name);
    },
    list: () =>
      [...entries.values()].map(({ name, job, timer, lastRun }) => ({
        name,
        ...job,
        nextRun: timer.due === undefined ? null : new Date(timer.due),
        lastRun: lastRun && { ...lastRun },
        running: runs.active.has(name),
      })),
    run: async (name) => run(find(name)),
    history: (name) => runs.history(name),
  };
}
