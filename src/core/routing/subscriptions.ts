/** Creates and ends subscriptions, and tracks the modules and signals that own them. */
import { connectingModule, type BusState, type SubscriptionScope } from '../state.js';
import { checkName, isFunction } from '../validation.js';
import { RailError } from '../errors.js';
import { addValue, removeValue, valuesOf, type Multimap } from './multimap.js';
import { compile, hasWildcard } from './patterns.js';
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

/** Scanning this few subscriptions for those of a module is cheaper than indexing them. */
const MAX_UNINDEXED = 16;

type ScopeIndex = Multimap<SubscriptionScope, BusSubscription>;

function addToScopes(bus: BusState, scopes: ScopeIndex, subscription: BusSubscription): void {
  const { module, owner, signal, original, table } = subscription;
  addValue(scopes, module, subscription);
  if (owner && owner !== module) addValue(scopes, owner, subscription);
  if (signal) addValue(scopes, signal, subscription);
  // Requests are not indexed by callback: `off` cannot remove them, and a Map with a new key for each request keeps
  // many of them in memory.
  if (table !== bus.requests) addValue(scopes, original, subscription);
}

/** Lists every subscription of the bus, oldest first. */
function allSubscriptions(bus: BusState): BusSubscription[] {
  const all: BusSubscription[] = [];
  for (const { byPattern } of [bus.listeners, bus.responders, bus.middleware, bus.observers, bus.requests]) {
    if (!byPattern.size) continue;
    for (const held of byPattern.values()) {
      if (held instanceof Set) for (const subscription of held) all.push(subscription);
      else all.push(held);
    }
  }
  return all.length > 1 ? all.sort((a, b) => a.order - b.order) : all;
}

/** Returns the index of subscriptions by scope. Until something needs it, subscribing does not pay to maintain it. */
export function scopesOf(bus: BusState): ScopeIndex {
  if (bus.scopes) return bus.scopes;
  const scopes: ScopeIndex = new Map();
  for (const subscription of allSubscriptions(bus)) addToScopes(bus, scopes, subscription);
  return (bus.scopes = scopes);
}

export function subscribe(
  bus: BusState,
  table: RouteTable,
  pattern: string,
  callback: SubscriptionCallback,
  { module, signal, priority = 0, once, tagged }: ListenOptions & { tagged?: boolean },
): BusSubscription {
  checkName(pattern);
  const match = hasWildcard(pattern) ? compile(pattern) : undefined;
  if (!isFunction(callback)) throw new RailError('INVALID_LISTENER', 'Callback must be a function');

  const owner = connectingModule(bus);
  module ||= bus.signalOwners?.get(signal!) ?? owner ?? 'anonymous';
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

  if (signal && !scopesOf(bus).has(signal)) {
    const onAbort = (): void => endScope(bus, signal);
    (bus.abortHandlers ??= new WeakMap()).set(signal, onAbort);
    signal.addEventListener('abort', onAbort);
  }
  if (bus.scopes) addToScopes(bus, bus.scopes, subscription);
  addSubscription(table, subscription, match);
  updateHookFlags(bus);
  if (bus.rail.debug && table === bus.listeners) debug(bus, `'${module}' listens to '${pattern}'`);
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
  const { scopes } = bus;
  if (scopes) {
    removeValue(scopes, module, subscription);
    if (owner && owner !== module) removeValue(scopes, owner, subscription);
    if (signal && removeValue(scopes, signal, subscription)) {
      signal.removeEventListener('abort', bus.abortHandlers!.get(signal)!);
      bus.abortHandlers!.delete(signal);
    }
    removeValue(scopes, original, subscription);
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
  const subscriptions =
    !bus.scopes && bus.sequence < MAX_UNINDEXED
      ? allSubscriptions(bus).filter(({ module, owner }) => module === scope || owner === scope)
      : [...valuesOf(scopesOf(bus), scope)];
  for (const subscription of subscriptions) {
    if (subscription.order < before) unsubscribe(bus, subscription, closing);
  }
}
