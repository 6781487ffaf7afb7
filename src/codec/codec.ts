/**
 * Encodes event data as JSON text. Plain JSON stays as it is, and any other value becomes `{"$rail": [type,
 * ...parts]}`. The encoding has no version of its own, because each format that contains it has one. docs/protocol.md
 * describes it.
 */
import { RailError } from '../index.js';
import { isObject } from '../util/values.js';

type Fields = Record<string, any>;

export const TAG = '$rail';

/** How deeply objects, arrays, maps, sets and errors may be nested. */
export const MAX_DEPTH = 128;

/** The approximate length of the longest string that a JavaScript engine can create. */
const MAX_TEXT = 2 ** 29;

const BYTES = /^((Big)?(Int|Uint|Float)\d+(Clamped)?Array|(Array)?Buffer|DataView)$/;
const ERRORS = /^(Eval|Range|Reference|Syntax|Type|URI|Aggregate)Error$/;

const platform = globalThis as Fields;

const isEnumerable = (holder: object, key: PropertyKey): boolean => ({}).propertyIsEnumerable.call(holder, key);

/** Sets an own property. Plain assignment is faster, but would trigger inherited setters such as `__proto__`. */
function put(holder: Fields, key: string, value: unknown, enumerable = true): void {
  if (enumerable && !(key in holder)) holder[key] = value;
  else Object.defineProperty(holder, key, { value, enumerable, writable: true, configurable: true });
}

/**
 * Finds a symbol key that holds data, such as Sequelize's `[Op.or]`, so that encoding can fail. Dropping the key would
 * make a filter match more rows, and sending it would let clients forge it. Methods, and the internal symbols of a
 * class or a runtime, do not count as data.
 */
function symbolKeyOf(holder: any): symbol | undefined {
  const prototype = Object.getPrototypeOf(holder);
  const isInstance = prototype && Object.getPrototypeOf(prototype);
  return Object.getOwnPropertySymbols(holder).find(
    (key) =>
      isEnumerable(holder, key) &&
      typeof holder[key] !== 'function' &&
      key !== Symbol.toStringTag &&
      !(isInstance && /^(nodejs\.|undici\.|$)/.test(Symbol.keyFor(key) ?? '')),
  );
}

/**
 * Checks that JSON can represent `value` exactly, and returns the remaining `budget`, roughly in characters. A negative
 * result rules out the fast path. The budget excludes data with many shared references, which JSON would repeat for
 * each one.
 */
function walkPlain(value: any, depth: number, budget: number, parsed?: boolean): number {
  if (typeof value === 'string') return budget - value.length;
  if (typeof value === 'number') return value - value === 0 && !Object.is(value, -0) ? budget : -1;
  if (value === null || typeof value === 'boolean') return budget;
  if (typeof value !== 'object' || depth < 1) return -1;

  const prototype = Object.getPrototypeOf(value);
  if (prototype === Array.prototype) {
    for (let index = 0; index < value.length && budget >= 0; index++) {
      budget = walkPlain(value[index], depth - 1, budget - 4, parsed);
    }
    return budget;
  }
  if (prototype !== Object.prototype || (!parsed && Object.getOwnPropertySymbols(value).length)) return -1;
  for (const key in value) {
    if (key === TAG || (budget = walkPlain(value[key], depth - 1, budget - 4 - key.length, parsed)) < 0) return -1;
  }
  return budget;
}

/** Pass `parsed` for the result of `JSON.parse`, which need not be searched for symbol keys. */
const isPlain = (value: unknown, depth: number, parsed?: boolean): boolean =>
  walkPlain(value, depth, 2 ** 20, parsed) >= 0;

function toBase64(bytes: Uint8Array): string {
  if (platform.Buffer) return platform.Buffer.from(bytes).toString('base64');
  let text = '';
  for (const byte of bytes) text += String.fromCharCode(byte);
  return btoa(text);
}

const fromBase64 = (text: string): Uint8Array =>
  platform.Buffer
    ? new Uint8Array(platform.Buffer.from(text, 'base64'))
    : Uint8Array.from(atob(text), (character) => character.charCodeAt(0));

/**
 * Returns `value` as JSON text. Throws `INVALID_PAYLOAD` with the `path` of any part that cannot be encoded. If
 * `stacks` is false, errors are encoded without their stack. Throws `TOO_LARGE` before the text grows far beyond
 * `maxBytes`. Text that is only slightly too large is returned, so the caller must still measure it.
 */
export function encode(value: unknown, maxDepth = MAX_DEPTH, stacks = true, maxBytes = MAX_TEXT): string {
  try {
    if (isPlain(value, maxDepth)) return JSON.stringify(value);
  } catch {
    // A getter threw. The full walk finds out where.
  }
  return encodeAny(value, maxDepth, stacks, Math.min(maxBytes, MAX_TEXT));
}

function encodeAny(value: unknown, maxDepth: number, stacks: boolean, maxBytes: number): string {
  const path: unknown[] = ['data'];
  const seen = new Map<object, number>();
  let room = maxBytes;

  // Counts a lower bound of the output before it is built, because one long string can be referenced a million times.
  const spend = (characters: number): void => {
    if ((room -= characters) < 0) throw Error();
  };
  const tagged = (...parts: unknown[]): Fields => {
    for (const part of parts) spend(typeof part === 'string' ? part.length + 6 : 1);
    return { [TAG]: parts };
  };
  // The key is added to the path before the read, so that the error for a throwing getter names it.
  const child = (holder: any, key: string | number): unknown => {
    path.push(key);
    const json = visit(holder[key]);
    path.pop();
    return json;
  };
  const elements = (list: unknown[]): unknown[] => {
    spend(2 * list.length);
    const json = [];
    for (let index = 0; index < list.length; index++) json.push(child(list, index));
    return json;
  };
  const fields = (holder: Fields, keys: string[]): Fields => {
    const json = {};
    for (const key of keys) {
      spend(key.length + 4);
      put(json, key, child(holder, key));
    }
    return json;
  };

  /** An error with a `toJSON` method is still encoded as an error, but only with the fields that the method returns. */
  function visitError(error: Fields, visible: Fields): Fields {
    const wanted = (key: string): boolean => stacks || key !== 'stack';
    const hidden = ['message', 'stack', 'cause', 'errors'].filter((key) => key in visible && !isEnumerable(error, key));
    const own = Object.keys(visible).filter((key) => !hidden.includes(key));
    const name = typeof error.name === 'string' ? error.name : 'Error';
    return tagged('Error', name, fields(visible, hidden.filter(wanted)), fields(visible, own.filter(wanted)));
  }

  function visit(item: any, converted?: boolean): unknown {
    if (item === undefined) return tagged('undefined');
    if (typeof item === 'string') spend(item.length);
    if (typeof item === 'bigint') return tagged('BigInt', `${item}`);
    if (typeof item === 'number' && !isPlain(item, 0)) return tagged('Number', item === 0 ? '-0' : `${item}`);
    if (typeof item === 'function' || typeof item === 'symbol') throw Error(`it is a ${typeof item}`);
    if (!isObject(item)) return item;
    if (seen.has(item)) return tagged('Ref', seen.get(item));

    const type = {}.toString.call(item).slice(8, -1);
    if (type === 'Date') return tagged(type, item.toJSON());
    if (type === 'RegExp') return tagged(type, item.source, item.flags);
    if (/^URL(SearchParams)?$/.test(type)) return tagged(type, `${item}`);
    if (BYTES.test(type)) {
      if (item.byteLength > room) spend(item.byteLength);
      const bytes = new Uint8Array(item.buffer ?? item, item.byteOffset, item.byteLength);
      return tagged(platform.Buffer?.isBuffer(item) ? 'Buffer' : type, toBase64(bytes));
    }
    const isError = type === 'Error' || item instanceof Error;
    let visible = item;
    if (typeof item.toJSON === 'function' && !converted) {
      visible = item.toJSON();
      if (!isError || !isObject(visible) || Array.isArray(visible)) return visit(visible, true);
    }

    if (path.length > maxDepth) throw Error(`it is nested over ${maxDepth} deep`);
    seen.set(item, seen.size);
    if (type === 'Array') return elements(item as unknown[]);
    if (type === 'Set') return tagged(type, elements([...(item as Set<unknown>)]));
    if (type === 'Map') return tagged(type, elements([...(item as Map<unknown, unknown>)].flat()));
    const symbol = symbolKeyOf(visible);
    if (symbol) {
      path.push(String(symbol));
      throw Error('its key is a symbol');
    }
    if (isError) return visitError(item, visible);
    const keys = Object.keys(item);
    if (type !== 'Object' && !keys.length) throw Error(`it is a ${type}`);
    return keys.includes(TAG) ? tagged('Object', fields(item, keys)) : fields(item, keys);
  }

  try {
    return JSON.stringify(visit(value));
  } catch (cause) {
    if (room < 0) throw new RailError('TOO_LARGE', `The data is over the limit of ${maxBytes} bytes`, { path: 'data' });
    const where = path.join('.');
    throw new RailError('INVALID_PAYLOAD', `Cannot encode ${where}: ${(cause as Error)?.message}`, { path: where });
  }
}

/**
 * Decodes parsed JSON, and returns `json` itself if it has no tags. It never changes `json`, and a `__proto__` key
 * stays an ordinary field. Throws `INVALID_PAYLOAD` if the data is malformed or too deep. There is no other limit, so
 * that stored data can always be read. Use `decodeWithin` for data from a client.
 */
export function decode(json: unknown, maxDepth = MAX_DEPTH): unknown {
  return isPlain(json, maxDepth, true) ? json : decodeAny(json, maxDepth);
}

/**
 * A function that is called for each object in the JSON, and either calls `build` or throws to stop decoding. `index`
 * is the number that a `Ref` to this object would have.
 */
export type DecodeMeter = (item: Fields, index: number, build: () => unknown) => unknown;

function check(valid: unknown): void {
  if (!valid) throw Error(`bad ${TAG} value`);
}

export function decodeAny(json: unknown, maxDepth: number, meter?: DecodeMeter): unknown {
  const seen: object[] = [];

  const visit = (item: unknown, depth: number): unknown =>
    !isObject(item) ? item : meter ? meter(item, seen.length, () => build(item, depth)) : build(item, depth);

  function open<Holder extends object>(holder: Holder, depth: number): Holder {
    if (depth >= maxDepth) throw Error(`it is nested over ${maxDepth} deep`);
    seen.push(holder);
    return holder;
  }

  function fill(holder: Fields, source: Fields, depth: number, enumerable = true): Fields {
    check(isObject(source) && !Array.isArray(source));
    for (const key of Object.keys(source)) put(holder, key, visit(source[key], depth + 1), enumerable);
    return holder;
  }

  function build(item: any, depth: number): unknown {
    if (Array.isArray(item)) {
      const list = open<unknown[]>([], depth);
      for (const element of item) list.push(visit(element, depth + 1));
      return list;
    }
    if (!(TAG in item)) return fill(open({}, depth), item, depth);

    const [type, first, second, third] = item[TAG];
    check(typeof type === 'string' && Array.isArray(item[TAG]));
    if (type === 'undefined') return;
    if (type === 'Object') return fill(open({}, depth), first, depth);
    if (type === 'Ref') return (check(typeof first === 'number' && seen[first]), seen[first]);
    if (type === 'Set' || type === 'Map') {
      const holder = open(new platform[type](), depth);
      check(Array.isArray(first));
      for (let index = 0; index < first.length;) {
        const key = visit(first[index++], depth + 1);
        if (type === 'Set') holder.add(key);
        else holder.set(key, visit(first[index++], depth + 1));
      }
      return holder;
    }
    if (type === 'Date' && (first === null || typeof first === 'string')) return new Date(first ?? NaN);

    check(typeof first === 'string');
    if (type === 'Number' || type === 'BigInt') return platform[type](first);
    if (type === 'Error') {
      const Type = first === 'RailError' ? RailError : (ERRORS.test(first) && platform[first]) || Error;
      const error = open(Object.setPrototypeOf(Error(), Type.prototype), depth);
      // The stack is replaced, because one that points into the decoder would mislead.
      fill(error, { ...(error.name !== first && { name: first }), stack: first }, depth, false);
      return fill(fill(error, second, depth, false), third, depth);
    }
    if (BYTES.test(type)) {
      const { buffer } = fromBase64(first);
      if (type === 'Buffer') return platform.Buffer?.from(buffer) ?? new Uint8Array(buffer);
      return type === 'ArrayBuffer' ? buffer : new platform[type](buffer);
    }
    check(/^(RegExp|URL(SearchParams)?)$/.test(type));
    check(!isObject(second));
    return type === 'RegExp' ? RegExp(first, second) : new platform[type](first);
  }

  try {
    return visit(json, 0);
  } catch (cause) {
    if (cause instanceof RailError) throw cause;
    // The message is shortened, because an engine may quote the whole input in it.
    throw new RailError('INVALID_PAYLOAD', `Cannot decode data: ${(cause as Error).message.slice(0, 200)}`);
  }
}
