/** Reports deliveries and listener calls to the debug log and to observers. */
import type { PayloadSnapshot } from '../../copy/copier.js';
import { CUSTOM_COPY } from '../../copy/classify/reasons.js';
import { findPaths } from '../../copy/paths.js';
import { typeNameOf } from '../../copy/values.js';
import { connectingModule, type BusState } from '../state.js';
import { isFunction } from '../validation.js';
import { copyOf } from './isolation.js';
import { debug, logFailure } from './error-reporting.js';
import { IGNORED_ORIGIN } from '../../internal/symbols.js';
import { createMeta, EMIT, routeOf, type RouteStep } from '../routing/route-table.js';
import type { Activity, EventContext, Meta } from '../types.js';

export const isTraced = (bus: BusState): boolean => bus.rail.debug || bus.observed;

/** Runs `action` between the observers' start and end calls. */
function observe(bus: BusState, activity: Activity, action: () => unknown): unknown {
  const callObserver = (observer: unknown, ...args: unknown[]): unknown => {
    try {
      return isFunction(observer) && observer(...args);
    } catch (cause) {
      // This is only logged, because the observer would also be called for a `rail.error` event.
      logFailure(bus, 'observer', activity.meta.event, cause);
    }
  };
  const ends = routeOf(bus.observers, EMIT, '').map(({ callback }) => callObserver(callback, activity));
  let outcome: unknown;
  let threw = false;
  try {
    return (outcome = action());
  } catch (cause) {
    threw = true;
    throw (outcome = cause);
  } finally {
    for (const end of ends) callObserver(end, outcome, threw);
  }
}

const traceCall =
  (bus: BusState, { subscription: { module }, callback }: RouteStep): RouteStep['callback'] =>
  (data, meta) => {
    debug(bus, `'${module}' handles '${meta.event}'`);
    return observe(bus, { type: 'call', meta, module }, () => callback(data, meta));
  };

/** Returns a route for a single emit, with the context in each `meta` and with tracing if that is on. */
export function prepareRoute(bus: BusState, route: RouteStep[], context?: EventContext): RouteStep[] {
  const origin = context?.origin;
  const adapted: RouteStep[] = [];
  for (const step of route) {
    const { subscription, meta } = step;
    if (origin !== undefined && (subscription.original as { [IGNORED_ORIGIN]?: string })[IGNORED_ORIGIN] === origin)
      continue;
    adapted.push({
      subscription,
      callback: isTraced(bus) ? traceCall(bus, step) : step.callback,
      meta: context ? createMeta(meta.kind, meta.event, meta.params, context) : meta,
    });
  }
  return adapted;
}

const MAX_LISTED = 20;

function listShared(snapshot: PayloadSnapshot | undefined): NonNullable<Activity['shared']> {
  if (!snapshot?.shared) return [];
  const { data, shared } = snapshot;
  const isShared = (value: object): boolean => (shared.get(value) ?? CUSTOM_COPY) !== CUSTOM_COPY;
  const paths = findPaths(data, isShared, Math.min(shared.size, MAX_LISTED));
  return [...paths].map(([value, path]) => ({ path, type: typeNameOf(value) }));
}

export function traceEvent(
  bus: BusState,
  meta: Meta,
  original: unknown,
  snapshot: PayloadSnapshot | undefined,
  route: RouteStep[],
  action: () => unknown,
): unknown {
  const { event } = meta;
  const data = snapshot ? copyOf(bus, event, snapshot.data, true) : original;
  const shared = listShared(snapshot);
  debug(bus, `emit '${event}'${route.length ? '' : ' (no listeners)'}`, data);
  if (shared.length) {
    debug(bus, `'${event}' passes by reference: ${shared.map(({ path, type }) => `${path} (${type})`).join(', ')}`);
  }
  return observe(bus, { type: 'event', meta, module: connectingModule(bus, 1), data, shared }, action);
}
