/**
 * A REST handler changes the store in the same way as application code does, but its after hook reports the change. This
 * keeps the two apart: a request announces the write that it is about to make, and the store's watcher then skips it.
 */
import type { StoreWrite } from './store-writes.js';

/** A request that another hook cancels never ends as far as the adapter can see, so their number is limited. */
const MAX_REQUESTS = 1000;

/** How long a skipped write waits for its request's after hook. */
const AFTER_HOOK_MS = 5000;

interface ExpectedWrite {
  operation: StoreWrite['operation'];
  /** It is `undefined` for a create whose id will be generated. */
  id: unknown;
  /** For an update, the relations that it sets. */
  fields: string[] | undefined;
  /** The write to the store that was attributed to this request. */
  claimed?: { write: StoreWrite; isReported(): boolean; timer: ReturnType<typeof setTimeout> };
}

export class ExpectedWrites {
  private readonly requests = new Map<object, ExpectedWrite>();

  /** `onUnreported` runs if a write was skipped and no after hook reported its row. */
  constructor(private readonly onUnreported: (operation: StoreWrite['operation']) => void) {}

  expect(request: object, operation: StoreWrite['operation'], id: unknown, fields?: string[]): void {
    this.requests.set(request, { operation, id, fields });
    if (this.requests.size > MAX_REQUESTS) this.finish(this.requests.keys().next().value!);
  }

  /** Returns whether a request will report this write. Each request accounts for one. */
  claim(write: StoreWrite, isReported: () => boolean): boolean {
    const { operation, record, fields } = write;
    const fits = (each: ExpectedWrite) =>
      !each.claimed && each.operation === operation && (fields ?? []).every((field) => each.fields?.includes(field));
    const candidates = [...this.requests].filter(([, each]) => fits(each)).reverse();
    const [request, expected] =
      candidates.find(([, { id }]) => !record || String(id) === String(record.id)) ??
      candidates.find(([, { id }]) => id === undefined) ??
      [];
    if (!request || !expected) return false;
    const timer = setTimeout(() => this.finish(request), AFTER_HOOK_MS);
    (timer as { unref?(): void }).unref?.();
    expected.claimed = { write, isReported, timer };
    return true;
  }

  /** Ends a request. If the write that it claimed is still unreported, it may belong to another request. */
  finish(request: object): void {
    const claimed = this.requests.get(request)?.claimed;
    this.requests.delete(request);
    if (!claimed) return;
    const { write, isReported, timer } = claimed;
    clearTimeout(timer);
    if (!isReported() && !this.claim(write, isReported)) this.onUnreported(write.operation);
  }

  clear(): void {
    for (const { claimed } of this.requests.values()) clearTimeout(claimed?.timer);
    this.requests.clear();
  }
}
