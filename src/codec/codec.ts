/**
 * Event data as JSON text. Plain JSON stays as it is; any other value becomes `{"$rail": [type, ...parts]}`.
 * The format has no version of its own: whatever stores or sends it carries one. docs/protocol.md describes it.
 */
import { RailError } from '../index.js';

type Fields = Record<string, any>;

export const TAG = '$rail';

/** How many objects, arrays, maps, sets and errors may hold one another. */
export const MAX_DEPTH = 128;

/** About the longest string that an engine can make. */
const MAX_TEXT = 2 ** 29;

const BYTES = /^((Big)?(Int|Uint|Float)\d+(Clamped)?Array|(Array)?Buffer|DataView)$/;
const ERRORS = /^(Eval|Range|Reference|Syntax|Type|URI|Aggregate)Error$/;

const platform = globalThis as Fields;

const isObject = (value: unknown): value is Fields => typeof value === 'object' && value !== null;

const isEnumerable = (holder: object, key: PropertyKey): boolean => ({}).propertyIsEnumerable.call(holder, key);

/** Assigning is quicker, but not for a key such as `__proto__`. */
function put(holder: Fields, key: string, value: unknown, enumerable = true): void {
  if (enumerable && !(key in holder)) holder[key] = value;
  else Object.defineProperty(holder, key, { value, enumerable, writable: true, configurable: true });
}

/**
 * A symbol key whose value is data, such as Sequelize's `[Op.or]`. It cannot be left out, since a filter would then
 * match more, nor sent, since such keys exist so that no client can forge them. Methods are not data, and neither is
 * what a class or a runtime keeps for itself.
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
 * What is left of `fuel`, which is roughly characters, after walking `value`; below 0 unless JSON holds it exactly.
 * The fuel keeps heavily shared data, which JSON would write out once for each path, off the fast path.
 */
function walkPlain(value: any, depth: number, fuel: number, parsed?: boolean): number {
  if (typeof value === 'string') return fuel - value.length;
  if (typeof value === 'number') return value - value === 0 && !Object.is(value, -0) ? fuel : -1;
  if (value === null || typeof value === 'boolean') return fuel;
  if (typeof value !== 'object' || depth < 1) return -1;

  const prototype = Object.getPrototypeOf(value);
  if (prototype === Array.prototype) {
    for (let index = 0; index < value.length && fuel >= 0; index++) {
      fuel = walkPlain(value[index], depth - 1, fuel - 4, parsed);
    }
    return fuel;
  }
  if (prototype !== Object.prototype || (!parsed && Object.getOwnPropertySymbols(value).length)) return -1;
  for (const key in value) {
    if (key === TAG || (fuel = walkPlain(value[key], depth - 1, fuel - 4 - key.length, parsed)) < 0) return -1;
  }
  return fuel;
}

/** What was `parsed` from JSON has no symbol keys to look for. */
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
 * Returns `value` as JSON text. Throws `INVALID_PAYLOAD`, with the `path` of the part that has no encoding.
 * Without `stacks`, errors lose theirs. It gives up with `TOO_LARGE` before the text grows far past `maxBytes`;
 * text that is only somewhat larger is returned, for the caller to measure.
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

  // Always less than what is written, and before it is built: one string may be held in a million places.
  const spend = (characters: number): void => {
    if ((room -= characters) < 0) throw Error();
  };
  const tagged = (...parts: unknown[]): Fields => {
    for (const part of parts) spend(typeof part === 'string' ? part.length + 6 : 1);
    return { [TAG]: parts };
  };
  // Reads with the key on the path, since a getter may throw.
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

  /** An error that has a `toJSON` stays an error, and has only the fields that this gives. */
  function visitError(error: Fields, shown: Fields): Fields {
    const wanted = (key: string): boolean => stacks || key !== 'stack';
    const hidden = ['message', 'stack', 'cause', 'errors'].filter((key) => key in shown && !isEnumerable(error, key));
    const own = Object.keys(shown).filter((key) => !hidden.includes(key));
    const name = typeof error.name === 'string' ? error.name : 'Error';
    return tagged('Error', name, fields(shown, hidden.filter(wanted)), fields(shown, own.filter(wanted)));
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
    let shown = item;
    if (typeof item.toJSON === 'function' && !converted) {
      shown = item.toJSON();
      if (!isError || !isObject(shown) || Array.isArray(shown)) return visit(shown, true);
    }

    if (path.length > maxDepth) throw Error(`it is nested over ${maxDepth} deep`);
    seen.set(item, seen.size);
    if (type === 'Array') return elements(item as unknown[]);
    if (type === 'Set') return tagged(type, elements([...(item as Set<unknown>)]));
    if (type === 'Map') return tagged(type, elements([...(item as Map<unknown, unknown>)].flat()));
    const symbol = symbolKeyOf(shown);
    if (symbol) {
      path.push(String(symbol));
      throw Error('its key is a symbol');
    }
    if (isError) return visitError(item, shown);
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
 * Returns the value that parsed JSON stands for: `json` itself if it is plain. It never changes `json`, and a
 * `__proto__` key stays data. Throws `INVALID_PAYLOAD` if it is malformed or too deep. It bounds nothing else, so
 * that whatever was stored opens; for what a client sent there is `decodeWithin`.
 */
export function decode(json: unknown, maxDepth = MAX_DEPTH): unknown {
  return isPlain(json, maxDepth, true) ? json : decodeAny(json, maxDepth);
}

/**
 * Stands between the decoder and each object of the JSON, and may throw in place of calling `build`.
 * `index` is what a `Ref` to the object would say, if it is of a kind that has one.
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
      // The decoder's own stack would mislead.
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
    // An engine's message may quote all that it could not read.
    throw new RailError('INVALID_PAYLOAD', `Cannot decode data: ${(cause as Error).message.slice(0, 200)}`);
  }
}
