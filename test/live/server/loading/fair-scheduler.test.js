import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { FairScheduler } from '../../../../src/live/server/loading/fair-scheduler.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setImmediate', 'performance'] }));
afterEach(() => void vi.useRealTimers());

const sleep = (delay) => new Promise((resolve) => setTimeout(resolve, delay));

function start({ total = 1, perUser = total, pace = 1 } = {}) {
  const scheduler = new FairScheduler({ total: () => total, perUser: () => perUser, pace });
  const started = [];
  const add = (user, duration = 10, isPaced = false) =>
    scheduler.enqueue(user, { isPaced, run: () => started.push(user) && sleep(duration) });
  return { scheduler, started, add };
}

test('users take turns, however many jobs each has', async () => {
  const { started, add } = start();
  for (const user of 'aaaabbc') add(user);
  await vi.runAllTimersAsync();
  expect(started.join('')).toBe('abcabaa');
});

test("one user's slow jobs leave a slot for another user", async () => {
  const { started, add } = start({ total: 3, perUser: 2 });
  for (const user of 'aaaa') add(user, 1000);
  await vi.advanceTimersByTimeAsync(100);
  add('b');
  await vi.advanceTimersByTimeAsync(1);
  expect(started.join('')).toBe('aab');
});

test('a job that is withdrawn never runs, and one that fails frees its slot', async () => {
  const { scheduler, started, add } = start();
  scheduler.enqueue('a', { run: () => Promise.reject(new Error('no')) });
  add('b')();
  add('c');
  await vi.runAllTimersAsync();
  expect(started).toEqual(['c']);
});

test('paced jobs keep to their pace on average, and do not hold up other jobs', async () => {
  const { started, add } = start({ total: 4, pace: 1 });
  for (let user = 0; user < 2000; user++) add(user, 10, true);
  await vi.advanceTimersByTimeAsync(10_000);
  expect(started.length).toBeGreaterThan(990);
  expect(started.length).toBeLessThan(1050);
  add('opens');
  await vi.advanceTimersByTimeAsync(11);
  expect(started).toContain('opens');
});

test('a slow paced job holds up the others for half a second at most', async () => {
  const { started, add } = start({ total: 4, pace: 1 });
  for (const user of 'abcd') add(user, 1000, true);
  add('slow', 60_000, true);
  add('quick', 10, true);
  await vi.advanceTimersByTimeAsync(1510);
  expect(started).toContain('quick');
});
