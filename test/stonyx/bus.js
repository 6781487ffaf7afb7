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

export const upTo = (count) => Array.from({ length: count }, (_, index) => index);
