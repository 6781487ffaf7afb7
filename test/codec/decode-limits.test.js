import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decode, encode } from '../../src/codec/codec.js';
import { CREDENTIALS_WEIGHT, decodeWithin, defaultWeight, parsedWeight } from '../../src/codec/decode-limits.js';
import { COSTLY, tag, times } from './costly.js';

const MiB = 2 ** 20;
const LIMIT = defaultWeight(MiB);

function weigh(json) {
  const tally = { weight: 0 };
  decodeWithin(json, 128, LIMIT, tally);
  return tally.weight;
}

test.for(Object.keys(COSTLY))('a frame of %s is refused with an error that names the limit', (name) => {
  const [make, words] = COSTLY[name];
  const json = make();
  expect(Buffer.byteLength(JSON.stringify(json))).toBeLessThan(MiB);
  expect(() => weigh(json)).toThrow(
    expect.objectContaining({ code: 'TOO_LARGE', message: expect.stringContaining(words) }),
  );
});

const customer = { name: 'Ann', notes: 'x'.repeat(500) };

function family() {
  const parent = { notes: 'x'.repeat(300_000) };
  return Object.assign(parent, { children: times(10_000, (id) => ({ id, parent })) });
}

test.for([
  ['rows', () => times(9000, (id) => ({ id, at: new Date(id), total: 12.5, tags: ['a', 'b'], note: null }))],
  ['rows that share an object', () => times(10_000, (id) => ({ id, customer }))],
  ['children that point at their parent', family],
  ['points', () => times(100_000, (index) => [index % 1000, 7])],
  ['an object keyed by id', () => Object.fromEntries(times(70_000, (id) => [id, true]))],
  ['a set of ids', () => new Set(times(140_000, (id) => id))],
  ['a set of round numbers', () => new Set(times(60_000, (id) => id * 65_536))],
  ['a set of ids as text', () => new Set(times(80_000, (id) => `${id * 1000}`))],
  ['a map by 64-bit ids', () => new Map(times(20_000, (id) => [BigInt(id) << 22n, id]))],
  ['links', () => times(10_000, (id) => new URL(`https://example.com/orders/${id}`))],
  ['a data URL', () => new URL(`data:text/plain,${'x'.repeat(900_000)}`)],
  ['validation rules', () => times(200, () => /^[\p{L}\d._-]+@[\p{L}\d.-]+$/iu)],
  ['a pattern for emoji', () => RegExp('^\\p{RGI_Emoji}+$', 'v')],
  ['an RSA modulus', () => 2n ** 16_384n - 1n],
  ['errors', () => times(1000, () => new Error('no'))],
  ['a file', () => new Uint8Array(750_000)],
])('ordinary data passes: %s', ([, make]) => {
  const text = encode(make(), 128, false);
  expect(text.length).toBeLessThan(MiB);
  const again = (data) => encode(data, 128, false);
  expect(again(decodeWithin(JSON.parse(text), 128, LIMIT)) === text).toBe(true);
});

test('credentials may fill a frame with text, but may not hold one costly RegExp', () => {
  expect(decodeWithin({ token: 'x'.repeat(MiB) }, 128, CREDENTIALS_WEIGHT).token).toHaveLength(MiB);
  expect(() => decodeWithin(tag('RegExp', '\\p{RGI_Emoji}', 'iv'), 128, CREDENTIALS_WEIGHT)).toThrow('2097152 bytes');
});

test('a reference counts as much as the object that it refers to', () => {
  const list = [tag('Date', null), { text: 'x'.repeat(100_000) }, tag('undefined')];
  const withRef = (index) => Math.round(weigh([tag('Date', null), list, [], tag('Ref', index)]) / 100_000);
  expect([0, 1, 2, 3].map(withRef)).toEqual([1, 2, 2, 1]);
});

test('the work done before a refusal is counted', () => {
  const tally = { weight: 0 };
  const json = [tag('RegExp', '\\p{RGI_Emoji}', 'v'), tag('nonsense')];
  expect(() => decodeWithin(json, 128, LIMIT, tally)).toThrow(expect.objectContaining({ code: 'INVALID_PAYLOAD' }));
  expect(tally.weight).toBeGreaterThan(MiB / 4);
});

test('depth is bounded, with tags and without, however deep the JSON', () => {
  for (const inner of ['1', '{"$rail":["undefined"]}']) {
    const json = JSON.parse(`${'['.repeat(100_000)}${inner}${']'.repeat(100_000)}`);
    expect(() => weigh(json)).toThrow('nested over 128 deep');
  }
});

test('within the limit, decodeWithin returns the same value as decode', () => {
  const types = { withBigInt: true, withDate: true, withMap: true, withSet: true, withTypedArray: true };
  const property = fc.property(fc.anything(types), (value) => {
    const json = JSON.parse(encode([value, value]));
    expect(decodeWithin(json, 128, LIMIT)).toStrictEqual(decode(json));
  });
  fc.assert(property, { seed: 3, numRuns: 300 });
});

test('the size estimate of JSON text counts its objects, and ignores brackets inside strings', () => {
  const weighText = (value) => parsedWeight(Buffer.from(JSON.stringify(value)));
  expect(weighText(times(1000, () => ({})))).toBeGreaterThan(56_000);
  expect(weighText(`"\\${'{},'.repeat(1000)}`)).toBeLessThan(7000);
});
