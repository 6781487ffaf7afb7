/** What a class shows of itself: worked out once for each prototype, with none of its code run. */
import { keepsSecrets } from './private-state.js';
import { globalClass, isObject, peek } from '../values.js';

export interface ClassTraits {
  /** The names of its methods, inherited ones included. */
  methods: Set<PropertyKey>;
  /** The names of the getters and setters that it adds to the platform's. */
  accessors: Set<PropertyKey>;
  /** The source of its constructors and methods. */
  source: string;
  /** The fields that this source gives the result of a call. */
  wrapped: Set<PropertyKey>;
  /** The objects in its static fields, such as the members of an enumeration. */
  constants: Set<unknown>;
  /** It is, or extends, a class of the platform other than Object. */
  isNative: boolean;
  /** It has private fields, in any spelling. */
  isSecretive: boolean;
  /** Its methods show that it is connected to something. */
  isLive: boolean;
  /** It offers to be compared or serialised. */
  isValue: boolean;
}

/** The protocols of things that are connected to something. One is spoken by having all of its methods. */
const LIVE: PropertyKey[][] = [
  ['then'],
  ['subscribe'],
  ['unsubscribe'],
  ['disconnect'],
  ['abort'],
  ['addEventListener'],
  ['removeListener'],
  ['on', 'emit'],
  ['on', 'off'],
  ['track', 'trigger'],
  ['observe', 'unobserve'],
  ['acquire', 'release'],
  ['preventDefault'],
  ['getReader'],
  ['getWriter'],
  ['next', Symbol.iterator],
  [Symbol.asyncIterator],
  ['query'],
  ['commit', 'rollback'],
  ['unref'],
  ['dispose'],
  ['shutdown'],
];

export const isLiveName = (name: string): boolean => LIVE.some((names) => names.includes(name));

/** The symbols of disposal are looked up late, since a polyfill may add them after this module has loaded. */
export const speaksLiveProtocol = (has: (name: PropertyKey) => boolean): boolean =>
  LIVE.some((names) => names.every(has)) || has((Symbol as any).dispose) || has((Symbol as any).asyncDispose);

export const sourceOf = (code: unknown): string =>
  typeof code === 'function' ? Function.prototype.toString.call(code) : '';

const isNativeCode = (source: string): boolean => /\[native code]\s*}\s*$/.test(source);

/** `save = debounce(…)`, or a compiler's wrapper of an async function, in any way of defining the field. */
const WRAPS = /\b\w+(?=(?:\s*=|["'],)\s*(?:\/\*.*?\*\/\s*)?(?:[\w$.]+|\(0,[^)]+\))\()/g;

const NONE: ClassTraits = {
  methods: new Set(),
  accessors: new Set(),
  source: '',
  wrapped: new Set(),
  constants: new Set(),
  isNative: false,
  isSecretive: false,
  isLive: false,
  isValue: false,
};

function describe(prototype: object): ClassTraits {
  const parent = Object.getPrototypeOf(prototype);
  const type = peek(prototype, 'constructor');
  const typeSource = sourceOf(type);
  // Object.prototype, of any realm.
  if (!parent && isNativeCode(typeSource)) return NONE;

  const inherited = traitsOf(parent);
  const tag = peek(prototype, Symbol.toStringTag);
  // Runtimes write some of their own classes in JavaScript.
  const isNative = isNativeCode(typeSource) || (!!type && typeof tag === 'string' && globalClass(tag) === type);
  const methods = new Set(inherited.methods);
  const accessors = new Set(inherited.accessors);
  let methodSource = '';
  for (const key of Reflect.ownKeys(prototype)) {
    const { value, get, set } = Object.getOwnPropertyDescriptor(prototype, key)!;
    if (key === 'constructor') continue;
    if (typeof value === 'function') methods.add(key);
    else if ((get || set) && !isNative) accessors.add(key);
    methodSource += [value, get, set].map(sourceOf).join('\n');
  }
  const statics = typeSource ? Object.getOwnPropertyNames(type).map((key) => peek(type!, key)) : [];
  // An object that merely inherits from another, as a request's context does, makes no such claim.
  const isValue = (!!type || inherited.isValue) && (methods.has('toJSON') || methods.has('equals'));
  const source = inherited.source + typeSource + methodSource;
  return {
    methods,
    accessors,
    source,
    wrapped: new Set(source.match(WRAPS)),
    constants: new Set([...inherited.constants, ...statics.filter(isObject)]),
    isNative: isNative || inherited.isNative,
    isSecretive: inherited.isSecretive || (!isNative && keepsSecrets(typeSource, methodSource)),
    // The `query` of a value, such as a date, asks about itself.
    isLive: speaksLiveProtocol((name) => methods.has(name) && !(isValue && name === 'query')),
    isValue,
  };
}

const known = new WeakMap<object, ClassTraits>();

export function traitsOf(prototype: object | null): ClassTraits {
  if (!prototype) return NONE;
  let traits = known.get(prototype);
  if (!traits) known.set(prototype, (traits = describe(prototype)));
  return traits;
}
