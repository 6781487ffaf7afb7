/** Finds the subscriptions for an event. Listeners, responders and middleware each have a table. */
import { joinGroup, leaveGroup, membersOf, type Groups } from './multimap.js';
import { compile, hasWildcard, type Match, type Params } from './patterns.js';
import type { EventContext, Meta } from '../types.js';

export const EMIT = 0;
export const EMIT_ASYNC = 1;
export const REQUEST = 2;
export type Kind = typeof EMIT | typeof EMIT_ASYNC | typeof REQUEST;

export const KINDS = ['emit', 'emitAsync', 'request'] as const;

/** Cached routes, their steps, and every 64 characters of their names, counted together. Beyond this the cache starts over. */
const MAX_CACHED = 16_384;

/** A longer name is routed anew each time. */
const MAX_CACHED_NAME = 1024;

export interface Subscription {
  /** `undefined` once it has ended, which an emit in progress checks before each call. */
  table: Table | undefined;
  pattern: string;
  given: (...args: any[]) => unknown;
  /** What the bus calls: the given function, or a wrapper that ends the subscription first. */
  callback: Subscription['given'];
  module: string;
  /** The module whose `connect` made it, whatever name it gave. */
  owner: string | undefined;
  signal: AbortSignal | undefined;
  /** Whether the given function does without a copy of its own. */
  reads: boolean;
  priority: number;
  order: number;
}

export interface Step {
  subscription: Subscription;
  callback: Subscription['callback'];
  meta: Meta;
}

export interface Table {
  byPattern: Groups<string, Subscription>;
  wildcards: Map<string, Match>;
  /** By kind, then event. Replaced, never edited: an emit keeps walking the route that it started with. */
  routes: Record<string, Step[] | undefined>[];
  cached: number;
}

// Dictionaries, which engines read faster than a Map.
const noRoutes = (): Table['routes'] => KINDS.map(() => Object.create(null));

export const createTable = (): Table => ({
  byPattern: new Map(),
  wildcards: new Map(),
  routes: noRoutes(),
  cached: 0,
});

export function createMeta(kind: Meta['kind'], event: string, params: Params = {}, context?: EventContext): Meta {
  // A literal that begins with a spread gets a new hidden class each time, and is twenty times slower to freeze.
  const meta = { kind, ...context, event, params: Object.freeze(params) };
  meta.kind = kind;
  return Object.freeze(meta);
}

/** Drops the cached routes that a pattern can be part of. */
function forget(table: Table, pattern: string): void {
  if (!table.cached) return;
  if (!hasWildcard(pattern)) return table.routes.forEach((routes) => delete routes[pattern]);
  table.routes = noRoutes();
  table.cached = 0;
}

export function insert(table: Table, subscription: Subscription): void {
  const { pattern } = subscription;
  if (hasWildcard(pattern)) table.wildcards.set(pattern, compile(pattern));
  joinGroup(table.byPattern, pattern, subscription);
  forget(table, pattern);
}

export function withdraw(table: Table, subscription: Subscription): void {
  const { pattern } = subscription;
  if (leaveGroup(table.byPattern, pattern, subscription)) table.wildcards.delete(pattern);
  forget(table, pattern);
}

function buildRoute(table: Table, kind: Kind, event: string): Step[] {
  const route: Step[] = [];
  const add = (pattern: string, params?: Params): void => {
    let meta: Meta | undefined;
    for (const subscription of membersOf(table.byPattern, pattern)) {
      route.push({
        subscription,
        callback: subscription.callback,
        meta: (meta ??= createMeta(KINDS[kind], event, params)),
      });
    }
  };
  if (!table.wildcards.has(event)) add(event);
  table.wildcards.forEach((match, pattern) => {
    const params = match(event);
    if (params) add(pattern, params);
  });
  route.sort(({ subscription: a }, { subscription: b }) => b.priority - a.priority || a.order - b.order);

  if (event.length > MAX_CACHED_NAME) return route;
  if (table.cached > MAX_CACHED) forget(table, '*');
  table.cached += route.length + 1 + (event.length >> 6);
  return (table.routes[kind]![event] = route);
}

/** The subscriptions that match an event, in the order in which they run. */
export const routeOf = (table: Table, kind: Kind, event: string): Step[] =>
  (event.length > MAX_CACHED_NAME ? undefined : table.routes[kind]![event]) ?? buildRoute(table, kind, event);
