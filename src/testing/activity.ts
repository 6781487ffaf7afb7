/** Tracks which listener is running, and which listeners have not finished yet. */

export interface ListenerCall {
  module: string | undefined;
  cause: string;
}

interface Storage {
  getStore(): ListenerCall | undefined;
  enterWith(call: ListenerCall | undefined): void;
  disable(): void;
}

/** The module is looked up at run time, because a static import would fail in a browser. */
function createStorage(): Storage | undefined {
  const hooks = (globalThis as any).process?.getBuiltinModule?.('async_hooks');
  return hooks && new hooks.AsyncLocalStorage();
}

/** Tracks the running listener. With `AsyncLocalStorage`, it also follows a listener across an `await` or a timer. */
export class CallTracker {
  private storage = createStorage();
  private running: ListenerCall | undefined;

  get current(): ListenerCall | undefined {
    return this.running ?? this.storage?.getStore();
  }

  /** Records that a listener has been called. Call the returned function when the listener returns. */
  enter(call: ListenerCall): () => void {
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
export class PendingPromises {
  private open = 0;
  private onIdle: (() => void) | undefined;

  get busy(): boolean {
    return this.open > 0;
  }

  /** Counts only real promises, because calling `then` on a query builder would run its query a second time. */
  watch(outcome: unknown): void {
    if (Object.prototype.toString.call(outcome) !== '[object Promise]') return;
    const settle = (): unknown => --this.open || this.onIdle?.();
    this.open++;
    (outcome as Promise<unknown>).then(settle, settle);
  }

  /** Resolves when no promise is pending, or after `timeout` milliseconds. It supports one caller at a time. */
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
