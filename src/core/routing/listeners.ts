/** Adding, removing and listing listeners and responders. */
import type { Bus } from '../state.js';
import { checkOptions, isString } from '../validation.js';
import { notify } from '../dispatch/deliver.js';
import { RailError } from '../errors.js';
import { membersOf } from './multimap.js';
import { compile, hasWildcard } from './patterns.js';
import { readHistory } from '../history/history-query.js';
import { subscribe, unsubscribe, type Disposable } from './subscriptions.js';
import { createMeta, type Table } from './route-table.js';
import type { EventListenersMap, HandleOptions, ListenOptions, UnsubscribeFunction } from '../types.js';

/** Options may be just a module name. */
export const optionsOf = <Options extends object>(options: string | Options | undefined): Options =>
  checkOptions(isString(options) ? { module: options } : (options ?? {})) as Options;

export function register(
  bus: Bus,
  table: Table,
  pattern: string,
  callback: Disposable,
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

export function unlisten(bus: Bus, pattern: string, listener: Disposable): boolean {
  compile(pattern);
  if (typeof listener === 'number') {
    throw new RailError(
      'INVALID_LISTENER',
      'off() takes the listener, not an id. Or call the function that on() returned',
    );
  }
  // The smaller group, since a pattern may have thousands of listeners, and a listener thousands of patterns.
  const ofPattern = membersOf(bus.listeners.byPattern, pattern);
  const ofListener = membersOf(bus.scopes, listener);
  for (const subscription of (ofPattern.size ?? 1) < (ofListener.size ?? 1) ? ofPattern : ofListener) {
    if (subscription.given === listener && subscription.pattern === pattern && subscription.table === bus.listeners) {
      return unsubscribe(bus, subscription);
    }
  }
  return false;
}

export function respond(bus: Bus, pattern: string, responder: Disposable, options: HandleOptions): UnsubscribeFunction {
  // Ranks put an exact name first, then patterns, then fallbacks.
  const priority = options.fallback ? 0 : isString(pattern) && hasWildcard(pattern) ? 1 : 2;
  for (const other of membersOf(bus.responders.byPattern, pattern)) {
    if (priority && other.priority) {
      throw new RailError('DUPLICATE_RESPONDER', `'${pattern}' already has a responder, in '${other.module}'`);
    }
  }
  return register(bus, bus.responders, pattern, responder, { ...options, priority });
}

export const listEvents = ({ listeners: { byPattern } }: Bus): EventListenersMap =>
  Object.fromEntries(
    [...byPattern.keys()].map((pattern) => [pattern, [...membersOf(byPattern, pattern)].map(({ module }) => module)]),
  );
