import { expect, onTestFinished } from 'vitest';
import { Rail } from '../../../src/index.js';

/** A bus that is closed after the test, with what it emitted under `db.`, its errors and its log. */
export function listen(options = {}) {
  const log = [];
  const write = (...parts) => log.push(parts);
  const rail = new Rail({ logger: { log: write, error: write }, ...options });
  const events = [];
  const errors = [];
  rail.on('db.**', (data, { event }) => void events.push({ event, ...data }));
  rail.on('rail.error', (error) => void errors.push(error));
  onTestFinished(() => rail.close());
  /** Removes and returns the events so far, each as `<model>.<action> <title, id or operation>`. */
  const heard = () =>
    events.splice(0).map(({ event, record, id, operation }) => `${event.slice(3)} ${record?.title ?? id ?? operation}`);
  return { rail, events, errors, log, heard };
}

/** Matches a RailError with this code, also as the cause of a failed `attach`. */
export function failureOf(action) {
  try {
    action();
  } catch (error) {
    return error.code === 'CONNECT_FAILED' ? error.cause : error;
  }
}

/** Runs each `[write, actions]` in turn, where `actions` are the last segments of the before-events and events due. */
export async function expectEach(rail, cases) {
  const actions = [];
  for (const pattern of ['rail.db.*.{action}', 'db.*.{action}']) {
    rail.on(pattern, (_, { params }) => void actions.push(params.action));
  }
  for (const [write, expected] of cases) {
    await write();
    expect.soft(actions.splice(0).join(' '), String(write)).toBe(expected);
  }
}
