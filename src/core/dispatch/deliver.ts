/** Hands an event to history, its listeners and its responder. */
import type { Snapshot } from '../../copy/copier.js';
import type { Bus } from '../state.js';
import { isThenable } from '../validation.js';
import { RailError, textOf } from '../errors.js';
import { copyOf, snapshotOf } from './isolation.js';
import { adapt, isTraced, traceEvent } from './trace.js';
import { report, reportRejection } from './error-reporting.js';
import { ON_ABANDON, UNSHARED_DATA } from '../../internal/symbols.js';
import { createMeta, EMIT, EMIT_ASYNC, KINDS, REQUEST, routeOf, type Kind, type Step } from '../routing/route-table.js';
import type { AsyncEventResult, EventContext } from '../types.js';

/** Makes a listener's copy. Without one, everyone gets the same data. */
type Stamp = Snapshot['stamp'] | undefined;

/** Joins a request's caller to its responder, so that work can stop when nobody waits for it any more. */
export interface Asking {
  gaveUp: boolean;
  abandon: (() => void) | undefined;
}

/** Returns how many listeners ran without throwing. With `spare`, the last one may have `data` itself. */
export function notify(bus: Bus, route: Step[], data: unknown, stamp?: Stamp, spare?: boolean): number {
  const count = route.length;
  const stamped = stamp === undefined ? 0 : spare ? count - 1 : count;
  let ran = 0;
  for (let index = 0; index < count; index++) {
    const { subscription, callback, meta } = route[index]!;
    if (subscription.table === undefined) continue;
    try {
      const outcome = callback(index < stamped && !subscription.reads ? stamp!(data) : data, meta);
      if (outcome !== undefined) reportRejection(bus, subscription.module, meta.event, outcome);
      ran++;
    } catch (cause) {
      report(bus, subscription.module, meta.event, cause);
    }
  }
  return ran;
}

const call = ({ subscription, callback, meta }: Step, data: unknown, stamp: Stamp): unknown =>
  callback(stamp && !subscription.reads ? stamp(data) : data, meta);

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

async function answer(
  bus: Bus,
  event: string,
  data: unknown,
  stamp: Stamp,
  context: EventContext | undefined,
  asking: Asking,
): Promise<unknown> {
  const [responder] = adapt(bus, routeOf(bus.responders, REQUEST, event), context);
  if (!responder)
    throw new RailError('NO_RESPONDER', `Nothing answers '${event}'. Register a responder with rail.handle()`);
  let reply = call(responder, data, stamp);
  if (isThenable(reply)) {
    asking.abandon = (reply as { [ON_ABANDON]?: () => void })[ON_ABANDON];
    if (asking.gaveUp) asking.abandon?.();
    try {
      reply = await reply;
    } finally {
      asking.abandon = undefined;
    }
  }
  return copyOf(bus, event, reply);
}

/** Gives history its entry. Returns whether that took the snapshot's data, which then no listener may have. */
function remember(
  bus: Bus,
  kind: Kind,
  event: string,
  original: unknown,
  snapshot: Snapshot | undefined,
  context: EventContext | undefined,
): boolean {
  const { history, depth } = bus;
  const isFresh = context !== undefined && UNSHARED_DATA in context && bus.rail.clone === true;
  const data = snapshot === undefined || isFresh ? original : snapshot.data;
  history.add(event, data, snapshot);
  if (depth > 1) history.addReaction({ event, data, stamp: snapshot?.stamp, depth, kind, context });
  return !isFresh;
}

function handOut(
  bus: Bus,
  kind: Kind,
  event: string,
  original: unknown,
  snapshot: Snapshot | undefined,
  route: Step[],
  context: EventContext | undefined,
  asking: Asking | undefined,
): unknown {
  const data = snapshot === undefined ? original : snapshot.data;
  const stamp = snapshot?.stamp;
  bus.emitted++;
  const kept = bus.history.capacity > 0 && remember(bus, kind, event, original, snapshot, context);

  if (kind === EMIT) return notify(bus, route, data, stamp, !kept);
  if (kind === EMIT_ASYNC) return collect(bus, route, event, data, stamp);
  notify(bus, route, data, stamp);
  return answer(bus, event, data, stamp, context, asking!);
}

/** Returns what the emitter gets: a count, or a promise of the results or the reply. */
export function deliver(
  bus: Bus,
  kind: Kind,
  event: string,
  data: unknown,
  context?: EventContext,
  asking?: Asking,
): unknown {
  const traced = isTraced(bus);
  let route = routeOf(bus.listeners, kind, event);
  if (context !== undefined || traced) route = adapt(bus, route, context);

  const isWanted = route.length > 0 || bus.history.capacity > 0 || traced || kind === REQUEST;
  const snapshot = isWanted && bus.rail.clone !== false ? snapshotOf(bus, event, data) : undefined;
  if (!traced) return handOut(bus, kind, event, data, snapshot, route, context, asking);
  const action = handOut.bind(undefined, bus, kind, event, data, snapshot, route, context, asking);
  return traceEvent(bus, createMeta(KINDS[kind], event, {}, context), data, snapshot, route, action);
}
