import * as crypto from 'node:crypto';
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { nodeCipher, platformCipher, webCipher } from '../../src/stonyx/protocol/cipher.js';
import { decode, encode, MESSAGE_LIMITS } from '../../src/stonyx/protocol/message.js';

const IV = Buffer.from('000102030405060708090a0b', 'hex');
const GLOBAL_KEY = '63b96921b17f2cf1f919903b3b40b8ec471128963071034e946fe04887cae3d0';
const VECTORS = [
  {
    key: Buffer.from(GLOBAL_KEY, 'hex'),
    text: '{"request":"auth","data":{"authKey":"AUTH_KEY"}}',
    frame:
      '000102030405060708090a0b45fb06a15de23ec570ea0ec359847eac77b3bd52ead911cf79422e2ee43be3812ee71c45fe1df44d51efa3c7338ae23e293b73dacba03b3ad7bf809dc4a48066',
  },
  {
    key: Buffer.from('AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=', 'base64'),
    text: '{"request":"heartBeat"}',
    frame: '000102030405060708090a0ba4cef578a14f05359eb59ebe098a83893c20a47eb490a768f963ada9d98c191ff794e255845922',
  },
];

const hex = (bytes) => Buffer.from(bytes).toString('hex');
const { subtle } = crypto.webcrypto;

afterEach(() => vi.unstubAllGlobals());

describe.for([
  { name: "Node's", cipher: nodeCipher(crypto), fixed: nodeCipher({ ...crypto, randomBytes: () => IV }) },
  { name: 'the Web', cipher: webCipher(crypto.webcrypto), fixed: webCipher({ subtle, getRandomValues: () => IV }) },
])('$name cipher', ({ cipher, fixed }) => {
  test("derives Stonyx's global key", async () => {
    expect(hex(await cipher.derive('AUTH_KEY'))).toBe(GLOBAL_KEY);
    expect(hex(await cipher.derive('clé 🔑'))).toBe(hex(crypto.scryptSync('clé 🔑', 'stonyx-sockets', 32)));
  });

  test.for(VECTORS)('reads and writes the exact frame of $text', async ({ key, text, frame }) => {
    expect(Buffer.from(await cipher.key(key).open(Buffer.from(frame, 'hex'))).toString()).toBe(text);
    expect(hex(await fixed.key(key).seal(encode(JSON.parse(text), MESSAGE_LIMITS).bytes))).toBe(frame);
  });

  test('takes a new IV for each message', async () => {
    const key = cipher.key(VECTORS[0].key);
    const [first, second] = [await key.seal(IV), await key.seal(IV)];
    expect(hex(first.subarray(0, 12))).not.toBe(hex(second.subarray(0, 12)));
  });

  test('refuses a frame with any byte changed, or cut short anywhere', async () => {
    const key = cipher.key(VECTORS[1].key);
    for (const frame of [Buffer.from(VECTORS[1].frame, 'hex'), await key.seal(new Uint8Array())]) {
      for (let index = 0; index < frame.length; index++) {
        const changed = frame.map((byte, at) => (at === index ? byte ^ 1 : byte));
        for (const bad of [changed, frame.subarray(0, index)])
          await expect(async () => key.open(bad)).rejects.toThrow();
      }
    }
  });
});

test('a platform without AES-GCM is told what to do, and may pass the module', () => {
  vi.stubGlobal('crypto', {});
  const lookUp = process.getBuiltinModule && vi.spyOn(process, 'getBuiltinModule').mockReturnValue(undefined);
  expect(() => platformCipher()).toThrow(/HTTPS.*option 'crypto'/);
  expect(platformCipher(crypto).key(VECTORS[0].key).seal(IV)).toHaveLength(40);
  lookUp?.mockRestore();
});

describe('messages', () => {
  const send = (data, limits) => encode({ request: 'a', data }, { ...MESSAGE_LIMITS, ...limits }).text;
  const cycle = { list: [] };
  cycle.list.push(cycle);

  test.for([
    [{ fine: { a: 1 }, list: [1, { total: 1n }] }, 'data.list.1.total is a bigint'],
    [{ byId: new Map() }, 'data.byId is a Map'],
    [[new Uint8Array(1)], 'data.0 is a Uint8Array'],
    [{ ratio: NaN }, 'data.ratio is NaN'],
    [{ run() {} }, 'data.run is a function'],
    [cycle, 'data.list.0 is a cycle'],
  ])('a value that JSON cannot hold is refused by its path (%#)', ([data, text]) => {
    expect(() => send(data)).toThrow(text);
  });

  test('dates, shared objects and toJSON go as JSON has them, and an error without its stack', () => {
    const shared = { a: 1 };
    const error = Object.assign(new TypeError('bad'), { code: 'E', toJSON: () => ({ stack: 'secret' }) });
    expect(JSON.parse(send([new Date(0), shared, shared, { toJSON: () => 7 }, error])).data).toEqual([
      '1970-01-01T00:00:00.000Z',
      shared,
      shared,
      7,
      { name: 'TypeError', message: 'bad', code: 'E' },
    ]);
  });

  test('encoding and decoding apply the same size and nesting limits', () => {
    const text = send([['é']]);
    const exact = { frameBytes: Buffer.byteLength(text), depth: 2 };
    expect(decode(send([['é']], exact), exact).data).toEqual([['é']]);
    for (const tight of [{ frameBytes: exact.frameBytes - 1 }, { depth: 1 }]) {
      expect(() => send([['é']], tight)).toThrow(/exceed|nested/);
      expect(() => decode(text, { ...exact, ...tight })).toThrow(/exceed|nested/);
    }
    expect(() => decode('['.repeat(200_000) + ']'.repeat(200_000), MESSAGE_LIMITS)).toThrow(/nested/);
  });

  test('any JSON data is written as JSON.stringify would, and read back', () => {
    const property = fc.property(fc.jsonValue(), (data) => {
      const text = send(data);
      expect(text).toBe(JSON.stringify({ request: 'a', data }));
      expect(decode(Buffer.from(text), MESSAGE_LIMITS)).toEqual(JSON.parse(text));
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  test('any frame decodes to an object or fails with MALFORMED_FRAME', () => {
    const damaged = fc.tuple(fc.json(), fc.nat(40), fc.string()).map(([a, at, b]) => a.slice(0, at) + b + a.slice(at));
    const property = fc.property(fc.oneof(fc.uint8Array(), fc.json(), damaged), (frame) => {
      let outcome;
      try {
        outcome = Object.prototype.toString.call(decode(frame, MESSAGE_LIMITS));
      } catch (error) {
        outcome = error.code;
      }
      expect(['[object Object]', '[object Array]', 'MALFORMED_FRAME']).toContain(outcome);
    });
    fc.assert(property, { seed: 2, numRuns: 3000 });
  });
});
