/** Hands an event to history, its listeners and its responder. */
import type { Snapshot } from '../copy/snapshot.js';
import type { Bus } from './bus.js';
import { isThenable } from './checks.js';
import { RailError, textOf } from './errors.js';
import { remember } from './history.js';
import { copyOf, snapshotOf } from './isolation.js';
import { adapt, isTraced, traceEvent } from './trace.js';
import { report, reportRejection } from './report.js';
import { EMIT, EMIT_ASYNC, REQUEST, routeOf, type Kind, type Step } from './table.js';
import type { AsyncEventResult, EventContext } from './types.js';

/** Makes a listener's copy. Without one, everyone gets the same data. */
type Stamp = Snapshot['stamp'] | undefined;

/** Returns how many listeners ran without throwing. With `spare`, the last one may have `data` itself. */
export function notify(bus: Bus, route: Step[], data: unknown, stamp?: Stamp, spare?: boolean): number {
  const count = route.length;
  const stamped = stamp === undefined ? 0 : spare ? count - 1 : count;
  let ran = 0;
  for (let index = 0; index < count; index++) {
    const { subscription, callback, meta } = route[index]!;
    if (subscription.table === undefined) continue;
    try {
      const outcome = callback(index < stamped ? stamp!(data) : data, meta);
      if (outcome !== undefined) reportRejection(bus, subscription.module, meta.event, outcome);
      ran++;
    } catch (cause) {
      report(bus, subscription.module, meta.event, cause);
    }
  }
  return ran;
}

const call = ({ callback, meta }: Step, data: unknown, stamp: Stamp): unknown =>
  callback(stamp ? stamp(data) : data, meta);

function collect(bus: Bus, route: Step[], event: string, data: unknown, stamp: Stamp): unknown {
  const { reporting } = bus;
  const results: AsyncEventResult[] = [];
  let pending = 0;
  let finish: ((results: AsyncEventResult[]) => void) | undefined;

  for (const step of route) {
    const { table, module } = step.subscription;
    if (!table) continue;
    const entry: AsyncEventResult = { module, result: null, error: null };
    const settle = (outcome: unknown, failed?: boolean): void => {
      try {
        if (failed) throw outcome;
        entry.result = copyOf(bus, event, outcome);
      } catch (cause) {
        entry.error = textOf(cause);
        report(bus, module, event, cause, reporting);
      }
      if (!--pending) finish?.(results);
    };
    results.push(entry);
    pending++;
    try {
      const outcome = call(step, data, stamp);
      if (isThenable(outcome)) Promise.resolve(outcome).then(settle, (cause) => settle(cause, true));
      else settle(outcome);
    } catch (cause) {
      settle(cause, true);
    }
  }
  return pending ? new Promise((resolve) => (finish = resolve)) : Promise.resolve(results);
}

async function answer(bus: Bus, event: string, data: unknown, stamp: Stamp, context?: EventContext): Promise<unknown> {
  const [responder] = adapt(bus, routeOf(bus.responders, REQUEST, event), context);
  if (!responder)
    throw new RailError('NO_RESPONDER', `Nothing answers '${event}'. Register a responder with rail.handle()`);
  const reply = call(responder, data, stamp);
  return copyOf(bus, event, isThenable(reply) ? await reply : reply);
}

/** Returns what the emitter gets: a count, or a promise of the results or the reply. */
export function deliver(
  bus: Bus,
  kind: Kind,
  event: string,
  data: unknown,
  context?: EventContext,
  traced?: boolean,
): unknown {
  const snapshot = bus.rail.clone === false ? undefined : snapshotOf(bus, event, data);
  if (snapshot !== undefined) data = snapshot.data;
  const stamp = snapshot?.stamp;

  let route = routeOf(bus.listeners, kind, event);
  if (context !== undefined || isTraced(bus)) {
    if (isTraced(bus) && !traced)
      return traceEvent(
        bus,
        kind,
        event,
        data,
        context,
        route,
        deliver.bind(null, bus, kind, event, data, context, true),
      );
    route = adapt(bus, route, context);
  }
  bus.emitted++;
  const kept = bus.capacity > 0 && remember(bus, kind, event, data, snapshot?.packer, context);

  if (kind === EMIT) return notify(bus, route, data, stamp, !kept);
  if (kind === EMIT_ASYNC) return collect(bus, route, event, data, stamp);
  notify(bus, route, data, stamp);
  return answer(bus, event, data, stamp, context);
}
