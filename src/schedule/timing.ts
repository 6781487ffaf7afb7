/** Checks a job and works out when it runs. Croner does the calendar arithmetic and sets no timer. */
import { Cron } from 'croner';
import { RailError } from '../index.js';
import { checkKeys } from '../util/option-checks.js';
import type { Job } from './types.js';

/** Times are epoch milliseconds; `undefined` means never. */
export interface JobSchedule {
  first(now: number): number | undefined;
  /** Returns the next run after the one that was `due`, skipping any that are already past at `now`. */
  after(due: number, now: number): number | undefined;
}

export const TIMINGS = ['every', 'cron', 'at'] as const;
export const JOB_KEYS = [...TIMINGS, 'timezone', 'runOnStart', 'event', 'data'];

const ISO_TIME = /^(\d{4}-\d\d-(\d\d))(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?$/;

function ensure(valid: unknown, problem: string): asserts valid {
  if (!valid) throw new Error(problem);
}

function checkZone(timeZone: string): void {
  try {
    new Intl.DateTimeFormat('en', { timeZone });
  } catch {
    throw new Error(`'${timeZone}' is not a time zone. Use an IANA name such as 'Europe/Paris'`);
  }
}

function intervalSchedule(every: number): JobSchedule {
  ensure(Number.isFinite(every) && every >= 1, `'every' must be a number of milliseconds, 1 or more`);
  return {
    first: (now) => now + every,
    // Intervals count from the due time, so that late timers cause no drift.
    after: (due, now) => due + every * (Math.floor((now - due) / every) + 1),
  };
}

function cronSchedule(expression: string, timezone: string | undefined): JobSchedule {
  // Croner would parse text that contains a colon as a date.
  ensure(typeof expression === 'string' && !expression.includes(':'), `'cron' must be a cron expression`);
  let cron: Cron;
  try {
    // By default, a list such as '30 2,14 * * *' would lose or double a run when the clocks change.
    cron = new Cron(expression, { timezone, fixedTimeRule: 'no-wildcard' });
  } catch (cause) {
    const reason = (cause as Error).message.replace('CronPattern: ', '');
    throw Object.assign(new Error(`'${expression}' is not a cron expression: ${reason}`), { cause });
  }
  const first = (now: number): number | undefined => cron.nextRun(new Date(now))?.getTime();
  ensure(first(Date.now()) !== undefined, `'${expression}' matches no future date`);
  return { first, after: (_due, now) => first(now) };
}

/** Accepts only valid ISO 8601, because engines guess at other formats and turn 30 February into a day in March. */
function parseTime(text: string, timezone: string | undefined): number {
  const [, date, day, offset] = ISO_TIME.exec(text) ?? [];
  const iso = text === date ? `${date}T00:00` : text.replace(' ', 'T');
  if (!date || new Date(date).getUTCDate() !== Number(day) || isNaN(Date.parse(iso))) return NaN;
  if (offset || !timezone) return Date.parse(iso);
  // Croner counts in whole seconds.
  return (
    new Cron(iso.replace(/\.\d+$/, ''), { timezone }).getOnce()!.getTime() + new Date(`${iso}Z`).getUTCMilliseconds()
  );
}

function oneTimeSchedule(at: Date | number | string, timezone: string | undefined): JobSchedule {
  const isTime = typeof at === 'number' || Object.prototype.toString.call(at) === '[object Date]';
  const time = typeof at === 'string' ? parseTime(at, timezone) : isTime ? new Date(at).getTime() : NaN;
  ensure(!isNaN(time), `'at' must be a date, epoch milliseconds or text like '2030-01-31T09:00', got '${String(at)}'`);
  return { first: () => time, after: () => undefined };
}

export function scheduleOf(name: string, job: Job): JobSchedule {
  try {
    checkKeys(job, JOB_KEYS);
    const { every, cron, at, timezone, event, runOnStart = false } = job;
    ensure(typeof event === 'string', `'event' must be the name of the event to emit`);
    ensure(typeof runOnStart === 'boolean', `'runOnStart' must be a boolean`);
    ensure(TIMINGS.filter((key) => job[key] !== undefined).length === 1, `Give one of 'every', 'cron' and 'at'`);
    if (timezone !== undefined) checkZone(timezone);
    if (cron !== undefined) return cronSchedule(cron, timezone);
    if (every !== undefined) return intervalSchedule(every);
    ensure(!runOnStart, `A job with 'at' runs once, so it cannot have 'runOnStart'`);
    return oneTimeSchedule(at!, timezone);
  } catch (cause) {
    throw new RailError('INVALID_SCHEDULE', `Job '${name}': ${(cause as Error).message}`, { job: name, cause });
  }
}
