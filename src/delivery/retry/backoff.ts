/**
 * Milliseconds to wait before retry number `attempt` (0 for the first). The ceiling doubles from `minDelay` up to
 * `maxDelay`, and the wait falls at random in its upper half, so that those who failed together do not return together.
 */
export function backoff(attempt: number, minDelay: number, maxDelay: number): number {
  const ceiling = Math.min(maxDelay, minDelay * 2 ** Math.min(attempt, 64));
  return ceiling * (0.5 + Math.random() / 2);
}
