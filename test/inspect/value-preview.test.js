import { runInNewContext } from 'node:vm';
import { describe, expect, test, vi } from 'vitest';
import { createMask } from '../../src/inspect/mask.js';
import { previewValue } from '../../src/inspect/value-preview.js';

const show = (data, extra = []) =>
  previewValue(data, createMask(extra)).map(
    ({ depth, field, text }) => `${' '.repeat(depth)}${field && `${field}: `}${text}`,
  );

describe('masking', () => {
  const secret = 'hunter2';

  test.for([
    'password',
    'newPassword',
    'password_hash',
    'ACCESS_TOKEN',
    'x-api-key',
    'Authorization',
    'userPin',
    'auth',
  ])('%s is masked, with all that it holds', (field) =>
    expect(show({ [field]: { value: secret } })).toEqual(['Object', ` ${field}: ••••••`]),
  );

  test.for(['author', 'shipping', 'passenger', 'key'])('%s is shown', (field) => {
    expect(show({ [field]: 1 })).toEqual(['Object', ` ${field}: 1`]);
  });

  test.for([
    ['a list', [{ user: { password: secret } }]],
    ['a Map', new Map([['token', secret]])],
    ['a Set', new Set([{ secret }])],
    ['an error', Object.assign(new Error(`Bad token=${secret}`), { token: secret })],
    ["an error's cause", new Error('no', { cause: { secret } })],
    ['headers', new Headers({ cookie: secret })],
    ['search parameters', new URLSearchParams({ token: secret })],
    ['a URL', new URL(`https://me:${secret}@example.com/?a=1&api_key=${secret}`)],
    ['a connection string', `postgres://me:${secret}@example.com/shop`],
    ['a URL inside a parameter', `next=/reset?token=${secret}`],
    ['a bearer header', `Bearer ${secret}${secret}`],
    ['JSON text', JSON.stringify({ a: 'b', password: `"${secret}` })],
    ['text that is cut short', `${'x'.repeat(275)} redis://:${secret}${'y'.repeat(50)}@example.com`],
  ])('a secret in %s is masked', ([, data]) => {
    const text = show(data).join('\n');
    expect(text).not.toContain(secret);
    expect(text).toContain('••••••');
  });

  test('added names match in any spelling, and the usual ones stay', () => {
    expect(show({ home_address: 1, token: 2 }, ['homeAddress'])).toEqual([
      'Object',
      ' home_address: ••••••',
      ' token: ••••••',
    ]);
  });
});

describe('values', () => {
  test.for([
    [undefined, 'undefined'],
    [null, 'null'],
    [12n, '12n'],
    ['a\nb', '"a\\nb"'],
    [Symbol('s'), 'Symbol(s)'],
    [() => {}, '(function)'],
    [new Date(0), '1970-01-01T00:00:00.000Z'],
    [new Date(NaN), 'Invalid Date'],
    [/a/g, '/a/g'],
    [new Uint16Array(4), 'Uint16Array(8 bytes)'],
    [new TypeError('no'), 'TypeError: no'],
    [new (class Order {})(), 'Order'],
    [Object.create(null), 'Object'],
    [runInNewContext('new Map([[1, 2]])'), 'Map(1)'],
  ])('value %# is described', ([value, text]) => expect(show(value)[0]).toBe(text));

  test('cycles, getters and revoked proxies do no harm', () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    const get = vi.fn();
    const data = Object.defineProperty({ proxy }, 'lazy', { get, enumerable: true });
    data.self = data;
    expect(show(data)).toEqual(['Object', ' proxy: (unreadable)', ' lazy: (getter)', ' self: (circular)']);
    expect(get).not.toHaveBeenCalled();
  });

  test('long, wide and deep data is cut short, and says so', () => {
    let tree = 1;
    for (let level = 0; level < 40; level++) tree = [tree, tree, tree];
    expect(show(tree).length).toBeLessThan(210);
    expect(show(tree).at(-1)).toBe(' …');
    expect(show(new Array(1e9))).toHaveLength(52);
    expect(show('x'.repeat(1e6))).toEqual([`"${'x'.repeat(299)}…"`]);
  });
});
