/** Finds the subscriptions for an event. Listeners, responders and middleware each have a table. */
import { addValue, removeValue, valuesOf, type Multimap } from './multimap.js';
import { hasWildcard, type PatternMatcher, type PatternParams } from './patterns.js';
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
  routes: (Record<string, RouteStep[] | undefined> | undefined)[];
  cached: number;
}

/** Stand-ins that all tables share until they are first written to, which keeps an unused table cheap. */
const NO_ENTRIES = new Map<string, never>();
const NO_ROUTES: RouteTable['routes'] = [undefined, undefined, undefined];
const NO_STEPS: RouteStep[] = [];

const NO_PARAMS: PatternParams = /* @__PURE__ */ Object.freeze({});

export const createTable = (): RouteTable => ({
  byPattern: NO_ENTRIES,
  wildcards: NO_ENTRIES,
  routes: NO_ROUTES,
  cached: 0,
});

export function createMeta(kind: Meta['kind'], event: string, params?: PatternParams, context?: EventContext): Meta {
  params = params ? Object.freeze(params) : NO_PARAMS;
  if (!context) return Object.freeze({ kind, event, params });
  // A literal that begins with a spread gets a new hidden class each time, and is twenty times slower to freeze.
  const meta = { kind, ...context, event, params };
  meta.kind = kind;
  return Object.freeze(meta);
}

/** Drops the cached routes that a pattern can be part of. */
function invalidateRoutes(table: RouteTable, pattern: string): void {
  if (!table.cached) return;
  if (table.byPattern.size > 0 && !hasWildcard(pattern)) {
    for (const routes of table.routes) delete routes?.[pattern];
  } else {
    table.routes = NO_ROUTES;
    table.cached = 0;
  }
}

/** `match` is the compiled pattern, if it has a wildcard. */
export function addSubscription(table: RouteTable, subscription: BusSubscription, match?: PatternMatcher): void {
  const { pattern } = subscription;
  if (table.byPattern === NO_ENTRIES) table.byPattern = new Map();
  if (match) {
    if (table.wildcards === NO_ENTRIES) table.wildcards = new Map();
    table.wildcards.set(pattern, match);
  }
  addValue(table.byPattern, pattern, subscription);
  invalidateRoutes(table, pattern);
}

export function removeSubscription(table: RouteTable, subscription: BusSubscription): void {
  const { pattern } = subscription;
  if (removeValue(table.byPattern, pattern, subscription)) table.wildcards.delete(pattern);
  invalidateRoutes(table, pattern);
}

function addSteps(route: RouteStep[], table: RouteTable, pattern: string, meta: Meta): void {
  for (const subscription of valuesOf(table.byPattern, pattern)) {
    route.push({ subscription, callback: subscription.callback, meta });
  }
}

const compareSteps = ({ subscription: a }: RouteStep, { subscription: b }: RouteStep): number =>
  b.priority - a.priority || a.order - b.order;

/** Most routes are already in order, and checking that is much cheaper than calling `sort`. */
function isInOrder(route: RouteStep[]): boolean {
  for (let index = 1; index < route.length; index++)
    if (compareSteps(route[index - 1]!, route[index]!) > 0) return false;
  return true;
}

function buildRoute(table: RouteTable, kind: EmitKind, event: string): RouteStep[] {
  const { byPattern, wildcards } = table;
  const isExact = byPattern.has(event) && !wildcards.has(event);
  if (!isExact && !wildcards.size) return NO_STEPS;

  const route: RouteStep[] = [];
  if (isExact) addSteps(route, table, event, createMeta(KINDS[kind], event));
  for (const [pattern, match] of wildcards) {
    const params = match(event);
    if (params) addSteps(route, table, pattern, createMeta(KINDS[kind], event, params));
  }
  if (!isInOrder(route)) route.sort(compareSteps);

  if (event.length > MAX_CACHED_NAME) return route;
  if (table.cached > MAX_CACHED) invalidateRoutes(table, '*');
  // The first route is only counted, so that a bus that emits once does not pay for a cache.
  if (table.cached++ === 0) return route;
  table.cached += route.length + (event.length >> 6);
  if (table.routes === NO_ROUTES) table.routes = [undefined, undefined, undefined];
  // Engines look up a string in a prototype-less object faster than in a Map.
  return ((table.routes[kind] ??= Object.create(null))[event] = route);
}

/** Returns the subscriptions that match an event, in the order in which they run. */
export const routeOf = (table: RouteTable, kind: EmitKind, event: string): RouteStep[] =>
  (event.length > MAX_CACHED_NAME ? undefined : table.routes[kind]?.[event]) ?? buildRoute(table, kind, event);
