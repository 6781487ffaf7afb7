/** Why an object in a copy was not made by the copier. In a message, the text follows the word "because". */
export type ShareReason = string;

// These reasons are certain, so they cause no warning, and `clone: 'strict'` allows them.
export const PICKED = 'the application chose to share it';
export const CUSTOM_COPY = 'a rail.copy method returned it';
export const CONSTANT = 'it is deeply frozen';

// These cause no warning, but `clone: 'strict'` refuses them.
export const FUNCTION = 'it is a function';
export const PLATFORM = 'the platform cannot copy it';
export const REACT_ELEMENT = 'React identifies it by reference';

// These reasons come from heuristics, so the bus warns once for each class.
export const PRIVATE_STATE = 'its class keeps private state';
export const PROXY = 'it is a Proxy that computes its fields';
export const CLOSURES = 'it has arrow functions, bound methods or accessors that would still act on the original';
export const NO_FIELDS = 'it has no visible fields';
export const STATIC_MEMBER = 'it is a static member of its class';
export const COMPARED = 'it is frozen, and the instance that holds it compares it by identity';
export const CONNECTED = 'it has the methods of an emitter, stream, promise, transaction or lock';
export const COLLECTION = 'it has the methods of a cache';
export const USES_CONNECTION = 'it works through a connection, emitter or promise that it holds';
export const MACHINERY = 'it is part of a client, schema, store or application';
export const NATIVE_BASE = 'it extends a class that the platform cannot copy';

export const isAllowedWhenStrict = (reason: ShareReason): boolean =>
  reason === PICKED || reason === CUSTOM_COPY || reason === CONSTANT;

export const isGuess = (reason: ShareReason): boolean =>
  !isAllowedWhenStrict(reason) && reason !== FUNCTION && reason !== PLATFORM && reason !== REACT_ELEMENT;
