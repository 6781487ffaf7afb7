/** The few assertions that the behaviour cases need, written for every runtime down to Node 14. */

function describeValue(value) {
  if (typeof value !== 'object' || value === null) return typeof value === 'string' ? `'${value}'` : String(value);
  if (Array.isArray(value)) return `[${Array.from(value, describeValue).join(', ')}]`;
  const fields = Object.keys(value).sort();
  return `{ ${fields.map((key) => `${key}: ${describeValue(value[key])}`).join(', ')} }`;
}

export function ok(value, what = 'a truthy value') {
  if (!value) throw new Error(`Expected ${what}`);
}

/** Compares plain, acyclic data. */
export function equal(actual, expected) {
  ok(describeValue(actual) === describeValue(expected), `${describeValue(expected)}, got ${describeValue(actual)}`);
}

function checkError(error, code, text) {
  equal([error.name, error.code], ['RailError', code]);
  ok(error.message.includes(text), `'${text}' in '${error.message}'`);
  return error;
}

export function throws(action, code, text = '') {
  try {
    action();
  } catch (error) {
    return checkError(error, code, text);
  }
  throw new Error(`Expected ${code} to be thrown`);
}

export const failureOf = (promise) =>
  promise.then(
    () => ok(false, 'a rejection'),
    (error) => error,
  );

export const rejects = async (promise, code, text = '') => checkError(await failureOf(promise), code, text);

export const tick = () => new Promise((resolve) => setTimeout(resolve));

export function deferred() {
  const handle = {};
  handle.promise = new Promise((resolve, reject) => Object.assign(handle, { resolve, reject }));
  return handle;
}

/** Collects what `pick` makes of each match. */
export function heard(rail, pattern, pick = (data) => data, options) {
  const seen = [];
  rail.on(pattern, (data, meta) => void seen.push(pick(data, meta)), options);
  return seen;
}

export const names = (data, meta) => meta.event;

export function fakeLogger() {
  const logger = { logs: [], errors: [], warnings: [] };
  logger.warn = (text) => logger.warnings.push(text);
  logger.log = (...parts) => logger.logs.push(parts);
  logger.error = (...parts) => logger.errors.push(parts);
  return logger;
}

/** An AbortController that counts its handlers, and exists on Node 14. */
export function fakeController() {
  const handlers = new Set();
  const signal = {
    aborted: false,
    addEventListener: (type, handler) => handlers.add(handler),
    removeEventListener: (type, handler) => handlers.delete(handler),
  };
  const abort = (reason) => {
    Object.assign(signal, { aborted: true, reason });
    [...handlers].forEach((handler) => handler());
  };
  return { signal, abort, handlers };
}

/** Runs `action` with a function that says how many of the timers set since are still pending. */
export async function countingTimers(action) {
  const { setTimeout, clearTimeout } = globalThis;
  const pending = new Set();
  globalThis.setTimeout = (callback, delay, ...args) => {
    const timer = setTimeout(() => {
      pending.delete(timer);
      callback(...args);
    }, delay);
    pending.add(timer);
    return timer;
  };
  globalThis.clearTimeout = (timer) => {
    pending.delete(timer);
    clearTimeout(timer);
  };
  try {
    await action(() => pending.size);
  } finally {
    Object.assign(globalThis, { setTimeout, clearTimeout });
  }
}

export const raise = (value) => {
  throw value;
};
