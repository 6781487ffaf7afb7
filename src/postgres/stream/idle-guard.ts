/**
 * Keeps a live query from holding a database's only connection while it waits for something else. Most often it waits
 * for that same connection, because it uses the application's client by mistake, and so would block the application.
 */
import { RailError } from '../../index.js';
import type { QueryRun } from '../../internal/change-stream.js';

/** Milliseconds for which the connection may run no statement. */
const MAX_IDLE = 1000;

/** The methods with which pg and PGlite send statements. postgres.js always has a second connection. */
const SENDING_METHODS = new Set<unknown>(['query', 'exec', 'sql']);

const heldIdle = (): RailError =>
  new RailError(
    'TIMEOUT',
    `A live query held the database's only connection for ${MAX_IDLE} ms without running a statement. Run its statements on the 'connection' that it is given, and wait for nothing else`,
  );

/** Calls `query`. `idle` rejects if it leaves the connection idle for too long, and otherwise never settles. */
export function callGuarded(
  query: QueryRun['query'],
  connection: any,
): { call: Promise<unknown>; idle: Promise<never> } {
  let running = 0;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let reject: (error: Error) => void;
  const idle = new Promise<never>((_, fail) => (reject = fail));
  const startTimer = (): void => void (timer = setTimeout(() => reject(heldIdle()), MAX_IDLE));
  const begin = (): void => (running++, clearTimeout(timer));
  const end = (): void => void (--running || startTimer());

  const guarded = new Proxy(connection, {
    get(target, key) {
      if (!SENDING_METHODS.has(key) || !target[key]) return target[key];
      return (...args: unknown[]) => {
        const result = target[key](...args);
        begin();
        // The end of a statement that has a callback or a cursor is not seen, which leaves only `loadTime`.
        if (result instanceof Promise) result.then(end, end);
        return result;
      };
    },
  });
  startTimer();
  const call = new Promise((answer) => answer(query(guarded)));
  // Once the function has ended, it counts as a statement that never ends, so that the timer stays off.
  call.then(begin, begin);
  return { call, idle };
}
