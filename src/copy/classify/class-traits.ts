/** Describes a class by reflection, without running any of its code. The result is cached for each prototype. */
import { globalClass, isObject, peek, tagOf } from '../values.js';
import { constructorIn, hasPrivateState, returnsProxy } from './private-state.js';
import { implementsProtocol } from './protocols.js';
import { PRIVATE_STATE, PROXY, type ShareReason } from './reasons.js';
import { codeOf, isNativeSource, sourceOf } from './source-text.js';

/** Every member includes what the class inherits. */
export interface ClassTraits {
  methods: Map<PropertyKey, unknown>;
  /** The keys of the getters and setters that the platform did not define. */
  accessors: Set<PropertyKey>;
  /** The source of the constructors and methods, exactly as written. */
  source: string;
  /** The code of the methods and accessors, without comments and strings. */
  methodCode: string;
  /** The fields to which the class assigns the result of a call. */
  wrappedFields: Set<PropertyKey>;
  /** Whether the class binds a function to its instances. */
  bindsThis: boolean;
  /** Whether a constructor can assign fields. */
  assignsFields: boolean;
  /** The objects in static fields, such as the members of an enumeration. */
  staticMembers: Set<unknown>;
  /** Set if the instances have state that reflection cannot reach. */
  hiddenState: ShareReason | undefined;
  /** Whether the prototype is `Object.prototype`, of any realm. */
  isObjectPrototype: boolean;
  /** Whether the class is, or extends, a class of the platform other than Object. */
  isNative: boolean;
  /** Whether the platform defines the whole class, so that it has no code from an application or library. */
  isPlatform: boolean;
  /** Whether the class implements one of the protocols in protocols.ts. */
  isConnected: boolean;
  /** Whether the class presents itself as a value, by having `toJSON` or `equals`. */
  isValue: boolean;
}

/** Matches `save = debounce(…)`, or a compiler's wrapper of an async function, however the field is defined. */
const WRAPPED_FIELD = /\b\w+(?=(?:\s*=|["'],)\s*(?:[\w$.]+|\(0,[^)]+\))\()/g;

const ASSIGNS_FIELD = /\bthis(\.[\w$]+|\[[^\]]+])\s*=[^=]|\b(assign|extend)\(\s*this\b/;

const OBJECT_TRAITS: ClassTraits = {
  methods: new Map(),
  accessors: new Set(),
  source: '',
  methodCode: '',
  wrappedFields: new Set(),
  bindsThis: false,
  assignsFields: false,
  staticMembers: new Set(),
  hiddenState: undefined,
  isObjectPrototype: true,
  isNative: false,
  isPlatform: true,
  isConnected: false,
  isValue: false,
};

function describe(prototype: object): ClassTraits {
  const parent = Object.getPrototypeOf(prototype);
  const type = peek(prototype, 'constructor');
  const typeSource = sourceOf(type);
  if (!parent && isNativeSource(typeSource)) return OBJECT_TRAITS;

  const inherited = traitsOf(parent);
  const tag = peek(prototype, Symbol.toStringTag);
  // Runtimes write some of their own classes in JavaScript.
  const isNative = isNativeSource(typeSource) || (!!type && typeof tag === 'string' && globalClass(tag) === type);
  const methods = new Map(inherited.methods);
  const accessors = new Set(inherited.accessors);
  const methodSources: string[] = [];
  for (const key of Reflect.ownKeys(prototype)) {
    const { value, get, set } = Object.getOwnPropertyDescriptor(prototype, key) ?? {};
    if (key === 'constructor') continue;
    if (typeof value === 'function') methods.set(key, value);
    if (isNative) continue;
    if (get || set) accessors.add(key);
    methodSources.push(...[value, get, set].map(sourceOf).filter((source) => source && !isNativeSource(source)));
  }

  const typeCode = isNative ? '' : codeOf(typeSource);
  const ownMethodCode = methodSources.map(codeOf).join('\n');
  const methodCode = `${inherited.methodCode}\n${ownMethodCode}`;
  const ownCode = typeCode + ownMethodCode;
  const statics = typeSource ? Object.getOwnPropertyNames(type).map((key) => peek(type!, key)) : [];
  return {
    methods,
    accessors,
    source: inherited.source + typeSource + methodSources.join('\n'),
    methodCode,
    wrappedFields: new Set([...inherited.wrappedFields, ...(ownCode.match(WRAPPED_FIELD) ?? [])]),
    bindsThis: inherited.bindsThis || /\.bind\(\s*this\b/.test(ownCode),
    assignsFields: inherited.assignsFields || ASSIGNS_FIELD.test(constructorIn(typeCode)),
    staticMembers: new Set([...inherited.staticMembers, ...statics.filter(isObject)]),
    hiddenState:
      inherited.hiddenState ??
      (returnsProxy(typeCode, ownMethodCode)
        ? PROXY
        : hasPrivateState(typeCode, ownMethodCode)
          ? PRIVATE_STATE
          : undefined),
    isObjectPrototype: false,
    isNative: isNative || inherited.isNative,
    // The prototypes of iterators and generators have a tag and native methods, but no constructor.
    isPlatform: isNative || (inherited.isPlatform && !ownCode && (!!tag || methods.size > 0)),
    isConnected: implementsProtocol(
      (key) => methods.get(key),
      () => methodCode,
    ),
    // An object that only inherits from another object, as a Koa context does, is not an instance of a value class.
    isValue: (!!type || inherited.isValue) && (methods.has('toJSON') || methods.has('equals')),
  };
}

const cache = new WeakMap<object, ClassTraits>();

export function traitsOf(prototype: object | null): ClassTraits {
  if (!prototype || prototype === Object.prototype) return OBJECT_TRAITS;
  let traits = cache.get(prototype);
  if (!traits) cache.set(prototype, (traits = describe(prototype)));
  return traits;
}

export const traitsOfInstance = (instance: object): ClassTraits => traitsOf(Object.getPrototypeOf(instance));

export const isError = (value: object): boolean =>
  tagOf(value) === 'Error' || (value instanceof Error && tagOf(value) !== 'DOMException');

const BUILT_IN = /^(ArrayBuffer|Array|Map|Set|Date|RegExp|URL|URLSearchParams|DOMException)$/;

/** Whether `value` is of a built-in type that the copier can construct. A class that only has such a tag is not. */
export function isKnownBuiltIn(value: object): boolean {
  const tag = tagOf(value);
  const Type = BUILT_IN.test(tag) && globalClass(tag);
  return ArrayBuffer.isView(value) || (!!Type && (value instanceof Type || traitsOfInstance(value).isNative));
}
