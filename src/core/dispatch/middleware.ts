import type { Bus } from '../state.js';
import { isThenable } from '../validation.js';
import { deliver, type Asking } from './deliver.js';
import { copyOf } from './isolation.js';
import { isOwnEvent } from '../routing/patterns.js';
import { reportRejection } from './error-reporting.js';
import { createMeta, EMIT, KINDS, REQUEST, routeOf, type Kind } from '../routing/route-table.js';
import type { EventContext, Message } from '../types.js';

/** Runs the matching middleware around the delivery, and returns what the emitter gets. */
export function intercept(
  bus: Bus,
  kind: Kind,
  event: string,
  data: unknown,
  context?: EventContext,
  asking?: Asking,
): unknown {
  const chain = routeOf(bus.middleware, EMIT, event);
  if (!chain.length || isOwnEvent(event)) return deliver(bus, kind, event, data, context, asking);

  const message: Message = { event, data: copyOf(bus, event, data), meta: createMeta(KINDS[kind], event, {}, context) };
  let delivered: unknown;
  let onLateDelivery: ((delivered: unknown) => void) | undefined;

  const run = (index: number): unknown => {
    const subscription = chain[index]?.subscription;
    if (!subscription) {
      // A spread leaves out the mark of fresh data, which middleware has now seen.
      delivered = deliver(bus, kind, event, message.data, context && { ...context }, asking);
      // The emitter gets this rejection below, perhaps only after a slow middleware has finished.
      if (kind === REQUEST) (delivered as Promise<unknown>).catch(() => {});
      onLateDelivery?.(delivered);
      return delivered;
    }
    if (!subscription.table) return run(index + 1);
    const { callback } = subscription;
    let inner: unknown;
    const outcome = callback(message, () => (inner = run(index + 1)));
    // Middleware that ignores what `next` returns must not hide a rejection from further in.
    return isThenable(outcome) ? outcome : inner;
  };

  const outcome = run(0);
  if (kind === EMIT) {
    reportRejection(bus, chain[0]!.subscription.module, event, outcome);
    return delivered ?? 0;
  }
  return Promise.resolve(outcome).then(
    () => delivered ?? (kind === REQUEST ? new Promise((resolve) => (onLateDelivery = resolve)) : []),
  );
}
