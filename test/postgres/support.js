import { expect, onTestFinished } from 'vitest';
import { Rail } from '../../src/index.js';
import { postgresRecords } from '../../src/postgres/index.js';
import { CHANGE_STREAM } from '../../src/internal/symbols.js';

export const ORDERS = 'CREATE TABLE orders (id integer PRIMARY KEY, status text)';

/** Longer than any test, so that only a notification can wake the reader. */
export const NEVER = 3600_000;

export const until = (read) => expect.poll(read, { timeout: 45_000, interval: 10 });

/** A bus with the feed attached, and all that it has emitted. `prepare` adds listeners before the feed starts. */
export async function watch(database, options, prepare) {
  const rail = new Rail();
  const [events, errors, gaps] = [[], [], []];
  rail.on('**', (data, meta) => void events.push({ event: meta.event, data, meta }));
  rail.on('rail.error', (data) => void errors.push(data));
  rail.on('rail.db.gap', (data) => void gaps.push(data));
  prepare?.(rail);
  onTestFinished(() => rail.close());
  const module = postgresRecords(database, { tables: ['orders'], ...options });
  await rail.attach(module).ready();
  return {
    rail,
    events,
    errors,
    gaps,
    /** Waits until all that is committed has been delivered. The second call waits for the listeners of the first. */
    settle: () => module[CHANGE_STREAM].sync().then(() => module[CHANGE_STREAM].sync()),
    ids: () => events.map(({ data }) => data.id),
    /** Waits until `count` events have arrived, and returns them all. */
    async take(count) {
      await until(() => (events.length >= count ? true : errors.map(({ error }) => error))).toBe(true);
      return events;
    },
  };
}

/** The code and message of the error behind a failed connect. */
export const refusal = (attempt) =>
  attempt.then(
    () => 'connected',
    ({ cause }) => `${cause.code}: ${cause.message}`,
  );

export function gate() {
  let open;
  return { passed: new Promise((resolve) => (open = resolve)), open };
}
