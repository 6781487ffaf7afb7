import { runInThisContext } from 'node:vm';
import { expect, test } from 'vitest';
import { isInternal } from '../../src/net/server/error-classifier.js';

/** Runs a statement as if it were in the file `filename`, and returns what it throws. */
function errorOf(code, filename = '/srv/app.js') {
  try {
    runInThisContext(`(() => { 'use strict'; const secret = {}; ${code} })()`, { filename });
  } catch (error) {
    return error;
  }
  throw new Error('The statement did not throw');
}

test.for([
  'secret.a.b',
  'secret.a.b = 1',
  'secret.a()',
  'new secret.a()',
  'const { b } = secret.a',
  'const [b] = secret',
  'for (const b of secret);',
  'Math.max(...secret)',
  'secret = 1',
  'missing',
  "'a' in secret.a",
  'secret instanceof secret',
  'secret instanceof 1',
  'Object.freeze(secret).a = 1',
  'Object.freeze({ a: 1 }).a = 2',
  'delete Object.freeze({ a: 1 }).a',
  '({ get a() {} }).a = 1',
  "'text'.a = 1",
  '`${Object.create(null)}`',
  '`${Symbol()}`',
  '1n + 1',
  '1n / 0n',
  '+1n',
  '2n ** -1n',
  "BigInt('secret')",
  'BigInt(1.5)',
  '(class {})()',
  'Map()',
  'class A extends secret {}',
  'class A { #a; static read(b) { return b.#a; } } A.read(secret)',
  'new Array(-1)',
  '[].length = -1',
  "'a'.repeat(-1)",
  "'a'.repeat(2 ** 30)",
  '(1).toFixed(200)',
  '[].reduce(() => {})',
  '[1].map(secret)',
  'new Date(NaN).toISOString()',
  'new Map([1])',
  'new Set(secret)',
  'new WeakSet().add(1)',
  'new Promise(1)',
  'new Proxy(1, 1)',
  'new Uint8Array(-1)',
  'Object.keys(null)',
  "new RegExp('(')",
  "JSON.parse('secret')",
  'secret.a = secret; JSON.stringify(secret)',
  'JSON.stringify(1n)',
  "decodeURIComponent('%')",
  "new Intl.NumberFormat('en', { style: 'secret' })",
  "new URL('secret')",
  'Buffer.alloc(-1)',
  'structuredClone()',
  'const f = () => f(); f()',
])("the runtime's error for `%s` is hidden", (code) => expect(isInternal(errorOf(code))).toBe(true));

test.for([
  "throw new RangeError('At most 10 of each')",
  "throw new RangeError('Invalid quantity')",
  "throw new TypeError('The quantity is not a number')",
  "throw TypeError('Cannot ship to this country')",
  "[1].forEach(() => { throw new SyntaxError('Unbalanced quotes in the search'); })",
])('`%s` reaches the client, unless a library ran it', (code) => {
  expect(isInternal(errorOf(code))).toBe(false);
  expect(isInternal(errorOf(code, '/srv/node_modules/library/index.js'))).toBe(true);
});
