import { deepCopy } from '../copy/copier.js';
import { isObject } from '../copy/values.js';
import { createBus, type BusState } from './state.js';
import { checkOption, checkOptions, isFunction } from './validation.js';
import type { DataAnd, EntryFor, HeardBy, Known, NameIn, ReplyOf, Tagged, Untyped, Yielded } from './event-map.js';
import { EventHistory } from './history/event-history.js';
import { iterate } from './waiting/event-iterator.js';
import { listEvents, optionsOf, register, respond, unlisten } from './routing/listeners.js';
import { attach, close, detach, ready } from './modules.js';
import { readHistory } from './history/history-query.js';
import { report, warn } from './dispatch/error-reporting.js';
import { HAS_AUDIENCE, SUBSCRIBED_PATTERNS, WITH_CONTEXT } from '../internal/symbols.js';
import { withContext, send } from './dispatch/send.js';
import { EMIT, EMIT_ASYNC, routeOf } from './routing/route-table.js';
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

const OPTION_NAMES = ['name', 'debug', 'clone', 'share', 'copy', 'history', 'historyBytes', 'logger'];

const HISTORY = 1000;
const HISTORY_BYTES = 16 * 2 ** 20;

/**
 * An event bus that gives each listener its own copy of the data. Pass a map from event names to data types to have
 * both checked.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 *
 * const rail = new Rail<{ 'user.created': { id: number } }>();
 * rail.on('user.created', ({ id }) => console.log(id));
 * rail.emit('user.created', { id: 1 });
 * ```
 */
export class Rail<Events extends object = any> {
  declare name: string;
  declare debug: boolean;
  declare clone: NonNullable<RailOptions['clone']>;
  /** @internal */
  declare private readonly [BUS]: BusState;

  constructor(options: RailOptions = {}) {
    const {
      name = 'rail-app',
      debug = false,
      clone = true,
      share,
      copy,
      history,
      historyBytes = history === undefined ? HISTORY_BYTES : Infinity,
      logger = console,
    } = isObject(options) ? (options as RailOptions) : checkOptions(options);
    let unknownNames: string[] | undefined;
    for (const key in options) {
      if (OPTION_NAMES.includes(key)) checkOption(key, options[key as keyof RailOptions]);
      else (unknownNames ??= []).push(`'${key}'`);
    }
    this.name = name;
    this.debug = debug;
    this.clone = clone;
    this[BUS] = createBus(this, logger, { share, copy }, new EventHistory(history ?? HISTORY, historyBytes));
    // This is not an error, because RailJS accepted any key, and a subclass may pass its own options on.
    if (unknownNames)
      warn(
        this[BUS],
        `Ignored the unknown option ${unknownNames.join(', ')}. The options are ${OPTION_NAMES.join(', ')}.`,
      );
  }

  /**
   * Vue wraps an object in a reactive Proxy unless it has a tag of its own. The bus compares its internal objects by
   * identity, and its state should not trigger renders, so it opts out.
   * @internal
   */
  get [Symbol.toStringTag](): string {
    return 'Rail';
  }

  /** Subscribes with `tagged: true`, so that the listener receives `{ event, data }`. */
  on<P extends string, Options extends TaggedOptions>(
    pattern: Known<Events, P>,
    listener: EventHandler<Tagged<Events, P>>,
    options: Options,
  ): UnsubscribeFunction;
  /**
   * Subscribes to an event name or pattern, and returns a function that unsubscribes. `options` may be just a module
   * name.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * const stop = rail.on('order.*', (data, { event }) => console.log(event, data));
   * stop();
   * ```
   */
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

  /** Subscribes to the next matching event only, which the listener receives as `{ event, data }`. */
  once<P extends string, Options extends TaggedOptions>(
    pattern: Known<Events, P>,
    listener: EventHandler<Tagged<Events, P>>,
    options: Options,
  ): UnsubscribeFunction;
  /**
   * Subscribes to the next matching event only.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * rail.once('app.started', () => console.log('started'));
   * ```
   */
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

  /**
   * Removes the earliest subscription of `listener` to `pattern`. Returns whether there was one.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * rail.on('saved', console.log);
   * rail.off('saved', console.log); // true
   * ```
   */
  off(pattern: string, listener: EventHandler): boolean {
    return unlisten(this[BUS], pattern, listener);
  }

  /**
   * Calls the listeners synchronously, each with its own copy of `data`. Returns how many ran without throwing.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * rail.emit('user.created', { id: 1 });
   * ```
   */
  emit<T = any>(event: Untyped<Events>, data?: T, context?: EventContext): number;
  emit<N extends NameIn<Events>>(event: N, ...rest: DataAnd<Events[N], EventContext>): number;
  emit(event: string, data: unknown = {}, context?: EventContext): number {
    return send(this[BUS], EMIT, event, data, context) as number;
  }

  /**
   * Starts every listener and waits for all of them. A listener's failure appears in its result and does not reject
   * the promise.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * rail.on('health.check', async () => 'ok', 'database');
   * await rail.emitAsync('health.check'); // [{ module: 'database', result: 'ok', error: null }]
   * ```
   */
  emitAsync<T = any, R = any>(event: Untyped<Events>, data?: T, context?: EventContext): Promise<AsyncEventResult<R>[]>;
  emitAsync<N extends NameIn<Events>>(event: N, ...rest: DataAnd<Events[N], EventContext>): Promise<AsyncEventResult[]>;
  emitAsync(event: string, data: unknown = {}, context?: EventContext): Promise<AsyncEventResult[]> {
    try {
      return Promise.resolve(send(this[BUS], EMIT_ASYNC, event, data, context) as AsyncEventResult[]);
    } catch (cause) {
      return Promise.reject(cause);
    }
  }

  /**
   * Resolves with the data of the next matching event. `options` may be just the timeout, which is 5000 ms by default.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * const { id } = await rail.waitFor<{ id: number }>('job.done', 10_000);
   * ```
   */
  waitFor<T = any>(pattern: Untyped<Events>, options?: number | WaitOptions<T>): Promise<T>;
  waitFor<P extends string>(
    pattern: Known<Events, P>,
    options?: number | WaitOptions<HeardBy<Events, P>>,
  ): Promise<HeardBy<Events, P>>;
  waitFor(pattern: string, options: number | WaitOptions = {}): Promise<unknown> {
    return waitFor(this[BUS], pattern, options);
  }

  /**
   * Returns an async iterator over the matching events from now on. It throws `OVERFLOW` if more than `limit` events
   * are unread.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * for await (const { event, data } of rail.events('order.*')) console.log(event, data);
   * ```
   */
  events<T = any>(pattern: Untyped<Events>, options?: EventsOptions): AsyncIterableIterator<{ event: string; data: T }>;
  events<P extends string>(
    pattern: Known<Events, P>,
    options?: EventsOptions,
  ): AsyncIterableIterator<Yielded<Events, P>>;
  events(pattern: string, options: EventsOptions = {}): AsyncIterableIterator<unknown> {
    return iterate(this[BUS], pattern, options);
  }

  /**
   * Registers the function that answers requests for a name or pattern. An exact name takes precedence, then the
   * earliest pattern.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * rail.handle<{ quantity: number }>('price.quote', ({ quantity }) => quantity * 20);
   * ```
   */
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

  /**
   * Resolves with the responder's result. Rejects with the responder's error, with `NO_RESPONDER`, or with `TIMEOUT`
   * after 5000 ms by default.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * const price = await rail.request('price.quote', { quantity: 3 }, { timeout: 1000 });
   * ```
   */
  request<T = any, R = any>(event: Untyped<Events>, data?: T, options?: RequestOptions): Promise<R>;
  request<N extends NameIn<Events>>(event: N, ...rest: DataAnd<Events[N], RequestOptions>): Promise<ReplyOf<Events[N]>>;
  request(event: string, data: unknown = {}, options: RequestOptions = {}): Promise<unknown> {
    return request(this[BUS], event, data, options);
  }

  /**
   * Adds middleware around `emit`, `emitAsync` and `request`, for every event or for a pattern.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * rail.use((message, next) => {
   *   console.log(message.event);
   *   return next();
   * });
   * ```
   */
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

  /**
   * Reports each delivery and each listener call to `observer`, which does not count as a listener. This is for
   * inspectors, tracers and recorders.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * rail.observe(({ type, meta }) => console.log(type, meta.event));
   * ```
   */
  observe(observer: Observer, options?: string | ScopeOptions): UnsubscribeFunction {
    return register(this[BUS], this[BUS].observers, '', observer, optionsOf(options));
  }

  /**
   * Reports a module's background failure as a `rail.error` event, or logs it if nothing listens to that event.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * fetch('/prices').catch((cause) => rail.reportError('prices', 'refresh', cause));
   * ```
   */
  reportError(module: string, event: string, cause: unknown): void {
    report(this[BUS], module, event, cause);
  }

  /**
   * Adds a module, and connects it as soon as the modules that it requires are ready.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * rail.attach({ name: 'audit', connect: (bus) => bus.on('user.*', console.log) });
   * ```
   */
  attach<Module extends RailModule<Events>>(module: Module): this {
    attach(this[BUS], module);
    return this;
  }

  /**
   * Removes a module and everything that it registered. Returns whether it was attached.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * rail.attach({ name: 'audit' });
   * rail.detach('audit'); // true
   * ```
   */
  detach(name: string): boolean {
    return detach(this[BUS], name);
  }

  /**
   * Waits until the named module, or every module, has connected. Rejects if a module failed, is missing, or is part
   * of a circular requirement.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * rail.attach({ name: 'prices', connect: () => fetch('/prices') });
   * await rail.ready();
   * ```
   */
  ready(name?: string): Promise<void> {
    return ready(this[BUS], name);
  }

  /**
   * Detaches the modules in reverse order and waits for each. Then it removes all other registrations and rejects
   * pending waits and requests.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * await rail.close();
   * ```
   */
  close(): Promise<void> {
    return close(this[BUS]);
  }

  /**
   * Returns the names of the modules, in order of attachment.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * rail.attach({ name: 'audit' }).getModules(); // ['audit']
   * ```
   */
  getModules(): string[] {
    return [...this[BUS].attachments.keys()];
  }

  /**
   * Returns the modules that listen to each name or pattern.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * rail.on('user.*', console.log, 'audit');
   * rail.getEvents(); // { 'user.*': ['audit'] }
   * ```
   */
  getEvents(): EventListenersMap {
    return listEvents(this[BUS]);
  }

  /**
   * Returns the numbers of modules, listeners and emitted events.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * console.log(rail.getStats().eventsEmitted);
   * ```
   */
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

  /**
   * Returns the last `limit` events, or the last `limit` that match `pattern`, oldest first.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * for (const { event, data } of rail.getHistory(5, 'order.*')) console.log(event, data);
   * ```
   */
  getHistory(limit = 10, pattern?: string): EventHistoryEntry[] {
    return readHistory(this[BUS], limit, pattern);
  }

  /**
   * Empties the history and resets `eventsEmitted` to 0.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * rail.clearHistory();
   * ```
   */
  clearHistory(): void {
    this[BUS].history.clear();
    this[BUS].emitted = 0;
  }

  /**
   * Changes the `clone` option for later emits.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * rail.setClone('freeze');
   * ```
   */
  setClone(clone: NonNullable<RailOptions['clone']>): void {
    this.clone = checkOptions({ clone }).clone;
  }

  /**
   * Turns the debug log on or off.
   *
   * @example
   * ```ts
   * import { Rail } from 'rail-bus';
   *
   * const rail = new Rail();
   * rail.setDebug(true);
   * ```
   */
  setDebug(debug: boolean): void {
    this.debug = checkOptions({ debug }).debug;
  }

  /** @deprecated For programs written against RailJS. The bus copies by itself, and does not call this. */
  _deepClone<T>(value: T): T {
    return deepCopy(value, this[BUS]) as T;
  }

  /** @internal */
  [SUBSCRIBED_PATTERNS](): unknown {
    const { listeners, responders, middleware } = this[BUS];
    return [listeners.byPattern, responders.byPattern, middleware.byPattern];
  }

  /** @internal */
  [WITH_CONTEXT](event: string, context: EventContext, call: () => unknown): unknown {
    return withContext(this[BUS], event, context, call);
  }

  /** @internal */
  [HAS_AUDIENCE](event: string): boolean {
    return this[BUS].observed || routeOf(this[BUS].listeners, EMIT_ASYNC, event).length > 0;
  }
}
