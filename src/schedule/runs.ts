import type { Rail } from '../index.js';
import { emitAsyncWith } from '../internal/emit-with-context.js';
import type { Job, JobRun } from './types.js';

/** Runs jobs, one run of each at a time, and remembers how the latest went. */
export class Runs {
  /** By name, so that a job that is replaced in mid-run does not overlap with itself. */
  readonly active = new Set<string>();
  private readonly log: JobRun[] = [];

  constructor(
    private readonly module: string,
    private readonly capacity: number,
  ) {}

  /** Never rejects: a failure is in the result, and in `rail.error`. */
  async start(rail: Rail, name: string, job: Job): Promise<JobRun> {
    const startedAt = Date.now();
    const end = (status: JobRun['status'], error: string | null = null): JobRun => {
      const run = {
        job: name,
        event: job.event,
        status,
        startedAt,
        duration: Math.max(0, Date.now() - startedAt),
        error,
      };
      if (this.log.push({ ...run }) > this.capacity) this.log.shift();
      return run;
    };
    if (this.active.has(name)) return end('skipped');

    this.active.add(name);
    const errors = await this.emit(rail, name, job);
    this.active.delete(name);
    return errors.length ? end('failed', errors.join('; ')) : end('ok');
  }

  history(name?: string): JobRun[] {
    return this.log.filter(({ job }) => name === undefined || job === name).map((run) => ({ ...run }));
  }

  /** Returns the messages of what failed. */
  private async emit(rail: Rail, name: string, { event, data }: Job): Promise<string[]> {
    try {
      const context = { origin: this.module, job: name };
      const results = await emitAsyncWith(rail, event, typeof data === 'function' ? data() : data, context);
      return results.flatMap(({ error }) => error ?? []);
    } catch (cause) {
      // The bus reports listeners' failures itself. This one is the data function's or a middleware's.
      rail.reportError(this.module, event, cause);
      return [cause instanceof Error ? cause.message : String(cause)];
    }
  }
}
