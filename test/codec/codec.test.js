import fc from 'fast-check';
import { Op } from 'sequelize';
import { describe, expect, test, vi } from 'vitest';
import { RailError } from '../../src/index.js';
import { decode, encode } from '../../src/codec/codec.js';

const ALL_TYPES = { withBigInt: true, withDate: true, withMap: true, withSet: true, withTypedArray: true };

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

  test('binary data is encoded in a runtime without Buffer', () => {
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

  test('data with many shared references is encoded without repeating them', () => {
    expect(encode(nested(60, (inner) => [inner, inner])).length).toBeLessThan(2000);
  });

  test('an instance is encoded by its toJSON, or else by its fields', () => {
    class Point {
      x = 1;
    }
    class Money {
      toJSON = () => ({ cents: 5n });
    }
    expect(cross([new Point(), new Money()])).toStrictEqual([{ x: 1 }, { cents: 5n }]);
  });

  test('an instance with private fields is encoded by its toJSON', () => {
    class Money {
      #cents = 5n;
      currency = 'EUR';
      toJSON() {
        return { cents: this.#cents, currency: this.currency };
      }
    }
    expect(cross({ price: new Money() })).toStrictEqual({ price: { cents: 5n, currency: 'EUR' } });
  });

  test('an error with a toJSON stays an error, with only the fields that toJSON returns', () => {
    class LoginError extends RangeError {
      token = 'secret';
      toJSON() {
        return { message: 'Denied', status: 401, stack: 'here' };
      }
    }
    const error = new LoginError('Denied: secret', { cause: 'secret' });
    expect(encode([error])).not.toContain('secret');
    expect(encode([error], 9, false)).not.toContain('here');
    const copy = cross(error);
    expect(copy).toBeInstanceOf(RangeError);
    expect([copy.message, { ...copy }]).toEqual(['Denied', { status: 401 }]);
    expect(cross(Object.assign(new Error('secret'), { toJSON: () => 'Denied' }))).toBe('Denied');
  });

  test('symbol keys that hold no data do not prevent encoding', () => {
    class Job {
      id = 1;
      [Symbol('state')] = 'private';
    }
    const hidden = Object.defineProperty({ id: 1 }, Symbol.for('or'), { value: [] });
    const inspectable = { id: 1, [Symbol.for('nodejs.util.inspect.custom')]: () => '' };
    expect(cross([new Job(), hidden, inspectable])).toStrictEqual([{ id: 1 }, { id: 1 }, { id: 1 }]);
  });

  test.for([
    ['one string in many places', () => Array(100_000).fill('x'.repeat(500_000))],
    ['one key in many places', (key = 'x'.repeat(500_000)) => Array.from({ length: 5000 }, () => ({ [key]: 1 }))],
    ['one buffer in many places', () => Array(100_000).fill(new Uint8Array(500_000))],
    ['a billion holes', () => Array(1e9)],
  ])('encoding %s fails before the text is built', ([, make]) => {
    const refusal = { code: 'TOO_LARGE', message: 'The data is over the limit of 1048576 bytes' };
    expect(() => encode(make(), 9, true, 2 ** 20)).toThrow(expect.objectContaining(refusal));
  });

  test('data within the size limit is always encoded', () => {
    const property = fc.property(fc.anything(ALL_TYPES), (value) => {
      const text = encode([value, undefined]);
      expect(encode([value, undefined], undefined, true, text.length)).toBe(text);
    });
    fc.assert(property, { seed: 2, numRuns: 300 });
  });

  test.for([
    [{ where: { id: 1, [Op.or]: [{ a: 1 }] } }, 'data.where.Symbol(or)'],
    [{ list: [{ [Symbol('mine')]: 1 }] }, 'data.list.0.Symbol(mine)'],
    [Object.assign(Object.create(null), { [Op.gt]: 1 }), 'data.Symbol(gt)'],
    [Object.assign(new (class Filter {})(), { [Op.in]: [] }), 'data.Symbol(in)'],
    [{ toJSON: () => ({ [Op.ne]: null }) }, 'data.Symbol(ne)'],
    [{ a: [0, { run() {} }] }, 'data.a.1.run'],
    [{ s: Symbol() }, 'data.s'],
    [{ p: Promise.resolve() }, 'data.p'],
    [{ w: new Set([new WeakMap()]) }, 'data.w.0'],
    [{ o: Object.defineProperty({}, 'bad', { enumerable: true, get: () => JSON.parse('') }) }, 'data.o.bad'],
  ])('the error for a value that cannot be encoded names its path (%#)', ([value, path]) => {
    expect(() => encode(value)).toThrow(expect.objectContaining({ code: 'INVALID_PAYLOAD', path }));
  });

  test.for([(x) => [x], (x) => ({ x }), (x) => new Set([x])])(
    'encoding and decoding apply the same depth limit (%#)',
    (wrap) => {
      expect(cross(nested(4, wrap), 4)).toEqual(nested(4, wrap));
      expect(() => encode(nested(5, wrap), 4)).toThrow('nested over 4 deep');
      expect(() => decode(JSON.parse(encode(nested(5, wrap))), 4)).toThrow('nested over 4 deep');
    },
  );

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

  test('any value survives a round trip, and the fast path writes the same text as the general path', () => {
    const property = fc.property(fc.anything(ALL_TYPES), (value) => {
      expect(cross(value)).toEqual(value);
      expect(encode([value, undefined])).toBe(`[${encode(value)},{"$rail":["undefined"]}]`);
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });
});
