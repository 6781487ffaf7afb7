/**
 * Returns the milliseconds to wait before retry number `attempt` (0 for the first). The upper limit doubles from
 * `minDelay` to `maxDelay`. The result is a random 50 to 100% of it, so that clients that failed together do not retry
 * together.
 */
export function backoff(attempt: number, minDelay: number, maxDelay: number): number {
  const ceiling = Math.min(maxDelay, minDelay * 2 ** Math.min(attempt, 64));
  return ceiling * (0.5 + Math.random() / 2);
}
