/** The state of one bus, which the parts of the core share. */
import type { Share } from '../copy/traversal.js';
import type { Groups } from './routing/multimap.js';
import type { History } from './history/event-history.js';
import type { Attachment } from './modules.js';
import type { Rail } from './rail.js';
import { createTable, type Subscription, type Table } from './routing/route-table.js';
import type { EventContext, Logger } from './types.js';

/** What a subscription can be ended by: a module's name, a signal, or its own function. */
export type Scope = string | AbortSignal | Subscription['given'];

export interface Bus {
  rail: Rail;
  logger: Logger;
  share: Share;

  listeners: Table;
  responders: Table;
  middleware: Table;
  observers: Table;
  requests: Table;
  scopes: Groups<Scope, Subscription>;
  /** One abort handler for each signal, however many subscriptions use it. */
  abortHandlers: WeakMap<AbortSignal, () => void>;
  /** Numbers subscriptions and connects. */
  sequence: number;
  /** Whether there is any middleware, and any observer: cheap for the emit path to check. */
  intercepted: boolean;
  observed: boolean;

  attachments: Map<string, Attachment>;
  /** Attached, but waiting for the modules that they require. */
  blocked: Set<Attachment>;
  failures: Map<string, Error>;
  signalOwners: WeakMap<AbortSignal, string>;
  /** The module whose `connect` is running, and the depth at which it was called. */
  connecting?: [module: string, depth: number];
  /** Settles when every `disconnect` so far has. Unset once they have. */
  leaving?: PromiseLike<unknown> | undefined;

  /** How many emits are in progress, one inside the other. */
  depth: number;
  /** The events of a cascade that is about to be cut off, or has been. */
  cascade?: Set<string>;
  cutOff?: boolean;
  /** The context of an emit that an adapter is making, should it not arrive as an argument. */
  carried: { event: string; context: EventContext; depth: number } | undefined;
  /** Whether `rail.error` is being delivered. */
  reporting: boolean;

  emitted: number;
  history: History;
}

export const createBus = (rail: Rail, logger: Logger, share: Share, history: History): Bus => ({
  rail,
  logger,
  share,
  listeners: createTable(),
  responders: createTable(),
  middleware: createTable(),
  observers: createTable(),
  requests: createTable(),
  scopes: new Map(),
  abortHandlers: new WeakMap(),
  sequence: 0,
  intercepted: false,
  observed: false,
  attachments: new Map(),
  blocked: new Set(),
  failures: new Map(),
  signalOwners: new WeakMap(),
  depth: 0,
  carried: undefined,
  reporting: false,
  emitted: 0,
  history,
});

/** The module that is calling from its `connect`. Listeners that it sets off are not that module. */
export const connectingModule = ({ connecting, depth }: Bus, deeper = 0): string | undefined =>
  connecting?.[1] === depth - deeper ? connecting[0] : undefined;
