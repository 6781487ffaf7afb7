import { RailError, type Rail } from '../index.js';
import { checkKeys, checkOption, checkWhole } from '../util/option-checks.js';
import { WallClockTimer } from './wall-clock-timer.js';
import { JOB_KEYS, planOf, TIMINGS, type Plan } from './timing.js';
import { Runs } from './runs.js';
import type { Job, JobChanges, JobRun, Scheduler, SchedulerOptions } from './types.js';

interface Entry {
  name: string;
  job: Job;
  plan: Plan;
  alarm: WallClockTimer;
  /** Its run at start is still to come. */
  starting: boolean;
  lastRun: JobRun | null;
}

/** Keeps TypeScript from inferring the event map from the jobs that it should check. */
type Given<T> = [T][T extends unknown ? 0 : never];

function merge(job: Job, changes: JobChanges): Job {
  const merged = { ...job };
  if (TIMINGS.some((key) => changes[key] !== undefined)) for (const key of TIMINGS) delete merged[key];
  return { ...merged, ...changes } as Job;
}

/** A module whose named jobs emit events: `every` so many milliseconds, by `cron`, or once `at` a time. */
export function scheduler<Events extends object = any>(
  jobs?: Record<string, Job<Given<Events>>>,
  options?: SchedulerOptions,
): Scheduler<Events>;
export function scheduler(jobs: Record<string, Job> = {}, options: SchedulerOptions = {}): Scheduler {
  checkOption(jobs && typeof jobs === 'object' && !Array.isArray(jobs), 'jobs', 'an object of jobs by name');
  checkKeys(options, ['name', 'history']);
  const { name: module = 'scheduler', history = 1000 } = options;
  checkWhole(history, 'history', 0);

  const entries = new Map<string, Entry>();
  const runs = new Runs(module, history);
  let rail: Rail | undefined;

  function find(name: string): Entry {
    const entry = entries.get(name);
    if (entry) return entry;
    throw new RailError('UNKNOWN_JOB', `There is no job '${name}'. list() shows those that there are`);
  }

  async function run(entry: Entry): Promise<JobRun> {
    if (!rail) throw new RailError('NOT_ATTACHED', `Attach '${module}' to a bus before running '${entry.name}'`);
    const result = await runs.start(rail, entry.name, entry.job);
    if (result.status !== 'skipped') entry.lastRun = { ...result };
    return result;
  }

  /** A run at start waits for a timer too, so that modules attached right after the scheduler hear it. */
  function arm({ alarm, plan, job, starting }: Entry): void {
    if (rail) alarm.set(starting ? Date.now() : plan.first(Date.now()), job.every);
  }

  function ring(entry: Entry, due: number): void {
    const next = entry.plan.after(due, Date.now());
    entry.starting = false;
    // Before the run, whose listeners may update or remove the job.
    if (next === undefined) entries.delete(entry.name);
    else entry.alarm.set(next, entry.job.every);
    void run(entry);
  }

  function add(name: string, job: Job): void {
    checkOption(typeof name === 'string' && name, 'name', 'a string that is not empty');
    if (entries.has(name)) throw new RailError('DUPLICATE_JOB', `There is already a job '${name}'. Use update()`);
    const plan = planOf(name, job);
    const alarm = new WallClockTimer((due) => ring(entry, due));
    const entry: Entry = { name, job: { ...job }, plan, alarm, starting: !!job.runOnStart, lastRun: null };
    entries.set(name, entry);
    arm(entry);
  }

  for (const [name, job] of Object.entries(jobs)) add(name, job);

  return {
    name: module,
    connect(bus) {
      if (rail) throw new RailError('ALREADY_ATTACHED', `'${module}' is attached to another bus`);
      rail = bus;
      for (const entry of entries.values()) {
        entry.starting = !!entry.job.runOnStart;
        arm(entry);
      }
    },
    disconnect() {
      rail = undefined;
      for (const { alarm } of entries.values()) alarm.clear();
    },
    add,
    update(name, changes) {
      const entry = find(name);
      checkKeys(changes, JOB_KEYS);
      const { job: before } = entry;
      const job = merge(before, changes);
      entry.plan = planOf(name, job);
      entry.job = job;
      entry.starting &&= !!job.runOnStart;
      const retimed = [...TIMINGS, 'timezone' as const].some((key) => job[key] !== before[key]);
      // The same date object may have been changed since.
      if (retimed || changes.at !== undefined) arm(entry);
    },
    remove(name) {
      entries.get(name)?.alarm.clear();
      return entries.delete(name);
    },
    list: () =>
      [...entries.values()].map(({ name, job, alarm, lastRun }) => ({
        name,
        ...job,
        nextRun: alarm.due === undefined ? null : new Date(alarm.due),
        lastRun: lastRun && { ...lastRun },
        running: runs.active.has(name),
      })),
    run: async (name) => run(find(name)),
    history: (name) => runs.history(name),
  };
}
