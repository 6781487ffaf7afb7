import { afterEach, beforeEach, vi } from 'vitest';
import { Rail } from '../../src/index.js';

export function useFakeClock() {
  beforeEach(() => void vi.useFakeTimers({ now: 0 }));
  afterEach(() => void vi.useRealTimers());
}

export const pass = (milliseconds) => vi.advanceTimersByTimeAsync(milliseconds);

export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** A bus whose module `worker` listens to `job.*`, and the failures that it reports. */
export function busWith(listener) {
  const errors = [];
  const rail = new Rail({ logger: { log() {}, error: (_text, cause) => errors.push({ logged: true, cause }) } });
  rail.on('rail.error', (error) => void errors.push(error));
  rail.attach({ name: 'worker', connect: () => void rail.on('job.*', listener) });
  const send = (...items) => items.forEach((item) => rail.emit('job.added', item));
  return { rail, errors, send };
}

export function fail() {
  throw new Error('broken');
}
