import { expect, test } from 'vitest';
import * as present from '../../src/index.js';
import * as presentSocket from '../../src/socket/index.js';
import { decode, encode } from '../../src/codec/codec.js';
import { RELEASES } from './released.js';

/** The text that a version writes for `data`. Ports, sockets, Redis entries and tapes all hold the same. */
function writtenBy({ Rail }, { portLink }, data) {
  const posted = [];
  const port = Object.assign(new EventTarget(), { postMessage: ({ message }) => posted.push(message) });
  const rail = new Rail({ history: 0 }).attach(portLink({ port, send: 'a' }));
  port.dispatchEvent(new MessageEvent('message', { data: { rail: 1, message: ['welcome'] } }));
  rail.emit('a', data);
  return posted.find(([type]) => type === 'event')[3];
}

const writtenByRelease = ({ load }, data) => writtenBy(load('rail-bus'), load('rail-bus/socket'), data);

test.for(RELEASES)('every type is written as release $commit wrote it, and what it wrote opens', (release) => {
  const error = Object.assign(new TypeError('no', { cause: new Error('why') }), { status: 4 });
  const data = {
    plain: [1, 'é', null, { $rail: 1 }, JSON.parse('{"__proto__":1,"toString":2}')],
    numbers: [undefined, NaN, -0, -Infinity, 2n ** 70n],
    objects: [new Date(7), new Date(NaN), /a/gi, new URL('http://localhost/a'), new URLSearchParams('a=1'), error],
    holders: [new Map([[1, new Set([2])]])],
    bytes: [Buffer.from('a'), Int16Array.of(-2), Uint8Array.of(1).buffer],
  };
  data.self = data;
  const text = writtenByRelease(release, data);
  expect(writtenBy(present, presentSocket, data)).toBe(text);
  expect(encode(decode(JSON.parse(text)))).toBe(text);
});

test.for(RELEASES)('what release $commit stored opens, though a client could not send it', (release) => {
  const data = [
    10n ** 6000n,
    RegExp('a'.repeat(50_000)),
    new Set([...Array(4000).keys()].map((n) => BigInt(n) << 64n)),
  ];
  const [big, pattern, set] = decode(JSON.parse(writtenByRelease(release, data)));
  expect([big, pattern.source.length, set.size]).toEqual([data[0], 50_000, 4000]);
});
