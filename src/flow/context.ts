/**
 * Carries the async context, such as an `AsyncLocalStorage` store, from an emit to the delayed call of its listener.
 */

/** Runs an action in the async context that was captured when the runner was created. */
export type ContextRunner = (action: () => unknown) => Promise<unknown>;

/** Calls `action` at once, and turns an exception into a rejected promise. */
export const callAsync: ContextRunner = async (action) => action();

/** Relies on a promise callback running in the context that registered it. This works once, and costs a microtask. */
function byPromise(): ContextRunner {
  let start: (action: () => unknown) => void;
  const outcome = new Promise<() => unknown>((resolve) => (start = resolve)).then((action) => action());
  return (action) => (start(action), outcome);
}

/** Uses the runtime's context snapshots, if it has them. A snapshot can run any number of actions synchronously. */
function bySnapshot(): ContextRunner | undefined {
  const { process, AsyncContext } = globalThis as any;
  // The module is looked up at run time, because a static import would fail in a browser.
  const snapshot = process?.getBuiltinModule?.('node:async_hooks')?.AsyncLocalStorage?.snapshot?.();
  if (snapshot) return async (action) => snapshot(action);
  const standard = AsyncContext && new AsyncContext.Snapshot();
  return standard && (async (action) => standard.run(action));
}

/** Captures the current async context for a single action. */
export const captureContext = (): ContextRunner =>
  bySnapshot() ?? ((globalThis as any).process?.versions?.node ? byPromise() : callAsync);

/** Captures the current async context for many actions. Without snapshots, each runs in its caller's context. */
export const captureReusableContext = (): ContextRunner => bySnapshot() ?? callAsync;
