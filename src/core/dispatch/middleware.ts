import type { BusState } from '../state.js';
import { isThenable } from '../validation.js';
import { deliver, type PendingRequest } from './deliver.js';
import { copyOf } from './isolation.js';
import { isReservedEvent } from '../routing/patterns.js';
import { reportRejection } from './error-reporting.js';
import { createMeta, EMIT, KINDS, REQUEST, routeOf, type EmitKind } from '../routing/route-table.js';
import type { EventContext, Message } from '../types.js';

/** Runs the matching middleware around the delivery, and returns what the emitter gets. */
export function intercept(
  bus: BusState,
  kind: EmitKind,
  event: string,
  data: unknown,
  context?: EventContext,
  pendingRequest?: PendingRequest,
): unknown {
  const chain = routeOf(bus.middleware, EMIT, event);
  if (!chain.length || isReservedEvent(event)) return deliver(bus, kind, event, data, context, pendingRequest);

  const message: Message = { event, data: copyOf(bus, event, data), meta: createMeta(KINDS[kind], event, {}, context) };
  let delivered: unknown;
  let onLateDelivery: ((delivered: unknown) => void) | undefined;

  const run = (index: number): unknown => {
    const subscription = chain[index]?.subscription;
    if (!subscription) {
      // The spread drops `UNSHARED_DATA`, because middleware may have kept a reference to the data.
      delivered = deliver(bus, kind, event, message.data, context && { ...context }, pendingRequest);
      // Avoid an unhandled rejection: the emitter receives this promise only after the middleware has finished.
      if (kind === REQUEST) (delivered as Promise<unknown>).catch(() => {});
      onLateDelivery?.(delivered);
      return delivered;
    }
    if (!subscription.table) return run(index + 1);
    const { callback } = subscription;
    let inner: unknown;
    const outcome = callback(message, () => (inner = run(index + 1)));
    // Pass on the inner result even if the middleware ignored it, so that a rejection is not lost.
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
