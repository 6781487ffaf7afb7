/** Creates and ends subscriptions, and tracks the modules and signals that own them. */
import { connectingModule, type BusState, type SubscriptionScope } from '../state.js';
import { isFunction } from '../validation.js';
import { RailError } from '../errors.js';
import { addValue, removeValue, valuesOf } from './multimap.js';
import { compile } from './patterns.js';
import { runCleanup, debug } from '../dispatch/error-reporting.js';
import { ON_UNSUBSCRIBE, READ_ONLY } from '../../internal/symbols.js';
import {
  EMIT,
  addSubscription,
  routeOf,
  removeSubscription,
  type BusSubscription,
  type RouteTable,
} from './route-table.js';
import type { ListenOptions, Meta } from '../types.js';

/**
 * A callback with an optional unsubscribe hook. `closing` says whether the bus is closing. `hasEnded(event)` says
 * whether the callback received that event through the ended subscription and no longer receives it.
 */
export type SubscriptionCallback = BusSubscription['callback'] & {
  [ON_UNSUBSCRIBE]?: (closing: boolean | undefined, hasEnded: (event: string) => boolean) => unknown;
};

function updateHookFlags(bus: BusState): void {
  bus.intercepted = bus.middleware.byPattern.size > 0;
  bus.observed = bus.observers.byPattern.size > 0;
}

const releasingFirst =
  (bus: BusState, subscription: BusSubscription, callback: SubscriptionCallback): SubscriptionCallback =>
  (...args) => {
    release(bus, subscription);
    return callback(...args);
  };

const tagging =
  (callback: SubscriptionCallback): SubscriptionCallback =>
  (data: unknown, meta: Meta) =>
    callback({ event: meta.event, data }, meta);

export function subscribe(
  bus: BusState,
  table: RouteTable,
  pattern: string,
  callback: SubscriptionCallback,
  { module, signal, priority = 0, once, tagged }: ListenOptions & { tagged?: boolean },
): BusSubscription {
  compile(pattern);
  if (!isFunction(callback)) throw new RailError('INVALID_LISTENER', 'Callback must be a function');

  const owner = connectingModule(bus);
  module ||= bus.signalOwners.get(signal!) ?? owner ?? 'anonymous';
  const subscription: BusSubscription = {
    table,
    pattern,
    original: callback,
    callback: tagged ? tagging(callback) : callback,
    module,
    owner,
    signal,
    isReadOnly: READ_ONLY in callback,
    priority,
    order: bus.sequence++,
  };
  if (once) subscription.callback = releasingFirst(bus, subscription, subscription.callback);

  if (signal && !bus.scopes.has(signal)) {
    bus.abortHandlers.set(signal, () => endScope(bus, signal));
    signal.addEventListener('abort', bus.abortHandlers.get(signal)!);
  }
  // Requests are not indexed by callback: `off` cannot remove them, and a Map with a new key for each request keeps
  // many of them in memory.
  for (const scope of [module, owner, signal, table !== bus.requests && callback]) {
    if (scope) addValue(bus.scopes, scope, subscription);
  }
  addSubscription(table, subscription);
  updateHookFlags(bus);
  if (table === bus.listeners) debug(bus, `'${module}' listens to '${pattern}'`);
  if (signal?.aborted) unsubscribe(bus, subscription);
  return subscription;
}

/** Ends a subscription without calling its unsubscribe hook. Returns whether it was still active. */
export function release(bus: BusState, subscription: BusSubscription): boolean {
  const { table, module, owner, signal, original } = subscription;
  if (!table) return false;
  subscription.table = undefined;
  removeSubscription(table, subscription);
  updateHookFlags(bus);
  for (const scope of [module, owner, signal, original]) {
    if (removeValue(bus.scopes, scope!, subscription) && scope === signal) {
      signal!.removeEventListener('abort', bus.abortHandlers.get(signal!)!);
    }
  }
  return true;
}

const isHeardBy = (bus: BusState, callback: SubscriptionCallback, event: string): boolean =>
  [bus.listeners, bus.responders].some((table) =>
    routeOf(table, EMIT, event).some(({ subscription }) => subscription.original === callback),
  );

/** Ends a subscription and calls its unsubscribe hook. Returns whether it was still active. */
export function unsubscribe(bus: BusState, subscription: BusSubscription, closing?: boolean): boolean {
  const { module, pattern } = subscription;
  const callback: SubscriptionCallback = subscription.original;
  if (!release(bus, subscription)) return false;
  if (callback[ON_UNSUBSCRIBE]) {
    const match = compile(pattern);
    const hasEnded = (event: string): boolean => !!match(event) && !isHeardBy(bus, callback, event);
    runCleanup(bus, module, pattern, () => callback[ON_UNSUBSCRIBE]!(closing, hasEnded));
  }
  return true;
}

/** Ends the subscriptions of a scope. With `before`, only those with a lower sequence number are ended. */
export function endScope(bus: BusState, scope: SubscriptionScope, closing?: boolean, before = Infinity): void {
  for (const subscription of [...valuesOf(bus.scopes, scope)]) {
    if (subscription.order < before) unsubscribe(bus, subscription, closing);
  }
}
