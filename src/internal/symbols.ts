/**
 * Every property key that Rail's own entries share beyond the public API.
 *
 * The symbols are registered (`Symbol.for`) because each entry is a separate bundle, and because one program can load
 * both the ESM and the CommonJS build. A script-tag add-on can also run beside a core from another release, so the
 * strings never change. None of this is public API.
 */

// Keys that the core reads.

/** On a `RailError`, so that `instanceof` recognises an error from another copy of the core. */
export const ERROR_BRAND = Symbol.for('rail.error');

/** On an instance: a method that returns a copy of it. This is the only key that applications use too. */
export const COPY = Symbol.for('rail.copy');

/** On a listener or observer: a function that the bus calls when one of its subscriptions ends. */
export const ON_UNSUBSCRIBE = Symbol.for('rail.dispose');

/** On a listener that neither changes its data nor keeps it after the call, and therefore needs no copy. */
export const READ_ONLY = Symbol.for('rail.reads');

/** On a listener: the bus does not call it for events with this `origin`. */
export const IGNORED_ORIGIN = Symbol.for('rail.ignores');

/** On an emit's context: the emitter keeps no reference to the data, so history can store it without a copy. */
export const UNSHARED_DATA = Symbol.for('rail.fresh');

/** On the promise that a responder returns: a function that the bus calls if the caller stops waiting. */
export const ON_ABANDON = Symbol.for('rail.abandon');

/** On a bus: a method that preserves an emit's context through a wrapper that forwards only the name and the data. */
export const WITH_CONTEXT = Symbol.for('rail.carry');

/** On a bus: a method that says whether any listener or observer would notice an event, so an adapter can skip it. */
export const HAS_AUDIENCE = Symbol.for('rail.audience');

/** On a module: a method that `rail.close()` calls, and awaits, before it detaches any module. */
export const BEFORE_CLOSE = Symbol.for('rail.beforeClose');

/** In a request's options: a function that receives the responder's own promise, and a way to abandon the request. */
export const ON_DISPATCH = Symbol.for('rail.dispatch');

/** On a bus: a method that returns the patterns of its listeners, its responders and its middleware. */
export const SUBSCRIBED_PATTERNS = Symbol.for('rail.patterns');

// Contracts between adapters. Each has a file in this folder.

/** On the PostgreSQL feed: its `ChangeStream`, which live lists follow. */
export const CHANGE_STREAM = Symbol.for('rail.postgres.tap');

/** On an ORM adapter: its `RecordMetadata`, which live lists read. */
export const RECORD_METADATA = Symbol.for('rail.orm.described');

/** On a socket client or server: the method that registers an extension of the protocol, such as live lists. */
export const REGISTER_EXTENSION = Symbol.for('rail.socket.extend');

/** On a socket log that several servers share: its `CheckpointStore`. */
export const CHECKPOINT_STORE = Symbol.for('rail.marks');

// State that must exist once for each object, even if a program loads two copies of an entry.

/** On a bus: the counter from which senders take event ids. */
export const EVENT_IDS = Symbol.for('rail.ids');

/** On a bus: the registry of its delivery sources and sinks. */
export const DELIVERY_REGISTRY = Symbol.for('rail.junction');

/** On a bus: the object that `stonyxEvents` returns for it. */
export const STONYX_EVENTS = Symbol.for('rail.stonyx.events');

/** On a database pool: Rail's share of its connections. */
export const POSTGRES_DRIVER = Symbol.for('rail.postgres.driver');

/** On a socket client: the manager of its live lists. */
export const LIVE_LIST_MANAGER = Symbol.for('rail.live.session');

/** On a socket server: the manager of its clients' live list subscriptions. */
export const LIVE_SUBSCRIPTION_MANAGER = Symbol.for('rail.live.desk');

/** On a socket server's `upgrade` listener: a predicate that says whether the server will take a request. */
export const WANTS_UPGRADE = Symbol.for('rail.socket.wants');

/** On an ORM's connection class: the mutex that keeps statements on one connection from interleaving. */
export const CONNECTION_MUTEX = Symbol.for('rail.turns');

/** On a method that an ORM adapter has wrapped: the state that is needed to remove the wrapper again. */
export const METHOD_WRAPPER = Symbol.for('rail.wrapper');

/** On a Sequelize query: the adapters that already observe it, which must also see statements that others add. */
export const SEQUELIZE_OBSERVERS = Symbol.for('rail.sequelize.followers');
