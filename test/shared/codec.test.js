import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { RailError } from '../../src/index.js';
import { decode, encode } from '../../src/shared/codec.js';

const cross = (value, depth) => decode(JSON.parse(encode(value, depth)), depth);
const nested = (depth, wrap) => (depth ? wrap(nested(depth - 1, wrap)) : 1);

describe('codec', () => {
  test.for([
    [{ a: [1, 'x', null, true] }, '{"a":[1,"x",null,true]}'],
    [undefined, '{"$rail":["undefined"]}'],
    [NaN, '{"$rail":["Number","NaN"]}'],
    [-0, '{"$rail":["Number","-0"]}'],
    [-Infinity, '{"$rail":["Number","-Infinity"]}'],
    [2n ** 64n, '{"$rail":["BigInt","18446744073709551616"]}'],
    [new Date(0), '{"$rail":["Date","1970-01-01T00:00:00.000Z"]}'],
    [new Date(NaN), '{"$rail":["Date",null]}'],
    [/a/gi, '{"$rail":["RegExp","a","gi"]}'],
    [new URL('http://localhost/a'), '{"$rail":["URL","http://localhost/a"]}'],
    [new URLSearchParams('a=1'), '{"$rail":["URLSearchParams","a=1"]}'],
    [new Map([[[1], [2]]]), '{"$rail":["Map",[[1],[2]]]}'],
    [new Set([1, 2]), '{"$rail":["Set",[1,2]]}'],
    [Uint8Array.of(0, 1, 2, 3).subarray(1), '{"$rail":["Uint8Array","AQID"]}'],
    [Int16Array.of(-2), '{"$rail":["Int16Array","/v8="]}'],
    [Buffer.from('hi'), '{"$rail":["Buffer","aGk="]}'],
    [Uint8Array.of(1).buffer, '{"$rail":["ArrayBuffer","AQ=="]}'],
    [new DataView(Uint8Array.of(1).buffer), '{"$rail":["DataView","AQ=="]}'],
    [{ $rail: ['undefined'] }, '{"$rail":["Object",{"$rail":["undefined"]}]}'],
  ])('%o is written as %s and read back', ([value, text]) => {
    expect(encode(value)).toBe(text);
    expect(decode(JSON.parse(text))).toStrictEqual(value);
  });

  test('bytes cross where there is no Buffer', () => {
    const parsed = JSON.parse(encode(Buffer.from([0, 255])));
    vi.stubGlobal('Buffer', undefined);
    const outcome = [encode(Uint8Array.of(0, 255)), decode(parsed)];
    vi.unstubAllGlobals();
    expect(outcome).toStrictEqual(['{"$rail":["Uint8Array","AP8="]}', Uint8Array.of(0, 255)]);
  });

  test('an error keeps its class, message, stack, cause and fields', () => {
    const error = Object.assign(new TypeError('no', { cause: new RailError('X', 'why') }), { at: new Date(5) });
    const copy = cross(error);
    expect(copy).toBeInstanceOf(TypeError);
    expect(copy.cause).toBeInstanceOf(RailError);
    expect([copy.message, copy.stack, copy.cause.code]).toEqual(['no', error.stack, 'X']);
    expect({ ...copy }).toEqual({ at: new Date(5) });
    expect(encode(new Error('no'), 9, false)).toBe('{"$rail":["Error","Error",{"message":"no"},{}]}');
    expect(encode(error, 9, false)).not.toContain('stack');
  });

  test('cycles are kept, through maps, sets and errors too', () => {
    const root = { map: new Map(), set: new Set(), error: new Error('x'), list: [] };
    root.map.set(root, root.set.add(root.map));
    root.list.push((root.error.cause = root.list));
    const copy = cross(root);
    expect(copy.map.get(copy)).toBe(copy.set);
    expect(copy.set.has(copy.map)).toBe(true);
    expect(copy.error.cause).toBe(copy.list);
    expect(copy.list[0]).toBe(copy.list);
  });

  test('heavily shared data does not explode', () => {
    expect(encode(nested(60, (inner) => [inner, inner])).length).toBeLessThan(2000);
  });

  test('an instance goes by its toJSON, else its fields', () => {
    class Point {
      x = 1;
    }
    class Money {
      toJSON = () => ({ cents: 5n });
    }
    expect(cross([new Point(), new Money()])).toStrictEqual([{ x: 1 }, { cents: 5n }]);
  });

  test.for([
    [{ a: [0, { run() {} }] }, 'data.a.1.run'],
    [{ s: Symbol() }, 'data.s'],
    [{ p: Promise.resolve() }, 'data.p'],
    [{ w: new Set([new WeakMap()]) }, 'data.w.0'],
    [{ o: Object.defineProperty({}, 'bad', { enumerable: true, get: () => JSON.parse('') }) }, 'data.o.bad'],
  ])('what cannot cross is named by its path (%#)', ([value, path]) => {
    expect(() => encode(value)).toThrow(expect.objectContaining({ code: 'INVALID_PAYLOAD', path }));
  });

  test.for([(x) => [x], (x) => ({ x }), (x) => new Set([x])])('both sides count depth alike (%#)', (wrap) => {
    expect(cross(nested(4, wrap), 4)).toEqual(nested(4, wrap));
    expect(() => encode(nested(5, wrap), 4)).toThrow('nested over 4 deep');
    expect(() => decode(JSON.parse(encode(nested(5, wrap))), 4)).toThrow('nested over 4 deep');
  });

  test.for([
    '{"__proto__":{"admin":true}}',
    '{"__proto__":{"admin":true},"at":{"$rail":["undefined"]}}',
    '{"$rail":["Error","Error",{"__proto__":{"admin":true}},{"__proto__":{"admin":true}}]}',
  ])('%s alters no prototype', (text) => {
    const value = decode(JSON.parse(text));
    expect([value.admin, {}.admin]).toEqual([undefined, undefined]);
    expect(Object.hasOwn(cross(value), '__proto__')).toBe(true);
  });

  test.for([null, [], ['Function', '1'], ['Ref', 0], ['Ref', 'length'], ['BigInt', 'x'], ['Uint8Array', 9], ['Map']])(
    'the malformed tag %j is refused',
    (parts) => expect(() => decode({ $rail: parts })).toThrow(RailError),
  );

  test('any value crosses unchanged, and the fast path writes what the full walk does', () => {
    const all = { withBigInt: true, withDate: true, withMap: true, withSet: true, withTypedArray: true };
    const property = fc.property(fc.anything(all), (value) => {
      expect(cross(value)).toEqual(value);
      expect(encode([value, undefined])).toBe(`[${encode(value)},{"$rail":["undefined"]}]`);
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });
});
