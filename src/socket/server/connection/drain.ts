/** Waits for running work to finish before a connection or the server closes. */
import { now } from '../../../util/time.js';

/** Work ends in many places, and closing is rare, so checking at intervals is simpler than being notified. */
const INTERVAL = 5;

/** Resolves when `isDone` returns true, or after `timeout` milliseconds. */
export async function pollUntil(isDone: () => boolean, timeout: number): Promise<void> {
  const end = now() + timeout;
  do await new Promise((resolve) => setTimeout(resolve, INTERVAL));
  while (!isDone() && now() < end);
}
