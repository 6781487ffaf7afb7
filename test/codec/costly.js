/** Encoded data that is small on the wire but expensive to decode, copy or encode again. */
import { hashInt32 } from '../../src/codec/hash-collisions.js';

export const tag = (...parts) => ({ $rail: parts });

export const times = (length, make) => Array.from({ length }, (_, index) => make(index));

function collidingIntegers(count) {
  const keys = [];
  for (let key = 0; keys.length < count; key++) if (!(hashInt32(key) & 2047)) keys.push(key);
  return keys;
}

const ideographs = (count) => times(count, (index) => String.fromCharCode(0x4e00 + index)).join('');

/** For each case: a function that builds the data, and the text expected in its error. */
export const COSTLY = {
  'sets of emoji that ignore case': [() => tag('RegExp', '\\p{RGI_Emoji}'.repeat(30), 'iv'), 'each RegExp'],
  'the same in a group': [() => tag('RegExp', `(?i:${'\\p{RGI_Emoji}'.repeat(30)})`, 'v'), 'each RegExp'],
  'many Unicode properties': [() => tag('RegExp', '\\p{L}'.repeat(5000), 'u'), 'each RegExp'],
  'many RegExps': [() => times(20_000, (index) => tag('RegExp', `${index}`, '')), 'each RegExp'],
  'references to a long string': [
    () => [{ text: 'x'.repeat(500_000) }, ...times(2000, () => tag('Ref', 1))],
    'each time that it is referred to',
  ],
  'references to a long string in a cycle': [
    () => [{ text: 'x'.repeat(500_000), all: tag('Ref', 0) }, ...times(2000, () => tag('Ref', 1))],
    'each time that it is referred to',
  ],
  'references to bytes': [
    () => [[tag('Uint8Array', 'A'.repeat(500_000))], ...times(2000, () => tag('Ref', 1))],
    'each time that it is referred to',
  ],
  'references that double': [
    () => [[], ...times(60, (index) => [tag('Ref', index + 1), tag('Ref', index + 1)])],
    'each time that it is referred to',
  ],
  'a long BigInt': [() => tag('BigInt', '9'.repeat(900_000)), 'limit of 5000 digits'],
  'BigInts that collide': [
    () =>
      tag(
        'Set',
        times(15_000, (index) => tag('BigInt', `${BigInt(index) << 64n}`)),
      ),
    'keys of a Set that collide',
  ],
  'integers that collide': [
    () =>
      tag(
        'Map',
        collidingIntegers(4096).flatMap((key) => [key, 0]),
      ),
    'keys of a Map that collide',
  ],
  'integers that collide, ahead of padding': [
    () => tag('Set', [...collidingIntegers(4096), ...times(50_000, () => '')]),
    'keys of a Set that collide',
  ],
  'a long international host': [() => tag('URL', ` ht\ttp://${ideographs(20_000)}`), 'each URL'],
  'many errors': [() => times(30_000, () => tag('Error', 'Error', {}, {})), 'once decoded'],
  'many empty objects': [() => times(340_000, () => ({})), 'once decoded'],
  'keys that make arrays of holes': [() => times(50_000, () => ({ 1000: 0 })), 'once decoded'],
};
