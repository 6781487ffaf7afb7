/**
 * Decodes data from a client within a limit on memory and time. Both are measured as weight, which is roughly the bytes
 * that one copy of the data occupies. Work that takes time but no memory counts as 400 bytes for each microsecond.
 */
import { RailError } from '../index.js';
import { decodeAny, TAG, type DecodeMeter } from './codec.js';
import { collisionsOf } from './hash-collisions.js';
import { isObject } from '../util/values.js';

type Fields = Record<string, any>;

const MiB = 2 ** 20;

/** The default weight limit of one event. Ordinary data that fills a whole frame stays below it. */
export const defaultWeight = (frameBytes: number): number => 16 * Math.max(frameBytes, MiB);

/** The weight limit of credentials. It is lower, because they arrive before authentication. */
export const CREDENTIALS_WEIGHT = 2 * MiB;

/** Converting a BigInt to text takes more than linear time. This many digits are enough for a 16,384-bit key. */
const BIGINT_DIGITS = 5000;

const SLOT = 8;
const OBJECT = 56;

/** For each type of tagged value: its fixed weight, and the weight of each character of its text. */
const TAGGED_WEIGHTS = new Map([
  ['undefined', [0, 0]],
  ['Ref', [0, 0]],
  ['Number', [16, 1]],
  ['BigInt', [32, 12]],
  ['Date', [96, 1]],
  ['Error', [4000, 1]],
  ['URL', [600, 6]],
  ['URLSearchParams', [600, 12]],
]);
const DEFAULT_TAGGED_WEIGHT = [200, 1];

const tooLarge = (what: string): RailError => new RailError('TOO_LARGE', what, { path: 'data' });

const weighPrimitive = (value: unknown): number => (typeof value === 'string' ? SLOT + value.length : SLOT);

/** The weight of an object or array, excluding the objects inside it. */
function weighHolder(holder: Fields): number {
  let weight = OBJECT;
  if (Array.isArray(holder)) {
    for (const element of holder) weight += weighPrimitive(element);
    return weight;
  }
  let slots = 0;
  for (const key in holder) {
    weight += SLOT + key.length + weighPrimitive(holder[key]);
    // V8 stores an integer key such as '900' in an array of that length, unless it would leave over 1024 slots empty.
    if (key.charCodeAt(0) < 58 && +key > slots && +key < slots + 1024 && slots < 5000) slots = +key * 1.5 + 16;
  }
  return weight + slots * SLOT;
}

/** Returns the weight of plain JSON, or NaN if it has tags or is too deep. */
function weighPlain(json: unknown, depth: number): number {
  if (!isObject(json)) return 0;
  if (depth < 1 || TAG in json) return NaN;
  let weight = weighHolder(json);
  if (Array.isArray(json)) for (const element of json) weight += weighPlain(element, depth - 1);
  else for (const key in json) weight += weighPlain(json[key], depth - 1);
  return weight;
}

/**
 * With the `v` and `i` flags, the engine expands each character class over Unicode. For an emoji class that takes 20
 * ms.
 */
function weighRegExp(source: string, flags: string): number {
  const folds = flags.includes('v') && (flags.includes('i') || /\(\?[ms]*i/.test(source));
  const count = (pattern: RegExp): number => source.match(pattern)?.length ?? 0;
  return (
    source.length * (folds ? 5000 : 400) +
    count(/\\p\{/gi) * 16_000 +
    count(/\\p\{(?:RGI_|Basic_Emoji|Emoji_Keycap)/g) * (folds ? 7 * MiB : MiB / 4)
  );
}

/**
 * Converting a host name to Punycode takes quadratic time. Like the URL parser, this skips control characters and
 * leading spaces.
 */
function weighHost(url: string): number {
  const host = /^ *(?:https?|wss?|ftp|file):[/\\]*([^/\\?#]*)/i.exec(url.replace(/[^ -\uffff]+/g, ''))?.[1] ?? '';
  return host.length ** 2 / 4;
}

/** The weight of a tagged value, excluding the objects inside it. Throws for a BigInt with too many digits. */
function weighTagged(parts: any[]): number {
  const [type, first, second] = parts;
  const [base, perCharacter] = (TAGGED_WEIGHTS.get(type) ?? DEFAULT_TAGGED_WEIGHT) as [number, number];
  const text = typeof first === 'string' ? first : '';
  let weight = base + perCharacter * text.length;
  for (const part of parts) if (isObject(part)) weight += weighHolder(part);

  if (type === 'BigInt' && text.length > BIGINT_DIGITS) {
    throw tooLarge(`A BigInt is over the limit of ${BIGINT_DIGITS} digits`);
  }
  if (type === 'URL') weight += weighHost(text);
  if (type === 'RegExp') weight += weighRegExp(text, typeof second === 'string' ? second : '');
  if ((type === 'Set' || type === 'Map') && Array.isArray(first)) {
    weight += 24 * first.length + 4 * collisionsOf(first, type === 'Map' ? 2 : 1);
  }
  return weight;
}

/** An object's weight, excluding the parts that lead to a cycle, and whether it has such parts. */
interface ObjectWeight {
  weight: number;
  cyclic: boolean;
}

/**
 * Counts an object again for each reference to it, because `JSON.stringify` repeats it each time. Cycles count once,
 * because any code that can traverse a cycle visits each object once.
 */
function createMeter(spend: (weight: number, type?: string) => void): DecodeMeter {
  const finished: (ObjectWeight | undefined)[] = [];
  let open: ObjectWeight = { weight: 0, cyclic: false };

  return (item, index, build) => {
    const parts = Array.isArray(item[TAG]) ? item[TAG] : undefined;
    const holder = open;
    let own: ObjectWeight = (open = { weight: parts ? weighTagged(parts) : weighHolder(item), cyclic: false });
    spend(own.weight, parts?.[0]);
    finished[index] = undefined;
    const value = build();
    if (parts?.[0] === 'Ref') {
      own = finished[parts[1]] ?? { weight: 0, cyclic: true };
      spend(own.weight, 'Ref');
    } else finished[index] = own;
    if (own.cyclic) holder.cyclic = true;
    else holder.weight += own.weight;
    open = holder;
    return value;
  };
}

const LIMIT_HINTS = new Map([
  ['Ref', ', counting an object each time that it is referred to'],
  ['RegExp', ', counting the work of compiling each RegExp'],
  ['URL', ', counting the work of reading each URL'],
  ['Set', ', counting the keys of a Set that collide'],
  ['Map', ', counting the keys of a Map that collide'],
]);

/**
 * Works like `decode`, but throws `TOO_LARGE` before it builds more than `maxWeight`. It adds the weight that it built
 * to `tally`, even when it throws, so that the caller can rate-limit a client by the work that it causes.
 */
export function decodeWithin(json: unknown, depth: number, maxWeight: number, tally = { weight: 0 }): unknown {
  let room = maxWeight;
  const spend = (weight: number, type = ''): void => {
    if ((room -= weight) < 0) {
      throw tooLarge(`The data is over the limit of ${maxWeight} bytes once decoded${LIMIT_HINTS.get(type) ?? ''}`);
    }
    tally.weight += weight;
  };
  const weight = weighPrimitive(json) + weighPlain(json, depth);
  if (Number.isNaN(weight)) return decodeAny(json, depth, createMeter(spend));
  spend(weight);
  return json;
}

/** Returns an upper estimate of the memory that JSON text will occupy once it is parsed, without parsing it. */
export function parsedWeight(text: Uint8Array): number {
  let weight = 2 * text.length;
  let quoted = false;
  for (let index = 0; index < text.length; index++) {
    const byte = text[index];
    if (byte === 0x22) quoted = !quoted;
    else if (quoted) index += byte === 0x5c ? 1 : 0;
    // The bytes are `[`, `{` and `:` here, and `,` on the next line.
    else if (byte === 0x5b || byte === 0x7b || byte === 0x3a) weight += OBJECT;
    else if (byte === 0x2c) weight += 2 * SLOT;
  }
  return weight;
}
