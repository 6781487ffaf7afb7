/** The life of a subscription: who owns it, and what ends it. */
import { connectingModule, type Bus, type Scope } from './bus.js';
import { isFunction } from './checks.js';
import { RailError } from './errors.js';
import { joinGroup, leaveGroup, membersOf } from './groups.js';
import { compile } from './patterns.js';
import { attempt, debug } from './report.js';
import { insert, withdraw, type Subscription, type Table } from './table.js';
import type { ListenOptions } from './types.js';

export const DISPOSE = Symbol.for('rail.dispose');

/** Called with `true` when the bus is closing. */
export type Disposable = Subscription['callback'] & { [DISPOSE]?: (closing?: boolean) => unknown };

function noteHooks(bus: Bus): void {
  bus.intercepted = bus.middleware.byPattern.size > 0;
  bus.observed = bus.observers.byPattern.size > 0;
}

const retiring =
  (bus: Bus, subscription: Subscription): Disposable =>
  (...args) => {
    const { given } = subscription;
    retire(bus, subscription);
    return given(...args);
  };

export function subscribe(
  bus: Bus,
  table: Table,
  pattern: string,
  callback: Disposable,
  { module, signal, priority = 0, once }: ListenOptions,
): Subscription {
  compile(pattern);
  if (!isFunction(callback)) throw new RailError('INVALID_LISTENER', 'Callback must be a function');

  const owner = connectingModule(bus);
  module ||= bus.signalOwners.get(signal!) ?? owner ?? 'anonymous';
  const subscription: Subscription = {
    table,
    pattern,
    given: callback,
    callback,
    module,
    owner,
    signal,
    priority,
    order: bus.sequence++,
  };
  if (once) subscription.callback = retiring(bus, subscription);

  if (signal && !bus.scopes.has(signal)) {
    bus.abortHandlers.set(signal, () => endScope(bus, signal));
    signal.addEventListener('abort', bus.abortHandlers.get(signal)!);
  }
  for (const scope of [module, owner, signal, callback]) if (scope) joinGroup(bus.scopes, scope, subscription);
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

export function unsubscribe(bus: Bus, subscription: Subscription, closing?: boolean): void {
  const callback: Disposable = subscription.given;
  if (retire(bus, subscription) && callback[DISPOSE]) {
    attempt(bus, subscription.module, subscription.pattern, () => callback[DISPOSE]!(closing));
  }
}

/** Ends everything that a module name or a signal holds. */
export function endScope(bus: Bus, scope: Scope, closing?: boolean): void {
  for (const subscription of [...membersOf(bus.scopes, scope)]) unsubscribe(bus, subscription, closing);
}
