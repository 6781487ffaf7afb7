import { deepCopy } from '../copy/general.js';
import { isObject } from '../copy/values.js';
import { createBus, type Bus } from './state.js';
import { checkOptions, isFunction } from './validation.js';
import type { DataAnd, EntryFor, HeardBy, Known, NameIn, ReplyOf, Tagged, Untyped, Yielded } from './event-map.js';
import { History } from './history/event-history.js';
import { iterate } from './waiting/event-iterator.js';
import { listEvents, optionsOf, register, respond, unlisten } from './routing/listeners.js';
import { attach, close, detach, ready } from './modules.js';
import { readHistory } from './history/history-query.js';
import { report } from './dispatch/error-reporting.js';
import { WITH_CONTEXT } from '../internal/symbols.js';
import { carry, send } from './dispatch/send.js';
import { EMIT, EMIT_ASYNC } from './routing/route-table.js';
import type {
  AsyncEventResult,
  EventContext,
  EventHandler,
  EventHistoryEntry,
  EventListenersMap,
  EventsOptions,
  HandleOptions,
  ListenOptions,
  Middleware,
  Observer,
  RailModule,
  RailOptions,
  RailStats,
  RequestOptions,
  ScopeOptions,
  TaggedOptions,
  UnsubscribeFunction,
  WaitOptions,
} from './types.js';
import { request, waitFor } from './waiting/wait-for.js';

// A symbol, so that no field of a subclass can collide with it.
const BUS = Symbol();

const HISTORY = 1000;
const HISTORY_BYTES = 16 * 2 ** 20;

/** An event bus. Give it a map from event name to data to have both checked: `new Rail<Events>()`. */
export class Rail<Events extends object = any> {
  declare name: string;
  declare debug: boolean;
  declare clone: NonNullable<RailOptions['clone']>;
  /** @internal */
  declare private readonly [BUS]: Bus;

  constructor(options: RailOptions = {}) {
    // Other keys pass: a subclass may hand over its own options too.
    const {
      name = 'rail-app',
      debug = false,
      clone = true,
      share,
      history,
      historyBytes = history === undefined ? HISTORY_BYTES : Infinity,
      logger = console,
    } = isObject(options) ? (options as RailOptions) : checkOptions(options);
    checkOptions({ name, debug, clone, share, history, historyBytes, logger });
    this.name = name;
    this.debug = debug;
    this.clone = clone;
    Object.defineProperty(this, BUS, {
      value: createBus(this, logger, share, new History(history ?? HISTORY, historyBytes)),
    });
  }

  /** Listens to a pattern, and tells its events apart: the listener gets `{ event, data }`. */
  on<P extends string, Options extends TaggedOptions>(
    pattern: Known<Events, P>,
    listener: EventHandler<Tagged<Events, P>>,
    options: Options,
  ): UnsubscribeFunction;
  /** Listens to a name or pattern. `options` may be just a module name. */
  on<T = any>(
    pattern: Untyped<Events>,
    listener: EventHandler<T>,
    options?: string | ListenOptions,
  ): UnsubscribeFunction;
  on<P extends string>(
    pattern: Known<Events, P>,
    listener: EventHandler<HeardBy<Events, P>>,
    options?: string | ListenOptions,
  ): UnsubscribeFunction;
  on(pattern: string, listener: EventHandler, options?: string | ListenOptions): UnsubscribeFunction {
    return register(this[BUS], this[BUS].listeners, pattern, listener, optionsOf(options));
  }

  /** Listens to the next match only, which comes as `{ event, data }`. */
  once<P extends string, Options extends TaggedOptions>(
    pattern: Known<Events, P>,
    listener: EventHandler<Tagged<Events, P>>,
    options: Options,
  ): UnsubscribeFunction;
  /** Listens to the next match only. */
  once<T = any>(
    pattern: Untyped<Events>,
    listener: EventHandler<T>,
    options?: string | ListenOptions,
  ): UnsubscribeFunction;
  once<P extends string>(
    pattern: Known<Events, P>,
    listener: EventHandler<HeardBy<Events, P>>,
    options?: string | ListenOptions,
  ): UnsubscribeFunction;
  once(pattern: string, listener: EventHandler, options?: string | ListenOptions): UnsubscribeFunction {
    return (this as Rail).on(pattern, listener, { ...optionsOf(options), once: true });
  }

  /** Removes the earliest subscription of `listener` to `pattern`. Returns whether there was one. */
  off(pattern: string, listener: EventHandler): boolean {
    return unlisten(this[BUS], pattern, listener);
  }

  /** Runs the listeners now, each with its own copy of `data`. Returns how many ran without throwing. */
  emit<T = any>(event: Untyped<Events>, data?: T, context?: EventContext): number;
  emit<N extends NameIn<Events>>(event: N, ...rest: DataAnd<Events[N], EventContext>): number;
  emit(event: string, data: unknown = {}, context?: EventContext): number {
    return send(this[BUS], EMIT, event, data, context) as number;
  }

  /** Starts every listener, then waits for all. A listener's failure is in its result, not a rejection. */
  emitAsync<T = any, R = any>(event: Untyped<Events>, data?: T, context?: EventContext): Promise<AsyncEventResult<R>[]>;
  emitAsync<N extends NameIn<Events>>(event: N, ...rest: DataAnd<Events[N], EventContext>): Promise<AsyncEventResult[]>;
  emitAsync(event: string, data: unknown = {}, context?: EventContext): Promise<AsyncEventResult[]> {
    try {
      return Promise.resolve(send(this[BUS], EMIT_ASYNC, event, data, context) as AsyncEventResult[]);
    } catch (cause) {
      return Promise.reject(cause);
    }
  }

  /** Resolves with the data of the next match. `options` may be just the timeout, by default 5000 ms. */
  waitFor<T = any>(pattern: Untyped<Events>, options?: number | WaitOptions<T>): Promise<T>;
  waitFor<P extends string>(
    pattern: Known<Events, P>,
    options?: number | WaitOptions<HeardBy<Events, P>>,
  ): Promise<HeardBy<Events, P>>;
  waitFor(pattern: string, options: number | WaitOptions = {}): Promise<unknown> {
    return waitFor(this[BUS], pattern, options);
  }

  /** Every match from now on, for `for await`. It throws `OVERFLOW` if the reader falls `limit` behind. */
  events<T = any>(pattern: Untyped<Events>, options?: EventsOptions): AsyncIterableIterator<{ event: string; data: T }>;
  events<P extends string>(
    pattern: Known<Events, P>,
    options?: EventsOptions,
  ): AsyncIterableIterator<Yielded<Events, P>>;
  events(pattern: string, options: EventsOptions = {}): AsyncIterableIterator<unknown> {
    return iterate(this[BUS], pattern, options);
  }

  /** Answers requests. A name or pattern has one responder; an exact name wins, then the earliest pattern. */
  handle<T = any, R = unknown>(
    pattern: Untyped<Events>,
    responder: EventHandler<T, R | PromiseLike<R>>,
    options?: string | HandleOptions,
  ): UnsubscribeFunction;
  handle<P extends string>(
    pattern: Known<Events, P>,
    responder: EventHandler<
      HeardBy<Events, P>,
      ReplyOf<EntryFor<Events, P>> | PromiseLike<ReplyOf<EntryFor<Events, P>>>
    >,
    options?: string | HandleOptions,
  ): UnsubscribeFunction;
  handle(pattern: string, responder: EventHandler, options?: string | HandleOptions): UnsubscribeFunction {
    return respond(this[BUS], pattern, responder, optionsOf(options));
  }

  /** Resolves with the responder's result. Rejects with its error, `NO_RESPONDER`, or `TIMEOUT` after 5000 ms. */
  request<T = any, R = any>(event: Untyped<Events>, data?: T, options?: RequestOptions): Promise<R>;
  request<N extends NameIn<Events>>(event: N, ...rest: DataAnd<Events[N], RequestOptions>): Promise<ReplyOf<Events[N]>>;
  request(event: string, data: unknown = {}, options: RequestOptions = {}): Promise<unknown> {
    return request(this[BUS], event, data, options);
  }

  /** Wraps `emit`, `emitAsync` and `request` in middleware, for every event or for a pattern. */
  use(middleware: Middleware, options?: string | ScopeOptions): UnsubscribeFunction;
  use<T = any>(
    pattern: Untyped<Events>,
    middleware: Middleware<T>,
    options?: string | ScopeOptions,
  ): UnsubscribeFunction;
  use<P extends string>(
    pattern: Known<Events, P>,
    middleware: Middleware<HeardBy<Events, P>>,
    options?: string | ScopeOptions,
  ): UnsubscribeFunction;
  use(...args: any[]): UnsubscribeFunction {
    const [pattern, middleware, options] = isFunction(args[0]) ? ['*', ...args] : args;
    return register(this[BUS], this[BUS].middleware, pattern, middleware, optionsOf(options));
  }

  /** Watches each delivery and each call without being a listener. For inspectors, tracers and recorders. */
  observe(observer: Observer, options?: string | ScopeOptions): UnsubscribeFunction {
    return register(this[BUS], this[BUS].observers, '', observer, optionsOf(options));
  }

  /** Reports a failure as the bus does a listener's: as `rail.error`, or in the log if nothing listens to that. */
  reportError(module: string, event: string, cause: unknown): void {
    report(this[BUS], module, event, cause);
  }

  /** Adds a module, and connects it as soon as the modules that it requires are ready. */
  attach<Module extends RailModule<Events>>(module: Module): this {
    attach(this[BUS], module);
    return this;
  }

  /** Removes a module and all that it registered. Returns whether it was attached. */
  detach(name: string): boolean {
    return detach(this[BUS], name);
  }

  /** Waits until one module, or all, have connected. Rejects naming a failed, missing or circular one. */
  ready(name?: string): Promise<void> {
    return ready(this[BUS], name);
  }

  /** Detaches the modules in reverse order, awaiting each, then removes whatever is left and rejects pending waits. */
  close(): Promise<void> {
    return close(this[BUS]);
  }

  /** Names of the modules, in order of attachment. */
  getModules(): string[] {
    return [...this[BUS].attachments.keys()];
  }

  /** The modules that listen to each name or pattern. */
  getEvents(): EventListenersMap {
    return listEvents(this[BUS]);
  }

  /** Counts of modules, listeners and emitted events. */
  getStats(): RailStats {
    const events = Object.values(listEvents(this[BUS]));
    return {
      name: this.name,
      modules: this[BUS].attachments.size,
      events: events.length,
      totalListeners: events.flat().length,
      eventsEmitted: this[BUS].emitted,
    };
  }

  /** The last `limit` events, or the last that match `pattern`, oldest first. */
  getHistory(limit = 10, pattern?: string): EventHistoryEntry[] {
    return readHistory(this[BUS], limit, pattern);
  }

  /** Empties the history and restarts `eventsEmitted`. */
  clearHistory(): void {
    this[BUS].history.clear();
    this[BUS].emitted = 0;
  }

  /** Changes the `clone` option for the emits that follow. */
  setClone(clone: NonNullable<RailOptions['clone']>): void {
    this.clone = checkOptions({ clone }).clone;
  }

  /** Turns the debug log on or off. */
  setDebug(debug: boolean): void {
    this.debug = checkOptions({ debug }).debug;
  }

  /** @deprecated For programs written against RailJS. The bus copies by itself, and does not call this. */
  _deepClone<T>(value: T): T {
    return deepCopy(value, this[BUS].share) as T;
  }

  /** @internal */
  [WITH_CONTEXT](event: string, context: EventContext, call: () => unknown): unknown {
    return carry(this[BUS], event, context, call);
  }
}
