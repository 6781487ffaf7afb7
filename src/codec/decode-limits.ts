/**
 * Decodes what a client sent, within a bound on what it costs. The measure is weight: about the bytes that one copy
 * takes in memory, with work that takes time and no memory counted at 400 bytes a microsecond.
 */
import { RailError } from '../index.js';
import { decodeAny, TAG, type DecodeMeter } from './codec.js';
import { collisionsOf } from './hash-collisions.js';

type Fields = Record<string, any>;

const MiB = 2 ** 20;

/** What one event may weigh: more than ordinary data does that fills a frame. */
export const defaultWeight = (frameBytes: number): number => 16 * Math.max(frameBytes, MiB);

/** For credentials, which anyone may send. */
export const CREDENTIALS_WEIGHT = 2 * MiB;

/** Printing a BigInt takes more than linear time. This holds a key of 16,384 bits. */
const BIGINT_DIGITS = 5000;

const SLOT = 8;
const OBJECT = 56;

/** What a tagged value weighs before its contents, and for each character of its text, where these are not usual. */
const TAGGED = new Map([
  ['undefined', [0, 0]],
  ['Ref', [0, 0]],
  ['Number', [16, 1]],
  ['BigInt', [32, 12]],
  ['Date', [96, 1]],
  ['Error', [4000, 1]],
  ['URL', [600, 6]],
  ['URLSearchParams', [600, 12]],
]);
const USUAL = [200, 1];

const isObject = (value: unknown): value is Fields => typeof value === 'object' && value !== null;

const tooLarge = (what: string): RailError => new RailError('TOO_LARGE', what, { path: 'data' });

const weighPrimitive = (value: unknown): number => (typeof value === 'string' ? SLOT + value.length : SLOT);

/** An object or array, less the objects in it. */
function weighHolder(holder: Fields): number {
  let weight = OBJECT;
  if (Array.isArray(holder)) {
    for (const element of holder) weight += weighPrimitive(element);
    return weight;
  }
  let slots = 0;
  for (const key in holder) {
    weight += SLOT + key.length + weighPrimitive(holder[key]);
    // A copy keeps a key such as '900' in an array of that length. Past a gap of 1024 it takes a hash table.
    if (key.charCodeAt(0) < 58 && +key > slots && +key < slots + 1024 && slots < 5000) slots = +key * 1.5 + 16;
  }
  return weight + slots * SLOT;
}

/** The weight of JSON that has no tags and is not too deep, else NaN. */
function weighPlain(json: unknown, depth: number): number {
  if (!isObject(json)) return 0;
  if (depth < 1 || TAG in json) return NaN;
  let weight = weighHolder(json);
  if (Array.isArray(json)) for (const element of json) weight += weighPlain(element, depth - 1);
  else for (const key in json) weight += weighPlain(json[key], depth - 1);
  return weight;
}

/** Ignoring case under the `v` flag closes every class over Unicode, which for a set of emoji takes 20 ms. */
function weighRegExp(source: string, flags: string): number {
  const folds = flags.includes('v') && (flags.includes('i') || /\(\?[ms]*i/.test(source));
  const count = (pattern: RegExp): number => source.match(pattern)?.length ?? 0;
  return (
    source.length * (folds ? 5000 : 400) +
    count(/\\p\{/gi) * 16_000 +
    count(/\\p\{(?:RGI_|Basic_Emoji|Emoji_Keycap)/g) * (folds ? 7 * MiB : MiB / 4)
  );
}

/** Punycode takes quadratic time. The parser skips control characters, and spaces at the start. */
function weighHost(url: string): number {
  const host = /^ *(?:https?|wss?|ftp|file):[/\\]*([^/\\?#]*)/i.exec(url.replace(/[^ -\uffff]+/g, ''))?.[1] ?? '';
  return host.length ** 2 / 4;
}

/** A tagged value, less the objects in it. It throws for what is over a limit of its own. */
function weighTagged(parts: any[]): number {
  const [type, first, second] = parts;
  const [base, perCharacter] = (TAGGED.get(type) ?? USUAL) as [number, number];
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

/** An object's weight without what leads to a cycle, and whether anything does. */
interface Entry {
  weight: number;
  cyclic: boolean;
}

/**
 * An object that is referred to again weighs again, since a copy may repeat it, and `JSON.stringify` will. Not so
 * the cycles in it: whatever can walk those keeps track of what it has met.
 */
function createMeter(spend: (weight: number, type?: string) => void): DecodeMeter {
  const finished: (Entry | undefined)[] = [];
  let open: Entry = { weight: 0, cyclic: false };

  return (item, index, build) => {
    const parts = Array.isArray(item[TAG]) ? item[TAG] : undefined;
    const holder = open;
    let own: Entry = (open = { weight: parts ? weighTagged(parts) : weighHolder(item), cyclic: false });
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

const CULPRITS = new Map([
  ['Ref', ', counting an object each time that it is referred to'],
  ['RegExp', ', counting the work of compiling each RegExp'],
  ['URL', ', counting the work of reading each URL'],
  ['Set', ', counting the keys of a Set that collide'],
  ['Map', ', counting the keys of a Map that collide'],
]);

/**
 * As `decode`, and throws `TOO_LARGE` before it builds more than `maxWeight`. It adds to `tally` what it has built,
 * also when it throws, so that a caller can pace a client by the work that it causes.
 */
export function decodeWithin(json: unknown, depth: number, maxWeight: number, tally = { weight: 0 }): unknown {
  let room = maxWeight;
  const spend = (weight: number, type = ''): void => {
    if ((room -= weight) < 0) {
      throw tooLarge(`The data is over the limit of ${maxWeight} bytes once decoded${CULPRITS.get(type) ?? ''}`);
    }
    tally.weight += weight;
  };
  const weight = weighPrimitive(json) + weighPlain(json, depth);
  if (Number.isNaN(weight)) return decodeAny(json, depth, createMeter(spend));
  spend(weight);
  return json;
}

/** At least what JSON text holds in memory once it is parsed, found without parsing it. */
export function parsedWeight(text: Uint8Array): number {
  let weight = 2 * text.length;
  let quoted = false;
  for (let index = 0; index < text.length; index++) {
    const byte = text[index];
    if (byte === 0x22) quoted = !quoted;
    else if (quoted) index += byte === 0x5c ? 1 : 0;
    // An opening bracket, brace or a colon; a comma.
    else if (byte === 0x5b || byte === 0x7b || byte === 0x3a) weight += OBJECT;
    else if (byte === 0x2c) weight += 2 * SLOT;
  }
  return weight;
}
