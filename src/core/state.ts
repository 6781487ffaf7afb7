/** The state of one bus, which the parts of the core share. */
import type { CopyRules } from '../copy/traversal.js';
import type { Multimap } from './routing/multimap.js';
import type { EventHistory } from './history/event-history.js';
import type { ModuleAttachment } from './modules.js';
import type { Rail } from './rail.js';
import { createTable, type BusSubscription, type RouteTable } from './routing/route-table.js';
import type { EventContext, Logger } from './types.js';

/** A key under which subscriptions can be ended together: a module name, a signal, or a callback. */
export type SubscriptionScope = string | AbortSignal | BusSubscription['original'];

export interface BusState extends CopyRules {
  rail: Rail;
  logger: Logger;
  /** The classes that the bus has warned about passing by reference. */
  warned: Set<unknown> | undefined;

  listeners: RouteTable;
  responders: RouteTable;
  middleware: RouteTable;
  observers: RouteTable;
  requests: RouteTable;
  /** An index of all subscriptions. It is built when it is first needed, so use `scopesOf` to read it. */
  scopes: Multimap<SubscriptionScope, BusSubscription> | undefined;
  /** One abort handler for each signal, however many subscriptions use it. */
  abortHandlers: WeakMap<AbortSignal, () => void> | undefined;
  /** A counter that orders subscriptions and `connect` calls. */
  sequence: number;
  /** Whether there is any middleware, and any observer. These are flags so that each emit can check them cheaply. */
  intercepted: boolean;
  observed: boolean;

  attachments: Map<string, ModuleAttachment>;
  /** Attached, but waiting for the modules that they require. */
  blocked: Set<ModuleAttachment> | undefined;
  failures: Map<string, Error> | undefined;
  signalOwners: WeakMap<AbortSignal, string> | undefined;
  /** The module whose `connect` is running, and the depth at which it was called. */
  connecting: [module: string, depth: number] | undefined;
  /** Settles when all running `disconnect` calls have settled. It is unset while none is running. */
  disconnecting?: PromiseLike<unknown> | undefined;

  /** How many emits are in progress, one inside the other. */
  depth: number;
  /** The names of the most deeply nested events, which the `EMIT_LOOP` error lists. */
  loopEvents?: Set<string>;
  loopDetected?: boolean;
  /** The context of an adapter's current emit, in case a wrapper of `emit` drops the third argument. */
  pendingContext: { event: string; context: EventContext; depth: number } | undefined;
  /** Whether `rail.error` is being delivered. */
  reporting: boolean;

  emitted: number;
  history: EventHistory;
}

/** Collections that most buses never need are created on first use, which keeps `new Rail()` cheap. */
export const createBus = (rail: Rail, logger: Logger, { share, copy }: CopyRules, history: EventHistory): BusState => ({
  rail,
  logger,
  share,
  copy,
  warned: undefined,
  listeners: createTable(),
  responders: createTable(),
  middleware: createTable(),
  observers: createTable(),
  requests: createTable(),
  scopes: undefined,
  abortHandlers: undefined,
  sequence: 0,
  intercepted: false,
  observed: false,
  attachments: new Map(),
  blocked: undefined,
  failures: undefined,
  connecting: undefined,
  signalOwners: undefined,
  depth: 0,
  pendingContext: undefined,
  reporting: false,
  emitted: 0,
  history,
});

/**
 * Returns the module whose `connect` is making the current call. Listeners that run because `connect` emitted an event
 * do not count as that module.
 */
export const connectingModule = ({ connecting, depth }: BusState, deeper = 0): string | undefined =>
  connecting?.[1] === depth - deeper ? connecting[0] : undefined;
