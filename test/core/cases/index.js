/** The behaviour of the core, as one set of cases that runs on the source and on every built file in every runtime. */
import badInput from './bad-input.js';
import copying from './copying.js';
import errors from './errors.js';
import freezing from './freezing.js';
import handles from './handles.js';
import history from './history.js';
import listeners from './listeners.js';
import middleware from './middleware.js';
import modules from './modules.js';
import railjs from './railjs.js';
import requests from './requests.js';
import waits from './waits.js';

const topics = {
  listeners,
  errors,
  requests,
  middleware,
  modules,
  waits,
  history,
  copying,
  handles,
  freezing,
  badInput,
  railjs,
};

/** `[name, run]` for each case, on the given exports of the package. */
export const casesFor = (api) =>
  Object.entries(topics).flatMap(([topic, cases]) =>
    Object.entries(cases(api)).map(([name, run]) => [`${topic}: ${name}`, run]),
  );

export async function runCases(api) {
  const outcome = { passed: 0, failed: [] };
  for (const [name, run] of casesFor(api)) {
    try {
      await run();
      outcome.passed++;
    } catch (error) {
      outcome.failed.push(`${name}: ${error?.message}`);
    }
  }
  return outcome;
}
