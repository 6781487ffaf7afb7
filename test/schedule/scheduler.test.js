import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { Rail } from '../../src/index.js';
import { scheduler } from '../../src/schedule/index.js';

const START = Date.parse('2030-01-01T00:00Z');
const HOUR = 3_600_000;
const DAY = 24 * HOUR;

beforeEach(() => void vi.useFakeTimers({ now: START }));
afterEach(() => void vi.useRealTimers());

const pass = (milliseconds) => vi.advanceTimersByTimeAsync(milliseconds);
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const withCode = (code) => expect.objectContaining({ code });

/** `ticks` gets the milliseconds since START of each `tick` event. */
function start(definitions, options) {
  const jobs = scheduler(definitions, options);
  const rail = new Rail().attach(jobs);
  const ticks = [];
  const errors = [];
  rail.on('tick', () => void ticks.push(Date.now() - START));
  rail.on('rail.error', (error) => void errors.push(error));
  return { rail, jobs, ticks, errors };
}

describe('every', () => {
  test('emits its data at each interval, and names the job in meta', async () => {
    const { rail, ticks } = start({ beat: { every: 100, event: 'tick', data: { n: 1 } } });
    const listener = vi.fn();
    rail.on('tick', listener);
    await pass(350);
    expect(ticks).toEqual([100, 200, 300]);
    expect(listener.mock.lastCall).toMatchObject([{ n: 1 }, { origin: 'scheduler', job: 'beat' }]);
  });

  test('runs that a sleeping machine missed become one, and later runs stay on schedule', async () => {
    const { ticks } = start({ beat: { every: 100, event: 'tick' } });
    vi.setSystemTime(START + 1030);
    await pass(200);
    expect(ticks).toEqual([1130, 1200]);
  });

  test('setting the clock back does not stall it', async () => {
    const { ticks } = start({ beat: { every: 100, event: 'tick' } });
    vi.setSystemTime(START - DAY);
    await pass(300);
    expect(ticks).toHaveLength(2);
  });
});

describe('cron', () => {
  async function runsFrom(from, duration, cron) {
    vi.setSystemTime(from);
    const { ticks } = start({ job: { cron, timezone: 'America/New_York', event: 'tick' } });
    await pass(duration);
    return ticks.map((tick) => new Date(START + tick).toISOString().slice(5, 16));
  }

  test('local time is kept across a daylight-saving change', async () => {
    expect(await runsFrom('2030-03-09T00:00Z', 2 * DAY, '0 9 * * *')).toEqual(['03-09T14:00', '03-10T13:00']);
  });

  test('a time that the change skips runs once, when the skipped hour ends', async () => {
    expect(await runsFrom('2030-03-10T00:00Z', 2 * DAY, '30 2 * * *')).toEqual(['03-10T07:00', '03-11T06:30']);
  });

  test('a time that the change repeats runs once', async () => {
    expect(await runsFrom('2030-11-03T00:00Z', 2 * DAY, '30 1 * * *')).toEqual(['11-03T05:30', '11-04T06:30']);
  });

  test.for([
    ['30 2,14 * * *', '2030-03-10T00:00Z', ['03-10T07:00', '03-10T18:30']],
    ['30 1,14 * * *', '2030-11-03T00:00Z', ['11-03T05:30', '11-03T19:30']],
  ])('each of the times in %s runs once on the day of a change', async ([cron, from, runs]) => {
    expect(await runsFrom(from, DAY, cron)).toEqual(runs);
  });

  test('an hourly job runs in both of the repeated hours', async () => {
    expect(await runsFrom('2030-11-03T04:30Z', 3 * HOUR, '0 * * * *')).toEqual([
      '11-03T05:00',
      '11-03T06:00',
      '11-03T07:00',
    ]);
  });

  test('six fields start with seconds', async () => {
    const { ticks } = start({ job: { cron: '*/2 * * * * *', event: 'tick' } });
    await pass(5000);
    expect(ticks).toEqual([2000, 4000]);
  });
});

describe('at', () => {
  test.for([
    [{ at: new Date(START + 5) }, 5],
    [{ at: START + 5 }, 5],
    [{ at: '2030-01-01T02:00:00.250+01:00', timezone: 'Asia/Tokyo' }, HOUR + 250],
    [{ at: '2030-01-01 10:00', timezone: 'Asia/Tokyo' }, HOUR],
    [{ at: '2030-01-01T10:00:00.750', timezone: 'Asia/Tokyo' }, HOUR + 750],
    [{ at: '2030-01-01', timezone: 'America/New_York' }, 5 * HOUR],
    [{ at: START - DAY }, 0],
  ])('%j runs once, and is then only in the history', async ([timing, time]) => {
    const { jobs, ticks } = start({ once: { ...timing, event: 'tick' } });
    await pass(6 * HOUR);
    expect(ticks).toEqual([time]);
    expect(jobs.list()).toEqual([]);
    expect(jobs.history('once')).toMatchObject([{ status: 'ok' }]);
    expect(vi.getTimerCount()).toBe(0);
  });
});

test.for([{ at: START + 31 * DAY }, { every: 31 * DAY }, { cron: '0 0 1 2 *', timezone: 'UTC' }])(
  '%j, beyond the 24.8-day timer limit, is neither early nor late',
  (timing) => {
    const { ticks } = start({ far: { ...timing, event: 'tick' } });
    vi.advanceTimersByTime(32 * DAY);
    expect(ticks).toEqual([31 * DAY]);
  },
);

describe('runs', () => {
  test('runOnStart reaches listeners added right after attaching, and jobs added later', async () => {
    const { jobs, ticks } = start({ first: { every: 100, event: 'tick', runOnStart: true } });
    await pass(150);
    jobs.add('second', { cron: '@yearly', timezone: 'UTC', event: 'tick', runOnStart: true });
    await pass(60);
    expect(ticks).toEqual([0, 100, 150, 200]);
  });

  test('a job never overlaps its own last run, and the history says so', async () => {
    const { rail, jobs, ticks } = start({ slow: { every: 100, event: 'tick' } });
    rail.on('tick', () => sleep(150));
    await pass(310);
    expect(ticks).toEqual([100, 300]);
    const run = { job: 'slow', event: 'tick', error: null };
    expect(jobs.history()).toEqual([
      { ...run, status: 'skipped', startedAt: START + 200, duration: 0 },
      { ...run, status: 'ok', startedAt: START + 100, duration: 150 },
    ]);
    expect(jobs.list()).toMatchObject([{ running: true, lastRun: { status: 'ok' } }]);
    jobs.remove('slow');
    jobs.add('slow', { every: 100, event: 'tick' });
    expect(await jobs.run('slow')).toMatchObject({ status: 'skipped' });
  });

  test.for(['listener', 'middleware', 'data'])('a failing %s fails the run once, and the job goes on', async (part) => {
    const fails = vi.fn().mockImplementationOnce(() => {
      throw new Error('broken');
    });
    const { rail, jobs, errors } = start({ job: { every: 100, event: 'tick', data: part === 'data' ? fails : {} } });
    if (part === 'listener') rail.on('tick', fails);
    if (part === 'middleware') rail.use(fails);
    await pass(200);
    expect(jobs.history()).toMatchObject([{ status: 'failed', error: 'broken' }, { status: 'ok' }]);
    expect(errors).toMatchObject([{ event: 'tick', error: 'broken' }]);
  });

  test('run() runs now, with fresh data, and does not move the next run', async () => {
    const { rail, jobs, ticks } = start({ job: { every: 100, event: 'tick', data: () => Date.now() - START } });
    await pass(30);
    expect(await jobs.run('job')).toMatchObject({ job: 'job', status: 'ok' });
    await pass(70);
    expect(ticks).toEqual([30, 100]);
    expect(rail.getHistory(9, 'tick').map(({ data }) => data)).toEqual([30, 100]);
  });

  test('the history keeps the latest runs', async () => {
    const { jobs } = start({ a: { every: 10, event: 'tick' }, b: { every: 95, event: 'tick' } }, { history: 3 });
    await pass(100);
    expect(jobs.history().map(({ startedAt }) => startedAt - START)).toEqual([90, 95, 100]);
    expect(jobs.history('b')).toHaveLength(1);
  });
});

describe('changing jobs', () => {
  test('new data keeps the next run time, and a new timing replaces the old one', async () => {
    const { jobs, ticks } = start({ job: { every: 100, event: 'tick' } });
    await pass(50);
    jobs.update('job', { data: 1 });
    await pass(60);
    jobs.update('job', { cron: '0 9 * * *', timezone: 'Europe/Paris' });
    await pass(1000);
    expect(ticks).toEqual([100]);
    expect(jobs.list()).toEqual([
      {
        name: 'job',
        event: 'tick',
        data: 1,
        cron: '0 9 * * *',
        timezone: 'Europe/Paris',
        nextRun: new Date('2030-01-01T08:00Z'),
        lastRun: jobs.history()[0],
        running: false,
      },
    ]);
  });

  test('a refused update changes nothing', async () => {
    const { jobs, ticks } = start({ job: { every: 100, event: 'tick' } });
    expect(() => jobs.update('job', { cron: 'often' })).toThrow(withCode('INVALID_SCHEDULE'));
    await pass(200);
    expect(ticks).toEqual([100, 200]);
  });

  test('a listener can remove its own job', async () => {
    const { rail, jobs, ticks } = start({ job: { every: 100, event: 'tick' } });
    rail.on('tick', () => jobs.remove('job'));
    await pass(500);
    expect(ticks).toEqual([100]);
    expect(jobs.remove('job')).toBe(false);
    expect(vi.getTimerCount()).toBe(0);
  });

  test.for([
    [{ cron: '61 * * * *' }, /'61 \* \* \* \*' is not a cron expression.*minute/],
    [{ cron: '0 0 30 2 *' }, /matches no future date/],
    [{ cron: '2031-01-01T00:00' }, /cron expression/],
    [{ cron: '@daily', timezone: 'Mars/Olympus' }, /'Mars\/Olympus' is not a time zone/],
    [{ cron: '@daily', timezone: '' }, /not a time zone/],
    [{ cron: '@daily', timeZone: 'UTC' }, /Unknown option 'timeZone'/],
    [{ every: 0 }, /'every'/],
    [{ every: '5m' }, /'every'/],
    [{ at: '01/02/2031' }, /got '01\/02\/2031'/],
    [{ at: '2031-02-30' }, /'at'/],
    [{ at: '2031-02-01T25:00' }, /'at'/],
    [{ at: new Date(NaN) }, /'at'/],
    [{ at: null }, /'at'/],
    [{ at: START, runOnStart: true }, /runs once/],
    [{ every: 1, at: START }, /Give one of/],
    [{}, /Give one of/],
    [{ every: 1, event: undefined }, /'event'/],
  ])('%j is refused when it is added', ([fields, message]) => {
    const job = { event: 'tick', ...fields };
    const { jobs } = start();
    expect(() => scheduler({ bad: job })).toThrow(message);
    expect(() => jobs.add('bad', job)).toThrow(expect.objectContaining({ code: 'INVALID_SCHEDULE', job: 'bad' }));
    expect(jobs.list()).toEqual([]);
  });

  test('a name is used once, and an unknown one is refused', async () => {
    const { jobs } = start({ job: { every: 100, event: 'tick' } });
    expect(() => jobs.add('job', { every: 1, event: 'tick' })).toThrow(withCode('DUPLICATE_JOB'));
    expect(() => jobs.update('constructor', {})).toThrow(withCode('UNKNOWN_JOB'));
    await expect(jobs.run('other')).rejects.toThrow(withCode('UNKNOWN_JOB'));
  });
});

describe('as a module', () => {
  test.for([(rail) => rail.detach('scheduler'), (rail) => rail.close()])(
    'timers exist only while it is attached: %#',
    async (end) => {
      const { rail, jobs } = start({ a: { every: 100, event: 'tick' }, b: { cron: '@daily', event: 'tick' } });
      await end(rail);
      jobs.add('c', { at: START + DAY, event: 'tick' });
      expect(vi.getTimerCount()).toBe(0);
      expect(jobs.list().map(({ nextRun }) => nextRun)).toEqual([null, null, null]);
      await expect(jobs.run('a')).rejects.toThrow(withCode('NOT_ATTACHED'));
      new Rail().attach(jobs);
      expect(vi.getTimerCount()).toBe(3);
    },
  );

  test('it serves one bus at a time, and a bus takes several by name', async () => {
    const { rail, jobs, ticks } = start({ job: { every: 100, event: 'tick' } });
    expect(() => new Rail().attach(jobs)).toThrow(/attached to another bus/);
    rail.attach(scheduler({ job: { every: 70, event: 'tick' } }, { name: 'other' }));
    await pass(100);
    expect(ticks).toEqual([70, 100]);
  });
});
