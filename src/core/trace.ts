/** Shows deliveries and calls to the debug log and to observers. None of it runs while both are off. */
import { connectingModule, type Bus } from './bus.js';
import { isFunction } from './checks.js';
import { copyOf } from './isolation.js';
import { debug, logFailure } from './report.js';
import { createMeta, EMIT, KINDS, routeOf, type Kind, type Step } from './table.js';
import type { Activity, EventContext } from './types.js';

export const isTraced = (bus: Bus): boolean => bus.rail.debug || bus.observed;

/** Runs `action` between the observers' start and end calls. */
function observe(bus: Bus, activity: Activity, action: () => unknown): unknown {
  const tell = (observer: unknown, ...news: unknown[]): unknown => {
    try {
      return isFunction(observer) && observer(...news);
    } catch (cause) {
      // Only logged: `rail.error` would be observed in turn.
      logFailure(bus, 'observer', activity.meta.event, cause);
    }
  };
  const ends = routeOf(bus.observers, EMIT, '').map(({ callback }) => tell(callback, activity));
  let outcome: unknown;
  let threw = false;
  try {
    return (outcome = action());
  } catch (cause) {
    threw = true;
    throw (outcome = cause);
  } finally {
    for (const end of ends) tell(end, outcome, threw);
  }
}

/** A route for one emit: with the emitter's context in each `meta`, and each call traced if that is on. */
export const adapt = (bus: Bus, route: Step[], context?: EventContext): Step[] =>
  route.map(({ subscription, callback, meta }) => ({
    subscription,
    callback: isTraced(bus)
      ? (data, meta) => {
          const { module } = subscription;
          debug(bus, `'${module}' handles '${meta.event}'`);
          return observe(bus, { type: 'call', meta, module }, () => callback(data, meta));
        }
      : callback,
    meta: context ? createMeta(meta.kind, meta.event, meta.params, context) : meta,
  }));

export function traceEvent(
  bus: Bus,
  kind: Kind,
  event: string,
  original: unknown,
  context: EventContext | undefined,
  route: Step[],
  action: () => unknown,
): unknown {
  const data = copyOf(bus, event, original);
  debug(bus, `emit '${event}'${route.length ? '' : ' (no listeners)'}`, data);
  const meta = createMeta(KINDS[kind], event, {}, context);
  return observe(bus, { type: 'event', meta, module: connectingModule(bus, 1), data }, action);
}
