import type { Rail } from './rail.js';

/** Where the bus writes debug lines, warnings, and errors that nothing listens to. */
export interface Logger {
  log(...parts: unknown[]): void;
  error(...parts: unknown[]): void;
  /** If it is missing, warnings go to `log`. */
  warn?(...parts: unknown[]): void;
}

export interface RailOptions {
  /** Shown in log lines and stats. Default `'rail-app'`. */
  name?: string;
  /** Log each attach, detach, subscription and emit. Default `false`. */
  debug?: boolean;
  /**
   * How data reaches listeners. `true`, the default, gives each its own copy. `'strict'` does too, and refuses an emit
   * that would pass anything by reference. `'freeze'` gives all of them one frozen copy, and `false` copies nothing.
   * A function makes the copies itself.
   */
  clone?: boolean | 'strict' | 'freeze' | ((value: any) => unknown);
  /** Picks objects to pass by reference. It is called for instances, and for plain objects that hold functions. */
  share?: (value: any) => boolean;
  /** Picks instances to copy even though Rail would pass them by reference. `share` takes precedence. */
  copy?: (value: any) => boolean;
  /** How many events the history keeps. Default 1000; 0 turns it off. */
  history?: number;
  /** Roughly how many bytes the history may hold. Default 16 MiB, or no bound if only `history` is given. */
  historyBytes?: number;
  /** Default `console`. */
  logger?: Logger;
}

/** Extra fields for the listeners' `meta`. Their values are not copied. */
export interface EventContext {
  /** The adapter module that brought the event onto the bus. */
  origin?: string;
  /** The same for every redelivery of one event. */
  id?: string;
  /** The remote party that sent the event. */
  peer?: any;
  [key: string]: unknown;
}

export interface Meta extends Readonly<EventContext> {
  readonly event: string;
  /** What the `{name}` segments of the listener's pattern captured. */
  readonly params: Readonly<Record<string, string>>;
  readonly kind: 'emit' | 'emitAsync' | 'request';
}

/** A listener or a responder. */
export type EventHandler<T = any, R = unknown> = (data: T, meta: Meta) => R;

/**
 * Returns whether the subscription was still active. The result is typed `any`, so that the function can be used where
 * a clean-up must return nothing, as in React's `useEffect`.
 */
export type UnsubscribeFunction = () => any;

/** Says which module owns a registration, and when the registration ends. */
export interface ScopeOptions {
  /** Detaching this module removes it. Default: the module that is connecting, else `'anonymous'`. */
  module?: string;
  /** Aborting removes it. */
  signal?: AbortSignal;
}

export interface ListenOptions extends ScopeOptions {
  /** Higher runs first. Default 0. */
  priority?: number;
  once?: boolean;
  /** Before any new event, call the listener with this many of the latest matches in history. Default 0. */
  replay?: number;
}

export interface TaggedOptions extends ListenOptions {
  /** The listener gets `{ event, data }` in place of the data. On a typed bus, testing `event` narrows `data`. */
  tagged: true;
}

export interface HandleOptions extends ScopeOptions {
  once?: boolean;
  /** Answer only requests that no other responder matches. A fallback never causes `DUPLICATE_RESPONDER`. */
  fallback?: boolean;
}

export interface RequestOptions extends ScopeOptions {
  /** Milliseconds. Default 5000; `Infinity` sets no timer. */
  timeout?: number;
  /** Added to `meta`, like the third argument of `emit`. */
  context?: EventContext;
}

export interface WaitOptions<T = any> extends ScopeOptions {
  /** Milliseconds. Default 5000; `Infinity` sets no timer. */
  timeout?: number;
  /** Keep waiting until this accepts an event. */
  filter?: EventHandler<T>;
  /** Also accept a match that listeners emitted during the caller's last `emit`. Default `true`. */
  past?: boolean;
}

export interface EventsOptions extends ScopeOptions {
  /** How many unread events may accumulate. Default 10,000, or fewer if they take 128 MiB. */
  limit?: number;
}

export interface Message<T = any> {
  readonly event: string;
  data: T;
  readonly meta: Meta;
}

/** `next` returns what the emitter would get: a count, or a promise of the results or the reply. */
export type Middleware<T = any> = (message: Message<T>, next: () => unknown) => unknown;

export interface RailModule<Events extends object = any> {
  name: string;
  /** Names of the modules that must be ready before this one connects. */
  requires?: readonly string[];
  /** `signal` aborts when the module is detached or fails to connect. */
  connect?(rail: Rail<Events>, scope: { readonly signal: AbortSignal }): unknown;
  disconnect?(rail: Rail<Events>): unknown;
}

/** The outcome of one listener in an `emitAsync`. If it failed, `error` is the message. */
export interface AsyncEventResult<T = any> {
  module: string;
  result: T | null;
  error: string | null;
}

export interface EventHistoryEntry<T = any> {
  event: string;
  data: T;
  /** Epoch milliseconds. */
  timestamp: number;
}

export interface RailStats {
  name: string;
  modules: number;
  /** Names and patterns that have a listener. */
  events: number;
  totalListeners: number;
  /** The number of events since the last `clearHistory()`, including the bus's own. */
  eventsEmitted: number;
}

/** The modules that listen to each name or pattern. */
export type EventListenersMap = Record<string, string[]>;

/** What an observer sees: the delivery of an event, or a call of a listener or responder. */
export interface Activity {
  readonly type: 'event' | 'call';
  readonly meta: Meta;
  /** For a call, the callback's module. For an event, the module that emitted it from `connect`, if any. */
  readonly module: string | undefined;
  /** For an event, the observers' copy of its data. */
  readonly data?: unknown;
  /** For an event, the first 20 handles in its data, such as `{ path: 'data.transaction', type: 'Transaction' }`. */
  readonly shared?: readonly { readonly path: string; readonly type: string }[];
}

/**
 * Called when an activity starts. If it returns a function, that is called when the activity's synchronous part ends.
 * For a listener call, the function gets what the listener returned (perhaps a promise) or, with `threw`, what it
 * threw.
 */
export type Observer = (activity: Activity) => ((outcome?: unknown, threw?: boolean) => void) | void;
