import type { DataOf, RailModule } from '../index.js';

export interface Timing {
  /** Milliseconds between runs. */
  every?: number;
  /** A cron expression of five fields, or six with seconds first. */
  cron?: string;
  /** Runs the job once, at a Date, epoch milliseconds or ISO 8601 text. A time in the past runs at once. */
  at?: Date | number | string;
  /** The IANA zone of `cron`, or of `at` text without an offset. Default: the system's. */
  timezone?: string;
  /** Also run as soon as the scheduler is attached, or the job is added. Default `false`. */
  runOnStart?: boolean;
}

type OneTiming =
  | { every: number; cron?: never; at?: never }
  | { cron: string; every?: never; at?: never }
  | { at: Date | number | string; every?: never; cron?: never };

/** `data` is optional only if the event's type allows that. It can be a function, which is called for each run. */
type DataField<Data> =
  Record<never, never> extends Data
    ? { data?: Data | (() => Data) }
    : undefined extends Data
      ? { data?: Data | (() => Data) }
      : { data: Data | (() => Data) };

type Emission<Events> = 0 extends 1 & Events
  ? { event: string; data?: unknown }
  : { [Name in keyof Events & string]: { event: Name } & DataField<DataOf<Events[Name]>> }[keyof Events & string];

/** What to emit, and when: exactly one of `every`, `cron` and `at`. */
export type Job<Events extends object = any> = Timing & OneTiming & Emission<Events>;

export type JobChanges<Events extends object = any> = Timing & Partial<Emission<Events>>;

export interface JobRun {
  job: string;
  event: string;
  /**
   * `'failed'` means that a listener, middleware or the `data` function threw. `'skipped'` means that the previous run
   * had not finished.
   */
  status: 'ok' | 'failed' | 'skipped';
  /** Epoch milliseconds. */
  startedAt: number;
  /** Milliseconds until every listener had finished. */
  duration: number;
  /** The error messages of a failed run. */
  error: string | null;
}

export interface JobStatus extends Timing {
  name: string;
  event: string;
  data?: unknown;
  /** `null` while the scheduler is not attached. */
  nextRun: Date | null;
  /** The last run that was not skipped. */
  lastRun: JobRun | null;
  running: boolean;
}

export interface SchedulerOptions {
  /** The module's name. Default `'scheduler'`. */
  name?: string;
  /** How many runs the history keeps, across all jobs. Default 1000. */
  history?: number;
}

export interface Scheduler<Events extends object = any> extends RailModule<any> {
  /** Adds a job. A bad expression, zone or date throws `INVALID_SCHEDULE`. */
  add(name: string, job: Job<Events>): void;
  /** Changes the given fields. A new `every`, `cron` or `at` replaces the old timing. */
  update(name: string, changes: JobChanges<Events>): void;
  /** Removes a job, and returns whether it existed. A run in progress continues. */
  remove(name: string): boolean;
  /** The jobs, in the order in which they were added. */
  list(): JobStatus[];
  /** Runs a job now, without moving its next run. Resolves when its listeners have finished. */
  run(name: string): Promise<JobRun>;
  /** The latest runs of one job, or of all, in the order in which they ended. */
  history(name?: string): JobRun[];
}
