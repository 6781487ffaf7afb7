/** Data, or a handle? Data is copied. A handle stands for something beyond its fields, and arrives as itself. */
import { isLiveName, sourceOf, speaksLiveProtocol, traitsOf, type ClassTraits } from './class-traits.js';
import { isObject, peek, type AnyObject } from '../values.js';

/** Fewer functions than this in an instance's own fields are callbacks that it was given; more are its interface. */
const INTERFACE = 3;

const fieldsOf = (instance: object): [PropertyKey, PropertyDescriptor][] =>
  Reflect.ownKeys(instance).map((key) => [key, Object.getOwnPropertyDescriptor(instance, key)!]);

const hasBehaviour = ({ methods, accessors }: ClassTraits): boolean => methods.size + accessors.size > 0;

/** A cache or a registry: its users count on seeing each other's writes. */
const isStore = ({ methods, isValue }: ClassTraits): boolean =>
  !isValue && methods.has('get') && methods.has('set') && ['delete', 'del', 'clear'].some((name) => methods.has(name));

/** Whether a function in an own field was made for this instance, and so would act on it from a copy too. */
function isBound(code: unknown, key: PropertyKey, { source, methods, wrapped }: ClassTraits): boolean {
  if (`${peek(code as object, 'name')}`.startsWith('bound ')) return methods.has(key) || source.includes('.bind(this');
  const own = sourceOf(code);
  return !(peek(code as object, 'prototype') && own.startsWith('class')) && (source.includes(own) || wrapped.has(key));
}

function holdsLive(fields: [PropertyKey, PropertyDescriptor][], hops: number): boolean {
  return fields.some(([, { value }]) => {
    if (!isObject(value)) return false;
    const traits = traitsOf(Object.getPrototypeOf(value));
    return traits.isLive || (hops > 1 && isWorker(traits) && holdsLive(fieldsOf(value), hops - 1));
  });
}

/** A class that does things, and does not call itself a value. */
const isWorker = (traits: ClassTraits): boolean => !traits.isNative && !traits.isValue && hasBehaviour(traits);

/** For a subclass of Map, Error, Array and the like. One that counts its own `size` keeps its entries elsewhere. */
export const isBuiltInHandle = ({ isSecretive, isLive, accessors }: ClassTraits): boolean =>
  isSecretive || isLive || accessors.has('size');

/** For an instance of any class that the copier does not know. */
export function isHandle(instance: object, traits: ClassTraits): boolean {
  if (traits.isNative || traits.isSecretive || traits.isLive || isStore(traits)) return true;
  // A constant is compared by identity; an instance that shows nothing has its state elsewhere.
  if (traits.constants.has(instance) || !Object.keys(instance).length) return true;

  const fields = fieldsOf(instance);
  // Its own accessors are closures. A visible getter alone is a computed field, which is read once.
  if (fields.some(([, { get, set, enumerable }]) => set || (get && !enumerable))) return true;

  const functions = fields.filter(([key, { value }]) => typeof value === 'function' && key !== 'constructor');
  if (functions.length) {
    if (functions.length >= INTERFACE && hasBehaviour(traits)) return true;
    if (functions.some(([key, { value }]) => isBound(value, key, traits))) return true;
    if (speaksLiveProtocol((name) => functions.some(([key]) => key === name))) return true;
  }
  if (isWorker(traits)) return holdsLive(fields, 2);
  // A value may carry anything. But one whose methods use a connection is a view of what lies behind that.
  return (
    traits.isValue &&
    fields.some((field) => holdsLive([field], 1) && traits.source.includes(`this.${String(field[0])}.`))
  );
}

/**
 * Whether the function or symbol under `key` makes a plain object a handle. Callbacks work from a copy as they do from
 * the original, but those of a connection or a store that keep their state on `this` do not. `$$typeof` marks
 * React's elements, contexts and components, which are told apart by identity.
 */
export function marksHandle(fields: AnyObject, key: string): boolean {
  if (key === '$$typeof') return typeof fields[key] === 'symbol';
  const partner = key === 'delete' ? 'has' : key === 'write' ? 'read' : undefined;
  if (!partner && !isLiveName(key)) return false;
  const source = sourceOf(fields[key]);
  const usesThis = /\bthis\b/.test(source) && !/^[^{]*=>/.test(source);
  const has = (name: PropertyKey): boolean => typeof fields[name] === 'function';
  return usesThis && (partner ? has(partner) : speaksLiveProtocol(has));
}
