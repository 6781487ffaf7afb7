/**
 * Event data as JSON text. Plain JSON stays as it is; any other value becomes `{"$rail": [type, ...parts]}`.
 * The format has no version of its own: whatever stores or sends it carries one. docs/protocol.md describes it.
 */
import { RailError } from '../index.js';

type Fields = Record<string, any>;

const TAG = '$rail';

/** How many objects, arrays, maps, sets and errors may hold one another. */
export const MAX_DEPTH = 128;

const BYTES = /^((Big)?(Int|Uint|Float)\d+(Clamped)?Array|(Array)?Buffer|DataView)$/;
const ERRORS = /^(Eval|Range|Reference|Syntax|Type|URI|Aggregate)Error$/;

const platform = globalThis as Fields;

const isObject = (value: unknown): value is Fields => typeof value === 'object' && value !== null;

/**
 * What is left of `fuel`, which is roughly characters, after walking `value`; below 0 unless JSON holds it exactly.
 * The fuel keeps heavily shared data, which JSON would write out once for each path, off the fast path.
 */
function walkPlain(value: any, depth: number, fuel: number): number {
  if (typeof value === 'string') return fuel - value.length;
  if (typeof value === 'number') return value - value === 0 && !Object.is(value, -0) ? fuel : -1;
  if (value === null || typeof value === 'boolean') return fuel;
  if (typeof value !== 'object' || depth < 1) return -1;

  const prototype = Object.getPrototypeOf(value);
  if (prototype === Array.prototype) {
    for (let index = 0; index < value.length && fuel >= 0; index++) fuel = walkPlain(value[index], depth - 1, fuel - 4);
    return fuel;
  }
  if (prototype !== Object.prototype) return -1;
  for (const key in value) {
    if (key === TAG || (fuel = walkPlain(value[key], depth - 1, fuel - 4 - key.length)) < 0) return -1;
  }
  return fuel;
}

const isPlain = (value: unknown, depth: number): boolean => walkPlain(value, depth, 2 ** 20) >= 0;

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
 * Without `stacks`, errors lose theirs.
 */
export function encode(value: unknown, maxDepth = MAX_DEPTH, stacks = true): string {
  try {
    if (isPlain(value, maxDepth)) return JSON.stringify(value);
  } catch {
    // A getter threw. The full walk finds out where.
  }
  return encodeAny(value, maxDepth, stacks);
}

function encodeAny(value: unknown, maxDepth: number, stacks: boolean): string {
  const path: unknown[] = ['data'];
  const seen = new Map<object, number>();

  const tagged = (...parts: unknown[]): Fields => ({ [TAG]: parts });
  // Reads with the key on the path, since a getter may throw.
  const child = (holder: any, key: string | number): unknown => {
    path.push(key);
    const json = visit(holder[key]);
    path.pop();
    return json;
  };
  const elements = (list: unknown[]): unknown[] => Array.from(list, (_, index) => child(list, index));
  const fields = (holder: Fields, keys: string[]): Fields =>
    Object.fromEntries(keys.map((key) => [key, child(holder, key)]));

  function visit(item: any, converted?: boolean): unknown {
    if (item === undefined) return tagged('undefined');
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
      const bytes = new Uint8Array(item.buffer ?? item, item.byteOffset, item.byteLength);
      return tagged(platform.Buffer?.isBuffer(item) ? 'Buffer' : type, toBase64(bytes));
    }
    const isError = type === 'Error' || item instanceof Error;
    if (typeof item.toJSON === 'function' && !isError && !converted) return visit(item.toJSON(), true);

    if (path.length > maxDepth) throw Error(`it is nested over ${maxDepth} deep`);
    seen.set(item, seen.size);
    if (type === 'Array') return elements(item as unknown[]);
    if (type === 'Set') return tagged(type, elements([...(item as Set<unknown>)]));
    if (type === 'Map') return tagged(type, elements([...(item as Map<unknown, unknown>)].flat()));
    const keys = Object.keys(item);
    if (isError) {
      const wanted = (key: string): boolean => stacks || key !== 'stack';
      const hidden = ['message', 'stack', 'cause', 'errors'].filter((key) => key in item && !keys.includes(key));
      return tagged('Error', `${item.name}`, fields(item, hidden.filter(wanted)), fields(item, keys.filter(wanted)));
    }
    if (type !== 'Object' && !keys.length) throw Error(`it is a ${type}`);
    return keys.includes(TAG) ? tagged('Object', fields(item, keys)) : fields(item, keys);
  }

  try {
    return JSON.stringify(visit(value));
  } catch (cause) {
    const where = path.join('.');
    throw new RailError('INVALID_PAYLOAD', `Cannot encode ${where}: ${(cause as Error)?.message}`, { path: where });
  }
}

/**
 * Returns the value that parsed JSON stands for: `json` itself if it is plain. It never changes `json`, and a
 * `__proto__` key stays data. Throws `INVALID_PAYLOAD` if it is malformed or too deep.
 */
export function decode(json: unknown, maxDepth = MAX_DEPTH): unknown {
  return isPlain(json, maxDepth) ? json : decodeAny(json, maxDepth);
}

function decodeAny(json: unknown, maxDepth: number): unknown {
  const seen: object[] = [];

  function visit(item: any, depth: number): unknown {
    if (!isObject(item)) return item;
    const check = (valid: unknown): void => {
      if (!valid) throw Error(`bad ${TAG} value`);
    };
    const open = <Holder extends object>(holder: Holder): Holder => {
      if (depth >= maxDepth) throw Error(`it is nested over ${maxDepth} deep`);
      seen.push(holder);
      return holder;
    };
    // Defines, never assigns: a key may be `__proto__`.
    const fill = (holder: object, source: Fields, enumerable = true): object => {
      check(isObject(source));
      for (const key of Object.keys(source)) {
        const value = visit(source[key], depth + 1);
        Object.defineProperty(holder, key, { value, enumerable, writable: true, configurable: true });
      }
      return holder;
    };

    if (Array.isArray(item)) {
      const list = open<unknown[]>([]);
      for (const element of item) list.push(visit(element, depth + 1));
      return list;
    }
    if (!(TAG in item)) return fill(open({}), item);

    const [type, first, second, third] = item[TAG];
    check(typeof type === 'string');
    if (type === 'undefined') return;
    if (type === 'Object') return fill(open({}), first);
    if (type === 'Ref') return (check(typeof first === 'number' && seen[first]), seen[first]);
    if (type === 'Set' || type === 'Map') {
      const holder = open(new platform[type]());
      check(Array.isArray(first));
      for (let index = 0; index < first.length;) {
        const key = visit(first[index++], depth + 1);
        if (type === 'Set') holder.add(key);
        else holder.set(key, visit(first[index++], depth + 1));
      }
      return holder;
    }
    if (type === 'Date' && first === null) return new Date(NaN);

    check(typeof first === 'string');
    if (type === 'Number' || type === 'BigInt') return platform[type](first);
    if (type === 'Error') {
      const Type = first === 'RailError' ? RailError : (ERRORS.test(first) && platform[first]) || Error;
      const error = open(Object.setPrototypeOf(Error(), Type.prototype));
      // The decoder's own stack would mislead.
      fill(error, { ...(error.name !== first && { name: first }), stack: first }, false);
      return fill(fill(error, second, false), third);
    }
    if (BYTES.test(type)) {
      const { buffer } = fromBase64(first);
      if (type === 'Buffer') return platform.Buffer?.from(buffer) ?? new Uint8Array(buffer);
      return type === 'ArrayBuffer' ? buffer : new platform[type](buffer);
    }
    check(/^(Date|RegExp|URL(SearchParams)?)$/.test(type));
    return type === 'RegExp' ? RegExp(first, second) : new platform[type](first);
  }

  try {
    return visit(json, 0);
  } catch (cause) {
    throw new RailError('INVALID_PAYLOAD', `Cannot decode data: ${(cause as Error).message}`);
  }
}
