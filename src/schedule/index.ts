export { scheduler } from './scheduler.js';
export type { Job, JobChanges, JobRun, JobStatus, Scheduler, SchedulerOptions } from './types.js';
