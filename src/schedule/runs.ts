import type { Rail } from '../index.js';
import { emitAsyncWith } from '../internal/emit-with-context.js';
import type { Job, JobRun } from './types.js';

/** Runs jobs without letting a job overlap with itself, and keeps a history of the latest runs. */
export class JobRunner {
  /** The running jobs. They are tracked by name, so that a replaced job does not overlap with its predecessor's run. */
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

  /** Emits the job's event, and returns the error messages of any failures. */
  private async emit(rail: Rail, name: string, { event, data }: Job): Promise<string[]> {
    try {
      const context = { origin: this.module, job: name };
      const results = await emitAsyncWith(rail, event, typeof data === 'function' ? data() : data, context);
      return results.flatMap(({ error }) => error ?? []);
    } catch (cause) {
      // The bus reports listeners' failures itself. This error came from the `data` function or from middleware.
      rail.reportError(this.module, event, cause);
      return [cause instanceof Error ? cause.message : String(cause)];
    }
  }
}
