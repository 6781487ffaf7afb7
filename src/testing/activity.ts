/** Follows what listeners are doing: which one is running, and which have yet to finish. */

export interface Call {
  module: string | undefined;
  cause: string;
}

interface Storage {
  getStore(): Call | undefined;
  enterWith(call: Call | undefined): void;
  disable(): void;
}

/** Looked up, not imported, since this entry runs in browsers too. */
function createStorage(): Storage | undefined {
  const hooks = (globalThis as any).process?.getBuiltinModule?.('async_hooks');
  return hooks && new hooks.AsyncLocalStorage();
}

/** Knows the listener that is running and, where the runtime can tell, the one that an `await` or timer continues. */
export class CallTracker {
  private storage = createStorage();
  private running: Call | undefined;

  get current(): Call | undefined {
    return this.running ?? this.storage?.getStore();
  }

  /** Returns the function that leaves the call. */
  enter(call: Call): () => void {
    const { running } = this;
    const continued = this.storage?.getStore();
    this.running = call;
    this.storage?.enterWith(call);
    return () => {
      this.running = running;
      this.storage?.enterWith(continued);
    };
  }

  stop(): void {
    this.storage?.disable();
    this.storage = undefined;
  }
}

/** Counts promises that have not settled. */
export class Workload {
  private open = 0;
  private onIdle: (() => void) | undefined;

  get busy(): boolean {
    return this.open > 0;
  }

  /** Only real promises: calling `then` on a query builder would run its query a second time. */
  watch(outcome: unknown): void {
    if (Object.prototype.toString.call(outcome) !== '[object Promise]') return;
    const settle = (): unknown => --this.open || this.onIdle?.();
    this.open++;
    (outcome as Promise<unknown>).then(settle, settle);
  }

  /** Resolves when none is open, or after `timeout` milliseconds. For one waiter at a time. */
  idle(timeout: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, timeout);
      this.onIdle = () => {
        clearTimeout(timer);
        resolve();
      };
      if (!this.busy) this.onIdle();
    });
  }
}
