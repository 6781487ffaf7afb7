import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { PollScheduler } from '../../../src/postgres/reader/poll-scheduler.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const IDLE = 1000;

/** Returns a function that simulates reads at an interval, and resolves with the reader's sleep after the last. */
function simulate() {
  let [bell, taken, sleep] = [0, 0, 0];
  const outbox = { listen: async (milliseconds) => (bell = milliseconds && 1e9) || undefined };
  const scheduler = new PollScheduler(
    outbox,
    { sleep: async (delay) => (sleep = delay) },
    { listen: true, poll: IDLE },
  );
  return async ({ every, commits, isCrowded = false }) => {
    for (let elapsed = 0; elapsed < 500; elapsed += every) {
      vi.advanceTimersByTime(every);
      const entries = Array.from({ length: commits }, () => ({ xid: String(++taken) }));
      scheduler.observe({ entries, traffic: { taken: String(taken), isCrowded, bell, time: 0 } });
      await scheduler.waitForNextRead(IDLE);
    }
    return { sleep, notifications: bell > 0 };
  };
}

const WAITS_FOR_NOTIFY = { sleep: IDLE, notifications: true };

test('at a few hundred commits a second it waits for notifications, even if each read finds several', async () => {
  expect(await simulate()({ every: 6, commits: 2 })).toEqual(WAITS_FOR_NOTIFY);
});

test.for([
  ['overlapping commits', { every: 3, commits: 1, isCrowded: true }, 1],
  ['thousands of commits a second', { every: 5, commits: 15 }, 5],
])('%s turn notifications off until the write load drops', async ([, load, sleep]) => {
  const read = simulate();
  expect(await read(load)).toEqual({ sleep, notifications: false });
  expect(await read({ every: 5, commits: 0 })).toEqual(WAITS_FOR_NOTIFY);
});
