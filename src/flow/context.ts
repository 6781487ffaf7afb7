/** Carries the async context, such as an `AsyncLocalStorage` store, from where an event arrives to where it is handled. */

/** Runs an action in the context in which this was made. */
export type Context = (action: () => unknown) => Promise<unknown>;

/** Calls `action` now, and gives its outcome as a promise even if it throws. */
export const attempt: Context = async (action) => action();

/** A promise's callback runs in the context in which it was registered, at the price of a microtask. */
function byPromise(): Context {
  let start: (action: () => unknown) => void;
  const outcome = new Promise<() => unknown>((resolve) => (start = resolve)).then((action) => action());
  return (action) => (start(action), outcome);
}

/** A context that takes any number of actions, and runs them at once, where the runtime offers one. */
function bySnapshot(): Context | undefined {
  const { process, AsyncContext } = globalThis as any;
  // Asked for at run time, since an import would not load in a browser.
  const snapshot = process?.getBuiltinModule?.('node:async_hooks')?.AsyncLocalStorage?.snapshot?.();
  if (snapshot) return async (action) => snapshot(action);
  const standard = AsyncContext && new AsyncContext.Snapshot();
  return standard && (async (action) => standard.run(action));
}

/** The present context, for one action. */
export const captureContext = (): Context =>
  bySnapshot() ?? ((globalThis as any).process?.versions?.node ? byPromise() : attempt);

/** The present context for any number of actions or, where the runtime cannot keep it, that of their caller. */
export const homeContext = (): Context => bySnapshot() ?? attempt;
