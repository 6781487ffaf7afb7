/** Delivers an event to history, to its listeners and to its responder. */
import type { PayloadSnapshot } from '../../copy/copier.js';
import type { BusState } from '../state.js';
import { isThenable } from '../validation.js';
import { RailError, textOf } from '../errors.js';
import { copyOf, snapshotOf } from './isolation.js';
import { prepareRoute, isTraced, traceEvent } from './trace.js';
import { report, reportRejection } from './error-reporting.js';
import { ON_ABANDON, UNSHARED_DATA } from '../../internal/symbols.js';
import {
  createMeta,
  EMIT,
  EMIT_ASYNC,
  KINDS,
  REQUEST,
  routeOf,
  type EmitKind,
  type RouteStep,
} from '../routing/route-table.js';
import type { AsyncEventResult, EventContext } from '../types.js';

/** Makes a listener's copy. If it is `undefined`, all listeners get the same data. */
type OptionalClone = PayloadSnapshot['clone'] | undefined;

/** Lets a responder stop its work when the caller of a request has stopped waiting. */
export interface PendingRequest {
  isAbandoned: boolean;
  abandon: (() => void) | undefined;
}

/**
 * Calls the listeners, and returns how many ran without throwing. `lastTakesData` means that nothing else keeps
 * `data`, so the last listener can have it without a further copy.
 */
export function notify(
  bus: BusState,
  route: RouteStep[],
  data: unknown,
  clone?: OptionalClone,
  lastTakesData?: boolean,
): number {
  const count = route.length;
  const cloned = clone === undefined ? 0 : lastTakesData ? count - 1 : count;
  let ran = 0;
  for (let index = 0; index < count; index++) {
    const { subscription, callback, meta } = route[index]!;
    if (subscription.table === undefined) continue;
    try {
      const outcome = callback(index < cloned && !subscription.isReadOnly ? clone!(data) : data, meta);
      if (outcome !== undefined) reportRejection(bus, subscription.module, meta.event, outcome);
      ran++;
    } catch (cause) {
      report(bus, subscription.module, meta.event, cause);
    }
  }
  return ran;
}

const call = ({ subscription, callback, meta }: RouteStep, data: unknown, clone: OptionalClone): unknown =>
  callback(clone && !subscription.isReadOnly ? clone(data) : data, meta);

function collect(bus: BusState, route: RouteStep[], event: string, data: unknown, clone: OptionalClone): unknown {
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
        // An adapter does not use what its listeners return, so their results must not fail or cause warnings.
        entry.result = copyOf(bus, event, outcome, step.meta.origin !== undefined);
      } catch (cause) {
        entry.error = textOf(cause);
        report(bus, module, event, cause, reporting);
      }
      if (!--pending) finish?.(results);
    };
    results.push(entry);
    pending++;
    try {
      const outcome = call(step, data, clone);
      if (isThenable(outcome)) Promise.resolve(outcome).then(settle, (cause) => settle(cause, true));
      else settle(outcome);
    } catch (cause) {
      settle(cause, true);
    }
  }
  return pending ? new Promise((resolve) => (finish = resolve)) : Promise.resolve(results);
}

async function answer(
  bus: BusState,
  event: string,
  data: unknown,
  clone: OptionalClone,
  context: EventContext | undefined,
  pendingRequest: PendingRequest,
): Promise<unknown> {
  const [responder] = prepareRoute(bus, routeOf(bus.responders, REQUEST, event), context);
  if (!responder)
    throw new RailError('NO_RESPONDER', `Nothing answers '${event}'. Register a responder with rail.handle()`);
  let reply = call(responder, data, clone);
  if (isThenable(reply)) {
    pendingRequest.abandon = (reply as { [ON_ABANDON]?: () => void })[ON_ABANDON];
    if (pendingRequest.isAbandoned) pendingRequest.abandon?.();
    try {
      reply = await reply;
    } finally {
      pendingRequest.abandon = undefined;
    }
  }
  return copyOf(bus, event, reply);
}

/** Returns whether history now owns the snapshot's data, in which case every listener needs a further copy. */
function addToHistory(
  bus: BusState,
  kind: EmitKind,
  event: string,
  original: unknown,
  snapshot: PayloadSnapshot | undefined,
  context: EventContext | undefined,
): boolean {
  const { history, depth } = bus;
  const { clone } = bus.rail;
  const isFresh = context !== undefined && UNSHARED_DATA in context && (clone === true || clone === 'strict');
  const data = snapshot === undefined || isFresh ? original : snapshot.data;
  history.add(event, data, snapshot);
  if (depth > 1) history.addNestedEmit({ event, data, clone: snapshot?.clone, depth, kind, context });
  return !isFresh;
}

function distribute(
  bus: BusState,
  kind: EmitKind,
  event: string,
  original: unknown,
  snapshot: PayloadSnapshot | undefined,
  route: RouteStep[],
  context: EventContext | undefined,
  pendingRequest: PendingRequest | undefined,
): unknown {
  const data = snapshot === undefined ? original : snapshot.data;
  const clone = snapshot?.clone;
  bus.emitted++;
  const kept = bus.history.capacity > 0 && addToHistory(bus, kind, event, original, snapshot, context);

  if (kind === EMIT) return notify(bus, route, data, clone, !kept);
  if (kind === EMIT_ASYNC) return collect(bus, route, event, data, clone);
  notify(bus, route, data, clone);
  return answer(bus, event, data, clone, context, pendingRequest!);
}

/** Returns what the emitter gets: a count, or a promise of the results or the reply. */
export function deliver(
  bus: BusState,
  kind: EmitKind,
  event: string,
  data: unknown,
  context?: EventContext,
  pendingRequest?: PendingRequest,
): unknown {
  const traced = isTraced(bus);
  let route = routeOf(bus.listeners, kind, event);
  if (context !== undefined || traced) route = prepareRoute(bus, route, context);

  const isWanted = route.length > 0 || bus.history.capacity > 0 || traced || kind === REQUEST;
  const snapshot = isWanted && bus.rail.clone !== false ? snapshotOf(bus, event, data) : undefined;
  if (!traced) return distribute(bus, kind, event, data, snapshot, route, context, pendingRequest);
  const action = distribute.bind(undefined, bus, kind, event, data, snapshot, route, context, pendingRequest);
  return traceEvent(bus, createMeta(KINDS[kind], event, {}, context), data, snapshot, route, action);
}
