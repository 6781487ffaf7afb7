/**
 * Implements the API of `@stonyx/events` on a bus. It keeps that library's messages and quirks, because programs rely
 * on them.
 */
import { RailError, type Meta, type Rail } from '../../index.js';
import { emitAsyncWith } from '../../internal/emit-with-context.js';
import { STONYX_EVENTS, ON_UNSUBSCRIBE, IGNORED_ORIGIN } from '../../internal/symbols.js';

type Callback = (...args: any[]) => unknown;

/** The API of `@stonyx/events`. The methods are bound, so they can be destructured. */
export interface StonyxEvents {
  /** The subscribers of each registered name. */
  readonly events: Map<string, Set<Callback>>;
  readonly registeredEvents: Set<string>;
  /** Replaces the library's default export. `new Events()` returns this same object. */
  readonly Events: { new (): StonyxEvents; readonly instance: StonyxEvents };
  /** Registers event names. Calling it again keeps the existing subscribers. */
  setup(names: readonly string[]): void;
  /** Returns a function that unsubscribes. The same callback added twice counts once. */
  subscribe(event: string, callback: Callback): () => void;
  /** Subscribes to the next emit only. Only the returned function cancels that; `unsubscribe` does not. */
  once(event: string, callback: Callback): () => void;
  unsubscribe(event: string, callback: Callback): void;
  /** Resolves once the subscribers and the bus's listeners have settled. An unregistered name does nothing. */
  emit(event: string, ...args: unknown[]): Promise<void>;
  /** Drops a name's subscribers. The name stays registered. */
  clear(event: string): void;
  /** Drops all subscribers and names. The bus's own listeners stay. */
  reset(): void;
}

const NAME = 'stonyx-events';

/** Stonyx names are literal. For a name that Rail would parse as a pattern, this subscribes to every event instead. */
const patternFor = (event: string): string => (/[*{}]/.test(event) ? '*' : event);

function create(rail: Rail): StonyxEvents {
  const events = new Map<string, Set<Callback>>();
  const registeredEvents = new Set<string>();
  /** For each subscriber, the function that removes its listener from the bus. */
  const removers = new WeakMap<Set<Callback>, Map<Callback, () => void>>();

  function subscribersFor(event: string, callback: Callback): Set<Callback> {
    if (!registeredEvents.has(event)) throw new Error(`Event "${event}" is not registered. Call setup() first.`);
    if (typeof callback !== 'function') throw new Error('Callback must be a function');
    const subscribers = events.get(event);
    if (!subscribers) throw new Error(`Event "${event}" subscribers not found in events Map`);
    return subscribers;
  }

  function subscribe(event: string, callback: Callback): () => void {
    const subscribers = subscribersFor(event, callback);
    const own = removers.get(subscribers) ?? new Map<Callback, () => void>();
    removers.set(subscribers, own);
    subscribers.add(callback);
    if (!own.has(callback)) {
      const listener = (data: unknown, meta: Meta): unknown =>
        meta.origin !== NAME && meta.event === event && events.get(event)?.has(callback) ? callback(data) : undefined;
      // The bus also removes listeners itself, when it closes or when the module that subscribed is detached.
      const dispose = (): unknown => own.delete(callback) && subscribers.delete(callback);
      // The bus skips this listener for a Stonyx emit, so that it does not copy the arguments needlessly.
      Object.assign(listener, { [ON_UNSUBSCRIBE]: dispose, [IGNORED_ORIGIN]: NAME });
      own.set(callback, rail.on(patternFor(event), listener, NAME));
    }
    return () => unsubscribe(event, callback);
  }

  function unsubscribe(event: string, callback: Callback): void {
    const subscribers = events.get(event);
    if (subscribers?.delete(callback)) removers.get(subscribers)?.get(callback)?.();
  }

  function clear(event: string): void {
    for (const callback of events.get(event) ?? []) unsubscribe(event, callback);
  }

  async function emit(event: string, ...args: unknown[]): Promise<void> {
    if (!registeredEvents.has(event)) return;
    const subscribers = [...(events.get(event) ?? [])];
    // The bus goes first, so that it copies the arguments before a subscriber can change them.
    const emitted = emitAsyncWith(rail, event, args.length > 1 ? args : args[0], { origin: NAME }).catch((cause) =>
      rail.reportError(NAME, event, cause),
    );
    // Subscribers are called directly. The bus would copy the arguments, and skip a subscriber that was removed
    // meanwhile.
    const handled = subscribers.map(async (callback) => {
      try {
        await callback(...args);
      } catch (error) {
        console.error(`Error in event handler for "${event}":`, error);
      }
    });
    await Promise.all([emitted, ...handled]);
  }

  function Events(): StonyxEvents {
    return instance;
  }

  const instance: StonyxEvents = Object.assign(Object.create(Events.prototype), {
    events,
    registeredEvents,
    Events,
    subscribe,
    unsubscribe,
    emit,
    clear,
    setup(names: readonly string[]): void {
      if (!Array.isArray(names)) throw new Error('setup() requires an array of event names');
      for (const name of names) {
        if (typeof name !== 'string') throw new Error('Event names must be strings');
        registeredEvents.add(name);
        if (!events.has(name)) events.set(name, new Set());
      }
    },
    once(event: string, callback: Callback): () => void {
      subscribersFor(event, callback);
      const remove = subscribe(event, (...args) => {
        remove();
        return callback(...args);
      });
      return remove;
    },
    reset(): void {
      for (const event of events.keys()) clear(event);
      events.clear();
      registeredEvents.clear();
    },
  });
  Events.instance = instance;
  return instance;
}

/**
 * Returns the API of `@stonyx/events`, backed by `rail`. Every call with the same bus returns the same object.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { stonyxEvents } from 'rail-bus/stonyx';
 *
 * const { setup, subscribe, emit } = stonyxEvents(new Rail());
 * setup(['user:saved']);
 * subscribe('user:saved', (user) => console.log(user.id));
 * await emit('user:saved', { id: 1 });
 * ```
 */
export function stonyxEvents<Events extends object>(rail: Rail<Events>): StonyxEvents {
  if (typeof rail?.emitAsync !== 'function') {
    throw new RailError('INVALID_OPTION', 'stonyxEvents() needs a bus: stonyxEvents(new Rail())');
  }
  if (!(STONYX_EVENTS in rail)) Object.defineProperty(rail, STONYX_EVENTS, { value: create(rail as Rail) });
  return Reflect.get(rail, STONYX_EVENTS) as StonyxEvents;
}
