/** The life of a subscription: who owns it, and what ends it. */
import { connectingModule, type Bus, type Scope } from '../state.js';
import { isFunction } from '../validation.js';
import { RailError } from '../errors.js';
import { joinGroup, leaveGroup, membersOf } from './multimap.js';
import { compile } from './patterns.js';
import { attempt, debug } from '../dispatch/error-reporting.js';
import { ON_UNSUBSCRIBE, READ_ONLY } from '../../internal/symbols.js';
import { EMIT, insert, routeOf, withdraw, type Subscription, type Table } from './route-table.js';
import type { ListenOptions, Meta } from '../types.js';

/** `closing` is whether the bus is. `hasEnded` tells whether an event came by this subscription and by no other. */
export type Disposable = Subscription['callback'] & {
  [ON_UNSUBSCRIBE]?: (closing: boolean | undefined, hasEnded: (event: string) => boolean) => unknown;
};

function noteHooks(bus: Bus): void {
  bus.intercepted = bus.middleware.byPattern.size > 0;
  bus.observed = bus.observers.byPattern.size > 0;
}

const retiring =
  (bus: Bus, subscription: Subscription, callback: Disposable): Disposable =>
  (...args) => {
    retire(bus, subscription);
    return callback(...args);
  };

const tagging =
  (callback: Disposable): Disposable =>
  (data: unknown, meta: Meta) =>
    callback({ event: meta.event, data }, meta);

export function subscribe(
  bus: Bus,
  table: Table,
  pattern: string,
  callback: Disposable,
  { module, signal, priority = 0, once, tagged }: ListenOptions & { tagged?: boolean },
): Subscription {
  compile(pattern);
  if (!isFunction(callback)) throw new RailError('INVALID_LISTENER', 'Callback must be a function');

  const owner = connectingModule(bus);
  module ||= bus.signalOwners.get(signal!) ?? owner ?? 'anonymous';
  const subscription: Subscription = {
    table,
    pattern,
    given: callback,
    callback: tagged ? tagging(callback) : callback,
    module,
    owner,
    signal,
    reads: READ_ONLY in callback,
    priority,
    order: bus.sequence++,
  };
  if (once) subscription.callback = retiring(bus, subscription, subscription.callback);

  if (signal && !bus.scopes.has(signal)) {
    bus.abortHandlers.set(signal, () => endScope(bus, signal));
    signal.addEventListener('abort', bus.abortHandlers.get(signal)!);
  }
  // Nobody can `off` a request, and a map that takes a new key for each would keep many of them alive.
  for (const scope of [module, owner, signal, table !== bus.requests && callback]) {
    if (scope) joinGroup(bus.scopes, scope, subscription);
  }
  insert(table, subscription);
  noteHooks(bus);
  if (table === bus.listeners) debug(bus, `'${module}' listens to '${pattern}'`);
  if (signal?.aborted) unsubscribe(bus, subscription);
  return subscription;
}

/** Ends a subscription that has done its job, so its callback is not disposed. Returns whether it was live. */
export function retire(bus: Bus, subscription: Subscription): boolean {
  const { table, module, owner, signal, given } = subscription;
  if (!table) return false;
  subscription.table = undefined;
  withdraw(table, subscription);
  noteHooks(bus);
  for (const scope of [module, owner, signal, given]) {
    if (leaveGroup(bus.scopes, scope!, subscription) && scope === signal) {
      signal!.removeEventListener('abort', bus.abortHandlers.get(signal!)!);
    }
  }
  return true;
}

const isHeardBy = (bus: Bus, callback: Disposable, event: string): boolean =>
  [bus.listeners, bus.responders].some((table) =>
    routeOf(table, EMIT, event).some(({ subscription }) => subscription.given === callback),
  );

/** Returns whether it was live. */
export function unsubscribe(bus: Bus, subscription: Subscription, closing?: boolean): boolean {
  const { module, pattern } = subscription;
  const callback: Disposable = subscription.given;
  if (!retire(bus, subscription)) return false;
  if (callback[ON_UNSUBSCRIBE]) {
    const match = compile(pattern);
    const hasEnded = (event: string): boolean => !!match(event) && !isHeardBy(bus, callback, event);
    attempt(bus, module, pattern, () => callback[ON_UNSUBSCRIBE]!(closing, hasEnded));
  }
  return true;
}

/** Ends everything that a module name or a signal holds, or those that were made `before` a number of the sequence. */
export function endScope(bus: Bus, scope: Scope, closing?: boolean, before = Infinity): void {
  for (const subscription of [...membersOf(bus.scopes, scope)]) {
    if (subscription.order < before) unsubscribe(bus, subscription, closing);
  }
}
