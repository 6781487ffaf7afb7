/**
 * Decides from what an object holds whether it is machinery: a client, a schema, an application, or a part of one.
 * Every search here is bounded and runs no getters.
 */
import type { CopyRules } from '../traversal.js';
import { isObject, isPlain, partsOf, peek } from '../values.js';
import { traitsOfInstance, type ClassTraits } from './class-traits.js';
import { hasBehaviour, ownReason } from './own-state.js';
import { CONNECTED } from './reasons.js';
import { codeOf, escapeName, isNativeSource, sourceOf } from './source-text.js';

const MAX_DEPTH = 6;
const MAX_OBJECTS = 400;
/** The elements of an array are usually alike, so only the first few are examined. */
const MAX_ELEMENTS = 8;

/** Data holds a few callbacks at most. An object that holds this many different functions is machinery. */
const MANY_FUNCTIONS = 12;
/** Fewer are enough if the object is also on a cycle, as the parts of a schema or an application are. */
const MANY_FUNCTIONS_ON_CYCLE = 6;

const isInstance = (value: object): boolean => !traitsOfInstance(value).isPlatform;

const isHandle = (value: object, rules: CopyRules): boolean =>
  isInstance(value) && !!ownReason(value, traitsOfInstance(value)) && !rules.copy?.(value);

const isConnection = (value: object, traits: ClassTraits): boolean =>
  traits.isPlatform ? traits.isConnected : ownReason(value, traits) === CONNECTED;

/**
 * Whether an instance does its work through something connected, as a repository does through its pool. `depth`
 * counts the instances between it and the one that is being classified.
 */
export function usesConnection(instance: object, rules: CopyRules, seen = new Set<object>(), depth = 0): boolean {
  const traits = traitsOfInstance(instance);
  if (traits.isNative || !hasBehaviour(traits) || depth > MAX_DEPTH) return false;
  // A value, or an event that has only getters, may carry a connection without using it.
  const isService = !traits.isValue && traits.methods.size > 0;
  const isUsed = (key: PropertyKey): boolean =>
    typeof key !== 'string' || RegExp(`[.{,]\\s*${escapeName(key)}(?![\\w$])`).test(traits.methodCode);

  const connectsThrough = (held: unknown, key: PropertyKey): boolean => {
    if (!isObject(held) || isPlain(held) || seen.has(held) || seen.size > MAX_OBJECTS) return false;
    const heldTraits = traitsOfInstance(held);
    const isConnected = isConnection(held, heldTraits)
      ? isService || isUsed(key)
      : usesConnection(held, rules, seen.add(held), depth + 1) && isUsed(key);
    return isConnected && (heldTraits.isPlatform || !rules.copy?.(held));
  };
  return Reflect.ownKeys(instance).some((key) => {
    const held = peek(instance, key);
    // The items in the first instance's own lists are its contents, and each of them is classified by itself.
    const isListOfParts = depth > 0 && isService && Array.isArray(held);
    return isListOfParts ? valuesIn(held).some((part) => connectsThrough(part, key)) : connectsThrough(held, key);
  });
}

function valuesIn(object: object): unknown[] {
  if (Array.isArray(object))
    return Array.from({ length: Math.min(object.length, MAX_ELEMENTS) }, (_, index) => peek(object, index));
  // What the platform's objects hold is either hidden or not the application's.
  const isCollection = object instanceof Map || object instanceof Set;
  if (isCollection ? object.size > MAX_OBJECTS : traitsOfInstance(object).isNative) return [];
  return partsOf(object).map(([, part]) => part);
}

interface SearchResult {
  /** Every object that was seen. It includes the root only if the root is on a cycle. */
  objects: Set<object>;
  /** The different functions. Closures with the same source count once, so that a list of callbacks stays data. */
  functions: Set<unknown>;
}

/** Searches breadth first from `root`, and looks inside the objects that `enters` accepts. */
function search(root: object, enters: (value: object) => boolean): SearchResult {
  const objects = new Set<object>();
  const functions = new Set<unknown>();
  const queue: [object, number][] = [[root, 0]];
  for (const [object, depth] of queue) {
    for (const value of valuesIn(object)) {
      if (typeof value === 'function') functions.add(isNativeSource(sourceOf(value)) ? value : sourceOf(value));
      if (!isObject(value) || objects.has(value)) continue;
      objects.add(value);
      if (value !== root && depth < MAX_DEPTH && queue.length < MAX_OBJECTS && enters(value))
        queue.push([value, depth + 1]);
    }
  }
  return { objects, functions };
}

/** Whether an instance keeps its own arrow functions in a plain object or a collection, such as a table of actions. */
export function holdsOwnArrows(instance: object, { source }: ClassTraits): boolean {
  if (!source.includes('=>')) return false;
  return [...search(instance, (value) => !isInstance(value)).functions].some(
    (code) => typeof code === 'string' && source.includes(code) && /^[^{]*=>.*\bthis\b/.test(codeOf(code)),
  );
}

export function isMachineryInstance(instance: object, rules: CopyRules): boolean {
  const held = valuesIn(instance).filter(isObject);
  if (!held.length) return false;
  // A handle that points back at this instance would not recognize a copy of it.
  if (held.some((value) => isHandle(value, rules) && search(value, () => true).objects.has(instance))) return true;

  const { objects, functions } = search(instance, (value) => !isHandle(value, rules));
  if (objects.has(instance)) return functions.size >= MANY_FUNCTIONS_ON_CYCLE;
  // If the functions are in another instance, only that one needs to be shared.
  return (
    functions.size >= MANY_FUNCTIONS && search(instance, (value) => !isInstance(value)).functions.size >= MANY_FUNCTIONS
  );
}

export function isMachineryObject(object: object): boolean {
  if (search(object, () => false).functions.size >= MANY_FUNCTIONS) return true;
  // A tree of plain objects with parent links and callbacks is data, so a cycle counts only beside a class instance.
  const { objects, functions } = search(object, () => true);
  return objects.has(object) && functions.size >= MANY_FUNCTIONS_ON_CYCLE && [...objects].some(isInstance);
}
