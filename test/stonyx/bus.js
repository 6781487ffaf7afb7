import { onTestFinished } from 'vitest';
import { Rail } from '../../src/index.js';

/** A bus with `module` attached, which notes every event and closes after the test. */
export function busWith(module) {
  const rail = new Rail();
  const log = [];
  for (const pattern of ['*', 'rail.**']) rail.on(pattern, (data, meta) => log.push({ data, meta }));
  onTestFinished(() => rail.close());
  rail.attach(module);
  const heard = (event) => log.filter(({ meta }) => meta.event === event).map(({ data }) => data);
  return { rail, log, heard, errors: () => heard('rail.error').map(({ cause }) => cause.code ?? cause.message) };
}

/** Wraps the bus's methods as a plugin may, passing on only the name and the data. */
export function dropContext(rail) {
  for (const method of ['emit', 'emitAsync', 'request']) {
    const original = rail[method].bind(rail);
    rail[method] = (event, data) => original(event, data);
  }
}

export const upTo = (count) => Array.from({ length: count }, (_, index) => index);
