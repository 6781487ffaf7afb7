import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { FairScheduler } from '../../../../src/live/server/loading/fair-scheduler.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setImmediate', 'performance'] }));
afterEach(() => void vi.useRealTimers());

const sleep = (delay) => new Promise((resolve) => setTimeout(resolve, delay));

function start({ total = 1, perUser = total } = {}) {
  const scheduler = new FairScheduler({ total: () => total, perUser: () => perUser });
  const started = [];
  const add = (user, duration = 10, rerunOf = undefined) =>
    scheduler.enqueue(user, { rerunOf, run: () => started.push(user) && sleep(duration) });
  return { scheduler, started, add };
}

test('users are served round-robin, however many jobs each has', async () => {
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

/** Keeps reruns waiting for five seconds. Each needs 10 ms of one of `processors`. Returns how many ran at once on average. */
async function averageReruns(processors) {
  const { scheduler } = start({ total: 4 });
  let [running, busyTime] = [0, 0];
  async function run() {
    running++;
    for (let work = 0; work < 10; work += Math.min(1, processors / running)) {
      await sleep(1);
      busyTime++;
    }
    running--;
  }
  for (let user = 0; user < 3000; user++) scheduler.enqueue(user, { rerunOf: 'board', run });
  await vi.advanceTimersByTimeAsync(5000);
  return busyTime / 5000;
}

test('reruns that slow each other down are held to about what the machine can run at once', async () => {
  expect(await averageReruns(1)).toBeLessThan(1.5);
});

test('reruns that do not slow each other down use every slot', async () => {
  expect(await averageReruns(Infinity)).toBeGreaterThan(3.7);
});

test('slow reruns hold up another for half a second at most, and do not hold up a first load', async () => {
  const { started, add } = start({ total: 4 });
  for (const user of 'abcd') add(user, 1000, 'board');
  add('slow', 60_000, 'board');
  add('quick', 10, 'board');
  await vi.advanceTimersByTimeAsync(1010);
  add('opens');
  await vi.advanceTimersByTimeAsync(500);
  expect(started.slice(4)).toEqual(['slow', 'opens', 'quick']);
});
