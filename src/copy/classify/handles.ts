/**
 * Decides whether an object is data, which is copied, or a handle, which is shared. A handle is an object that stands
 * for more than its fields, so that a copy of it would not work.
 */
import type { CopyRules, Traversal } from '../traversal.js';
import type { AnyObject } from '../values.js';
import { isError, traitsOfInstance, type ClassTraits } from './class-traits.js';
import { frozenObjectsIn } from './constants.js';
import { holdsOwnArrows, isMachineryInstance, isMachineryObject, usesConnection } from './machinery.js';
import { MIN_OWN_METHODS, ownReason } from './own-state.js';
import { implementsProtocol } from './protocols.js';
import {
  CLOSURES,
  CONNECTED,
  CONSTANT,
  MACHINERY,
  NATIVE_BASE,
  PICKED,
  PLATFORM,
  PROXY,
  REACT_ELEMENT,
  STATIC_MEMBER,
  USES_CONNECTION,
  type ShareReason,
} from './reasons.js';
import { codeOf, sourceOf } from './source-text.js';

/** Once this many instances of a class in one payload have proved to be data, the rest are not searched. */
const MAX_SEARCHES = 16;

function reasonFromContents(instance: object, traits: ClassTraits, traversal: Traversal): ShareReason | undefined {
  if (traits.isNative || isError(instance)) return;
  const searches = (traversal.searches ??= new Map());
  const count = searches.get(traits) ?? 0;
  if (count === MAX_SEARCHES) return;
  if (usesConnection(instance, traversal.rules)) return USES_CONNECTION;
  if (isMachineryInstance(instance, traversal.rules)) return MACHINERY;
  if (holdsOwnArrows(instance, traits)) return CLOSURES;
  searches.set(traits, count + 1);
}

/** Returns why an object that is not plain must be shared, or `undefined` if it should be copied. */
export function classifyInstance(instance: object, traversal: Traversal): ShareReason | undefined {
  const traits = traitsOfInstance(instance);
  if (traits.isPlatform) return traits.isConnected ? PLATFORM : undefined;
  const reason = ownReason(instance, traits) ?? reasonFromContents(instance, traits, traversal);
  if (!reason || traversal.rules.copy?.(instance)) return;
  return reason === STATIC_MEMBER && frozenObjectsIn(instance, !traversal.isStrict) ? CONSTANT : reason;
}

/** The reason to share an object of which no copy could be made. */
export const uncopyableReason = (instance: object): ShareReason =>
  traitsOfInstance(instance).isPlatform ? PLATFORM : NATIVE_BASE;

/** Whether a plain object is an emitter, a collection or a state atom whose methods keep their state on `this`. */
function isStatefulObject(functions: Map<PropertyKey, unknown>): boolean {
  const codes = (): string[] => [...functions.values()].map((value) => codeOf(sourceOf(value)));
  const hasBoth = (one: string, other: string): boolean => functions.has(one) && functions.has(other);
  const hasProtocol =
    hasBoth('has', 'delete') ||
    hasBoth('read', 'write') ||
    implementsProtocol(
      (key) => functions.get(key),
      () => codes().join('\n'),
    );
  // The `this` of an arrow function is not the object.
  return hasProtocol && codes().some((code) => /\bthis\b/.test(code) && !/^[^{]*=>/.test(code));
}

function reasonFromFunctions(original: object, functions: Map<PropertyKey, unknown>): ShareReason | undefined {
  for (const key of functions.keys()) {
    const { value, get } = Object.getOwnPropertyDescriptor(original, key) ?? {};
    if (!value && !get) return PROXY;
  }
  if (isStatefulObject(functions)) return CONNECTED;
  if (functions.size >= MIN_OWN_METHODS && isMachineryObject(original)) return MACHINERY;
}

/**
 * Returns why a plain object that holds a function or a symbol must be shared. Most are data with callbacks, which
 * work on a copy too. `fields` is its shallow copy, which is read so that no getter runs twice.
 */
export function classifyPlainObject(original: object, fields: AnyObject, rules: CopyRules): ShareReason | undefined {
  const functions = new Map<PropertyKey, unknown>();
  for (const key of Object.keys(fields)) if (typeof fields[key] === 'function') functions.set(key, fields[key]);
  const isReactElement = typeof fields.$$typeof === 'symbol';
  if (!functions.size && !isReactElement) return;
  if (rules.share?.(original)) return PICKED;
  const reason = isReactElement ? REACT_ELEMENT : reasonFromFunctions(original, functions);
  return reason && !rules.copy?.(original) ? reason : undefined;
}
