/** Finds the subscriptions for an event. Listeners, responders and middleware each have a table. */
import { addValue, removeValue, valuesOf, type Multimap } from './multimap.js';
import { compile, hasWildcard, type PatternMatcher, type PatternParams } from './patterns.js';
import type { EventContext, Meta } from '../types.js';

export const EMIT = 0;
export const EMIT_ASYNC = 1;
export const REQUEST = 2;
export type EmitKind = typeof EMIT | typeof EMIT_ASYNC | typeof REQUEST;

export const KINDS = ['emit', 'emitAsync', 'request'] as const;

/** The route cache is emptied above this cost. Each route, each step and each 64 characters of a name cost 1. */
const MAX_CACHED = 16_384;

/** Routes for longer event names are not cached. */
const MAX_CACHED_NAME = 1024;

export interface BusSubscription {
  /** This is `undefined` once the subscription has ended. An emit in progress checks it before each call. */
  table: RouteTable | undefined;
  pattern: string;
  original: (...args: any[]) => unknown;
  /** The function that the bus calls: `original`, or a wrapper that implements `once` or `tagged`. */
  callback: BusSubscription['original'];
  module: string;
  /** The module whose `connect` subscribed. It can differ from `module`, which the caller may choose. */
  owner: string | undefined;
  signal: AbortSignal | undefined;
  /** Whether the callback has declared that it needs no copy of the data. */
  isReadOnly: boolean;
  priority: number;
  order: number;
}

export interface RouteStep {
  subscription: BusSubscription;
  callback: BusSubscription['callback'];
  meta: Meta;
}

export interface RouteTable {
  byPattern: Multimap<string, BusSubscription>;
  wildcards: Map<string, PatternMatcher>;
  /** Cached routes by kind and event name. A route is never modified, because an emit may be iterating over it. */
  routes: Record<string, RouteStep[] | undefined>[];
  cached: number;
}

// Engines look up a string in a prototype-less object faster than in a Map.
const noRoutes = (): RouteTable['routes'] => KINDS.map(() => Object.create(null));

export const createTable = (): RouteTable => ({
  byPattern: new Map(),
  wildcards: new Map(),
  routes: noRoutes(),
  cached: 0,
});

export function createMeta(
  kind: Meta['kind'],
  event: string,
  params: PatternParams = {},
  context?: EventContext,
): Meta {
  // A literal that begins with a spread gets a new hidden class each time, and is twenty times slower to freeze.
  const meta = { kind, ...context, event, params: Object.freeze(params) };
  meta.kind = kind;
  return Object.freeze(meta);
}

/** Drops the cached routes that a pattern can be part of. */
function invalidateRoutes(table: RouteTable, pattern: string): void {
  if (!table.cached) return;
  if (!hasWildcard(pattern)) return table.routes.forEach((routes) => delete routes[pattern]);
  table.routes = noRoutes();
  table.cached = 0;
}

export function addSubscription(table: RouteTable, subscription: BusSubscription): void {
  const { pattern } = subscription;
  if (hasWildcard(pattern)) table.wildcards.set(pattern, compile(pattern));
  addValue(table.byPattern, pattern, subscription);
  invalidateRoutes(table, pattern);
}

export function removeSubscription(table: RouteTable, subscription: BusSubscription): void {
  const { pattern } = subscription;
  if (removeValue(table.byPattern, pattern, subscription)) table.wildcards.delete(pattern);
  invalidateRoutes(table, pattern);
}

function buildRoute(table: RouteTable, kind: EmitKind, event: string): RouteStep[] {
  const route: RouteStep[] = [];
  const add = (pattern: string, params?: PatternParams): void => {
    let meta: Meta | undefined;
    for (const subscription of valuesOf(table.byPattern, pattern)) {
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
  if (table.cached > MAX_CACHED) invalidateRoutes(table, '*');
  table.cached += route.length + 1 + (event.length >> 6);
  return (table.routes[kind]![event] = route);
}

/** The subscriptions that match an event, in the order in which they run. */
export const routeOf = (table: RouteTable, kind: EmitKind, event: string): RouteStep[] =>
  (event.length > MAX_CACHED_NAME ? undefined : table.routes[kind]![event]) ?? buildRoute(table, kind, event);
