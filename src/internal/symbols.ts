/**
 * Where the package's own adapters meet the core beyond the public API. They are registered symbols, since each entry
 * is a bundle of its own.
 */

/** On a callback: called when one of its subscriptions ends. */
export const DISPOSE = Symbol.for('rail.dispose');

/** On a listener that only reads its data, during the call: it needs no copy of its own. */
export const READS = Symbol.for('rail.reads');

/** On a listener: the `origin` whose events it is not called for. */
export const IGNORES = Symbol.for('rail.ignores');

/** On a context, not enumerable: nobody else holds the data, so history may keep it as it is. */
export const FRESH = Symbol.for('rail.fresh');

/** On the promise that a responder returns: called if the caller stops waiting for it. */
export const ABANDON = Symbol.for('rail.abandon');

/** On the bus: keeps an event's context through a wrapper of `emit` that passes on only two arguments. */
export const CARRY = Symbol.for('rail.carry');
