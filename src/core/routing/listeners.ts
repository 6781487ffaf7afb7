/** Adding, removing and listing listeners and responders. */
import type { BusState } from '../state.js';
import { checkOptions, isString } from '../validation.js';
import { notify } from '../dispatch/deliver.js';
import { RailError } from '../errors.js';
import { valuesOf } from './multimap.js';
import { compile, hasWildcard } from './patterns.js';
import { readHistory } from '../history/history-query.js';
import { scopesOf, subscribe, unsubscribe, type SubscriptionCallback } from './subscriptions.js';
import { createMeta, type RouteTable } from './route-table.js';
import type { EventListenersMap, HandleOptions, ListenOptions, UnsubscribeFunction } from '../types.js';

/** Options may be just a module name. */
export const optionsOf = <Options extends object>(options: string | Options | undefined): Options =>
  (isString(options)
    ? { module: options }
    : options === undefined || options === null
      ? {}
      : checkOptions(options)) as Options;

export function register(
  bus: BusState,
  table: RouteTable,
  pattern: string,
  callback: SubscriptionCallback,
  options: ListenOptions,
): UnsubscribeFunction {
  const subscription = subscribe(bus, table, pattern, callback, options);
  if (options.replay && table === bus.listeners) {
    const match = compile(pattern);
    for (const { event, data } of readHistory(bus, options.replay, pattern)) {
      notify(
        bus,
        [{ subscription, callback: subscription.callback, meta: createMeta('emit', event, match(event)) }],
        data,
      );
    }
  }
  return () => unsubscribe(bus, subscription);
}

export function unlisten(bus: BusState, pattern: string, listener: SubscriptionCallback): boolean {
  compile(pattern);
  if (typeof listener === 'number') {
    throw new RailError(
      'INVALID_LISTENER',
      'off() takes the listener, not an id. Or call the function that on() returned',
    );
  }
  // Search the smaller set: a pattern can have thousands of listeners, and a listener thousands of patterns.
  const ofPattern = valuesOf(bus.listeners.byPattern, pattern);
  const ofListener = valuesOf(scopesOf(bus), listener);
  for (const subscription of (ofPattern.size ?? 1) < (ofListener.size ?? 1) ? ofPattern : ofListener) {
    if (
      subscription.original === listener &&
      subscription.pattern === pattern &&
      subscription.table === bus.listeners
    ) {
      return unsubscribe(bus, subscription);
    }
  }
  return false;
}

export function respond(
  bus: BusState,
  pattern: string,
  responder: SubscriptionCallback,
  options: HandleOptions,
): UnsubscribeFunction {
  // An exact name takes precedence over a pattern, and a pattern over a fallback.
  const priority = options.fallback ? 0 : isString(pattern) && hasWildcard(pattern) ? 1 : 2;
  for (const other of valuesOf(bus.responders.byPattern, pattern)) {
    if (priority && other.priority) {
      throw new RailError('DUPLICATE_RESPONDER', `'${pattern}' already has a responder, in '${other.module}'`);
    }
  }
  return register(bus, bus.responders, pattern, responder, { ...options, priority });
}

export const listEvents = ({ listeners: { byPattern } }: BusState): EventListenersMap =>
  Object.fromEntries(
    [...byPattern.keys()].map((pattern) => [pattern, [...valuesOf(byPattern, pattern)].map(({ module }) => module)]),
  );
