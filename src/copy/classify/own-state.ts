/** Decides from one instance and its class, without looking at the objects that it holds, whether a copy could work. */
import { peek, tagOf } from '../values.js';
import { isError, isKnownBuiltIn, type ClassTraits } from './class-traits.js';
import { implementsProtocol } from './protocols.js';
import {
  CLOSURES,
  COLLECTION,
  CONNECTED,
  MACHINERY,
  NO_FIELDS,
  PROXY,
  STATIC_MEMBER,
  type ShareReason,
} from './reasons.js';
import { sourceOf } from './source-text.js';

/** One or two functions in an instance's fields are callbacks that it was given. This many are its own methods. */
export const MIN_OWN_METHODS = 3;

export const hasBehaviour = ({ methods, accessors }: ClassTraits): boolean => methods.size + accessors.size > 0;

/** Whether a function in a field was made for this instance, so that on a copy it would still act on the original. */
function isBoundToInstance(code: unknown, key: PropertyKey, traits: ClassTraits): boolean {
  if (`${peek(code as object, 'name')}`.startsWith('bound ')) return traits.methods.has(key) || traits.bindsThis;
  const source = sourceOf(code);
  const isClass = peek(code as object, 'prototype') && source.startsWith('class');
  return !isClass && (traits.source.includes(source) || traits.wrappedFields.has(key));
}

/** A Vue ref, a MobX box and an RxJS subscription hold only data until someone subscribes, so their markers are used. */
const isReactiveHandle = (instance: object, { methods }: ClassTraits): boolean =>
  peek(instance, '__v_isRef') === true ||
  'isMobXAtom' in instance ||
  'isMobXComputedValue' in instance ||
  (methods.has('unsubscribe') && typeof peek(instance, 'closed') === 'boolean');

/** Every instance in a payload is looked up, so only this many entries of a static Map or array are searched. */
const MAX_INTERNED = 1000;

/** Whether the class keeps the instance in a static field, or interns it in a static Map or array. */
function isStaticMember(instance: object, { staticMembers }: ClassTraits): boolean {
  for (const member of staticMembers) {
    if (!(member instanceof Map || Array.isArray(member))) continue;
    let count = 0;
    for (const entry of member.values()) {
      if (entry === instance) return true;
      if (++count === MAX_INTERNED) break;
    }
  }
  return staticMembers.has(instance);
}

function reasonFromFields(instance: object, traits: ClassTraits): ShareReason | undefined {
  let functions: Map<PropertyKey, unknown> | undefined;
  let hasVisibleField = false;
  const keys = Reflect.ownKeys(instance);
  // This is data whose fields are all optional, such as an interval of zero length.
  if (!keys.length && traits.assignsFields && !traits.accessors.size) return;
  for (const key of keys) {
    const { value, get, set, enumerable } = Object.getOwnPropertyDescriptor(instance, key) ?? {};
    // An enumerable getter without a setter is a computed field, which the copier reads once.
    if (set || (get && !enumerable)) return CLOSURES;
    if (!get && value === undefined && (instance as any)[key] !== undefined) return PROXY;
    if (typeof value === 'function' && key !== 'constructor') (functions ??= new Map()).set(key, value);
    if (enumerable && typeof key === 'string') hasVisibleField = true;
  }
  if (!hasVisibleField) return NO_FIELDS;
  if (!functions) return;

  if (
    implementsProtocol(
      (key) => functions.get(key),
      () => traits.methodCode,
    )
  )
    return CONNECTED;
  for (const [key, code] of functions) if (isBoundToInstance(code, key, traits)) return CLOSURES;
  if (functions.size >= MIN_OWN_METHODS && hasBehaviour(traits)) return MACHINERY;
}

/** Returns why an instance of an application's or a library's class must be shared, if it shows a reason itself. */
export function ownReason(instance: object, traits: ClassTraits): ShareReason | undefined {
  const { methods } = traits;
  if (traits.isConnected || isReactiveHandle(instance, traits)) return CONNECTED;
  if (traits.hiddenState) return traits.hiddenState;
  // A subclass of Map that has its own `size` keeps its entries somewhere else.
  if (traits.isNative || isError(instance) || isKnownBuiltIn(instance)) {
    return traits.accessors.has('size') ? COLLECTION : undefined;
  }
  if (isStaticMember(instance, traits)) return STATIC_MEMBER;
  // A class that imitates a Map or Set may notify observers on each write, and a copy would notify the same ones.
  if (methods.has('delete') && /^(Map|Set)$/.test(tagOf(instance))) return COLLECTION;
  // The users of a cache rely on seeing each other's writes.
  const isCache = methods.has('get') && methods.has('set') && (methods.has('delete') || methods.has('del'));
  return isCache && !traits.isValue ? COLLECTION : reasonFromFields(instance, traits);
}
