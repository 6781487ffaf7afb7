import { expect, test, vi } from 'vitest';
import { queue } from '../../src/flow/index.js';
import { Rail } from '../../src/index.js';
import { busWith, fail, pass, sleep, useFakeClock } from './support.js';

useFakeClock();

test('events start in order, no more at once than the concurrency', async () => {
  const starts = [];
  const work = queue((duration) => (starts.push(Date.now()), sleep(duration)), { concurrency: 2 });
  busWith(work).send(30, 10, 10, 20, 5);
  expect([work.running, work.waiting]).toEqual([2, 3]);
  await pass(100);
  expect(starts).toEqual([0, 0, 10, 20, 30]);
  expect([work.running, work.waiting]).toEqual([0, 0]);
});

test('retries back off up to maxDelay, and only the final failure is reported', async () => {
  const times = [];
  const onFailure = vi.fn();
  const work = queue(() => fail(times.push(Date.now())), { retries: 4, minDelay: 100, maxDelay: 400, onFailure });
  const { errors, send } = busWith(work);
  send('mail');
  await pass(5000);
  [100, 200, 400, 400].forEach((ceiling, index) => {
    expect(times[index + 1] - times[index]).toBeGreaterThanOrEqual(ceiling / 2);
    expect(times[index + 1] - times[index]).toBeLessThanOrEqual(ceiling);
  });
  expect(onFailure.mock.calls).toMatchObject([
    [{ data: 'mail', attempts: 5, error: { message: 'broken' }, meta: { event: 'job.added' } }],
  ]);
  expect(errors).toMatchObject([{ error: 'broken' }]);
});

test('an event that succeeds on a retry is not overtaken and not reported', async () => {
  const listener = vi.fn().mockImplementationOnce(fail);
  const { errors, send } = busWith(queue(listener, { retries: 1 }));
  send(1, 2);
  await pass(100);
  expect(listener.mock.calls.map(([data]) => data)).toEqual([1, 1, 2]);
  expect(errors).toEqual([]);
});

test('retryIf ends the attempts early', async () => {
  const listener = vi.fn(fail);
  busWith(queue(listener, { retries: 5, retryIf: ({ message }) => message !== 'broken' })).send(1);
  await pass(60_000);
  expect(listener).toHaveBeenCalledTimes(1);
});

test.for(['retryIf', 'onFailure'])('a failing %s is reported, and the queue goes on', async (hook) => {
  const listener = vi.fn().mockRejectedValueOnce(new Error('first')).mockRejectedValueOnce(new Error('second'));
  const { errors, send } = busWith(queue(listener, { retries: 1, [hook]: fail }));
  send(1, 2);
  await pass(1000);
  expect(errors.at(-1).error).toBe('broken');
  expect(listener.mock.lastCall[0]).toBe(2);
});

test('a full queue refuses the newest event and keeps the rest', async () => {
  const done = [];
  const onFailure = vi.fn();
  const { errors, send } = busWith(queue((item) => sleep(10).then(() => done.push(item)), { limit: 2, onFailure }));
  send(1, 2, 3, 4);
  await pass(100);
  expect(done).toEqual([1, 2, 3]);
  expect(onFailure.mock.calls).toMatchObject([[{ data: 4, attempts: 0, error: { code: 'OVERFLOW' } }]]);
  expect(errors).toMatchObject([{ cause: { code: 'OVERFLOW' } }]);
});

test.for([
  ['between attempts', 10, { code: 'CANCELLED' }],
  ['during an attempt', 5, { message: 'broken' }],
])('detaching %s ends the retries', async ([, elapsed, cause]) => {
  const listener = vi.fn(() => sleep(10).then(fail));
  const { rail, errors, send } = busWith(queue(listener, { retries: 3 }));
  send(1);
  await pass(elapsed);
  rail.detach('worker');
  await pass(5);
  expect(vi.getTimerCount()).toBe(0);
  expect(listener).toHaveBeenCalledTimes(1);
  expect(errors).toMatchObject([{ cause }]);
});

test('a queue can answer requests', async () => {
  const { rail } = busWith(() => {});
  rail.handle(
    'double',
    queue((number) => (number ? number * 2 : fail())),
  );
  expect(await Promise.all([rail.request('double', 1), rail.request('double', 2)])).toEqual([2, 4]);
  await expect(rail.request('double', 0)).rejects.toThrow('broken');
});

test('a long backlog of synchronous work drains in order', async () => {
  const done = [];
  const work = queue((item) => void done.push(item), { limit: 20_000 });
  const items = Array.from({ length: 20_000 }, (_, index) => index);
  busWith(work).send(...items);
  await work.flush();
  expect(done).toEqual(items);
});

test('a request whose caller has given up is not started, nor tried again', async () => {
  const started = [];
  const rail = new Rail();
  const work = queue((n) => sleep(100, started.push(n)).then(() => n === 1 && fail('No')), { retries: 3 });
  rail.handle('pay', work);
  const timeouts = [50, 1000, 20, 60];
  const outcomes = timeouts.map((timeout, n) => rail.request('pay', n + 1, { timeout }).catch(({ code }) => code));
  await pass(2000);
  expect(await Promise.all(outcomes)).toEqual(['TIMEOUT', false, 'TIMEOUT', 'TIMEOUT']);
  expect([started, work.waiting, work.running]).toEqual([[1, 2], 0, 0]);
});
