import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Rail } from '../../src/index.js';
import { loadTape, record } from '../../src/testing/index.js';

const HEADER = '{"format":"rail-tape","version":1}';

const VERSION_1 = `${HEADER}
{"event":"order.placed","kind":"request","timestamp":1,"context":{"origin":"web"},"data":{"item":"café","at":{"$rail":["Date","2030-01-01T00:00:00.000Z"]}}}
{"event":"order.billed","kind":"emit","timestamp":2,"module":"billing","cause":"order.placed","busy":true,"data":{"$rail":["BigInt","5"]}}
`;

const ENTRIES = [
  {
    event: 'order.placed',
    kind: 'request',
    timestamp: 1,
    context: { origin: 'web' },
    data: { item: 'café', at: new Date('2030-01-01') },
  },
  { event: 'order.billed', kind: 'emit', timestamp: 2, module: 'billing', cause: 'order.placed', busy: true, data: 5n },
];

function tapeOf(act) {
  const rail = new Rail({ logger: { log() {}, error() {} } });
  const tape = record(rail);
  act(rail);
  return tape;
}

// Never edit or regenerate the file: it stands for the tapes that users have saved.
test('the frozen version 1 file loads', () => {
  const { entries } = loadTape(readFileSync(new URL('fixtures/version-1.ndjson', import.meta.url)));
  const start = Date.parse('2030-01-01T00:00Z');
  const shelf = { name: 'top' };
  shelf.self = shelf;
  expect(entries).toStrictEqual([
    {
      event: 'order.placed',
      kind: 'request',
      timestamp: start,
      context: { origin: 'web', peer: { id: 'p1' } },
      data: { item: 'café ☕', price: 4.5, at: new Date(start) },
    },
    {
      event: 'order.billed',
      kind: 'emit',
      timestamp: start + 3,
      module: 'billing',
      cause: 'order.placed',
      busy: true,
      data: { cents: 450n },
    },
    {
      event: 'stock.counted',
      kind: 'emitAsync',
      timestamp: start + 6,
      data: { counts: new Map([['tea', new Set([1, 2])]]), shelf },
    },
    {
      event: 'values',
      kind: 'emit',
      timestamp: start + 9,
      data: [
        undefined,
        null,
        NaN,
        -0,
        Infinity,
        /a/gi,
        new URL('https://example.com/'),
        new URLSearchParams('a=1'),
        Uint8Array.of(0, 255),
        Buffer.from('hi'),
        new RangeError('far'),
        { $rail: 'plain' },
      ],
    },
  ]);
});

test('version 1 is read, and written back the same', () => {
  expect(loadTape(VERSION_1).entries).toStrictEqual(ENTRIES);
  expect(loadTape(VERSION_1).save()).toBe(VERSION_1);
});

test('types survive saving and loading', () => {
  const data = {
    map: new Map([[1, new Set([new Date(0)])]]),
    bytes: Uint8Array.of(0, 255),
    error: new RangeError('far'),
    odd: [undefined, NaN, -0, 10n ** 30n, /a/gi, new URL('https://example.com/')],
    text: 'line\r\nbreak \u2028 \ufeff \\\ufffd \0 \ud800',
    $rail: ['Date', 'not one'],
  };
  data.self = data;
  const tape = tapeOf((rail) => rail.emit('a\nb', data));
  expect(loadTape(Buffer.from(tape.save())).entries).toStrictEqual(tape.entries);
  expect(loadTape(tape.save()).expect('a\nb')).toStrictEqual(data);
});

test.for([
  ['a byte-order mark', `\ufeff${VERSION_1}`],
  ['CRLF', VERSION_1.replaceAll('\n', '\r\n')],
  ['CR', VERSION_1.replaceAll('\n', '\r')],
  ['blank lines', `\n${VERSION_1.replaceAll('\n', ' \n\t\n\n')}`],
  ['no final line break', VERSION_1.trim()],
  ['being UTF-8 bytes', new TextEncoder().encode(`\ufeff${VERSION_1}`).buffer],
  ['being UTF-16LE', Buffer.from(`\ufeff${VERSION_1}`, 'utf16le')],
  ['being UTF-16BE without a mark', Buffer.from(VERSION_1, 'utf16le').swap16()],
])('%s changes nothing', ([, source]) => {
  expect(loadTape(source).entries).toStrictEqual(ENTRIES);
});

test('tapes can be joined end to end, and a line needs only its event', () => {
  expect(loadTape(`${VERSION_1}\ufeff${HEADER}\n{"event":"a"}`).entries).toEqual([
    ...ENTRIES,
    { event: 'a', kind: 'emit', timestamp: 0, data: {} },
  ]);
});

test.for([
  ['', 1, /empty/],
  ['{"event":"a"}', 1, /starts with/],
  ['\n{"format":"rail-tape","version":2}', 2, /version is 2/],
  [VERSION_1.slice(0, -10), 3, /not JSON/],
  [`${HEADER}\r\n\r\n[]`, 3, /not an object/],
  [`${HEADER}\n{"data":1}`, 2, /'event' must be/],
  [`${HEADER}\n{"event":"a","kind":"shout"}`, 2, /'kind' must be/],
  [`${HEADER}\n{"event":"a","dat":1}`, 2, /unknown field 'dat'/],
  [`${HEADER}\n{"event":"a","data":{"$rail":["Function","1"]}}`, 2, /Cannot decode/],
  [Buffer.from(VERSION_1, 'latin1'), 2, /not valid UTF-8/],
  [Buffer.from(VERSION_1, 'latin1').toString(), 2, /misread byte/],
  [Buffer.from(VERSION_1, 'utf16le').toString(), 1, /UTF-16/],
])('a broken line is named: %#', ([source, line, problem]) => {
  const message = expect.stringMatching(`^Line ${line} `);
  expect(() => loadTape(source)).toThrow(expect.objectContaining({ code: 'INVALID_TAPE', line, message }));
  expect(() => loadTape(source)).toThrow(problem);
});

test('data that cannot be saved is named', () => {
  const tape = tapeOf((rail) => rail.emit('job.added', { done() {} }));
  expect(() => tape.save()).toThrow(/event 1, 'job.added'.*data\.done/);
});

test('live parts of a context or of a thrown value are left out', () => {
  const tape = tapeOf((rail) => {
    rail.emit('a', {}, { peer: { id: 'p1', user: { name: 'ada' }, close() {} } });
    rail.reportError('module', 'a', Object.assign(new Error('broken'), { retry() {} }));
  });
  const [sent, failure] = loadTape(tape.save()).entries;
  expect(sent.context).toStrictEqual({ peer: { id: 'p1', user: { name: 'ada' } } });
  expect(failure.data).toMatchObject({ module: 'module', error: 'broken' });
});
