/** The parts of a view that do no I/O, each compared with a simple model. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { seeded } from '../../../../bench/support/random.mjs';
import { RowSet } from '../../../../src/live/server/views/row-set.js';
import { ascending, encodeRow, merge } from '../../../../src/live/server/views/sorted-rows.js';
import { diffByKey } from '../../../../src/live/server/views/keyed-diff.js';
import { FilterIndex } from '../../../../src/live/server/views/filter-index.js';
import { decimalSortKey, textSortKey } from '../../../../src/live/server/views/sort-keys.js';

const check = (...parts) => fc.assert(fc.property(...parts), { seed: 13, numRuns: 300 });
const order = (a, b) => (a < b ? -1 : a > b ? 1 : 0);
const encoded = (row) => encodeRow([row.rank, row.id], row);
const rowsOf = (rows) => rows.map(({ text }) => JSON.parse(text));

test('decimals sort as numbers do, and text as UTF-8 does', () => {
  const number = fc.oneof(fc.double({ noNaN: true }), fc.integer({ min: -120, max: 120 }));
  check(number, number, (a, b) => order(decimalSortKey(`${a}`), decimalSortKey(`${b}`)) === order(a, b));
  const text = fc.string({ unit: fc.constantFrom('a', '\ud7ff', '\ue000', '\uffff', '😀', '𐀀') });
  check(text, text, (a, b) => order(textSortKey(a), textSortKey(b)) === Buffer.compare(Buffer.from(a), Buffer.from(b)));
});

test('the index finds exactly the filters that a row passes', () => {
  const token = fc.constantFrom(null, '-', '', '1', '1:1', ...'abcdefghijklmnopqrst');
  const values = fc.uniqueArray(token, { maxLength: 24, size: 'max' });
  const filter = fc.dictionary(fc.constantFrom('x', 'y', 'z'), values);
  const row = fc.record({ x: token, y: token, z: token });
  check(fc.array(fc.tuple(filter, fc.boolean())), row, (filters, tokens) => {
    const index = new FilterIndex();
    const setsOf = (given) => new Map(Object.entries(given).map(([column, list]) => [column, new Set(list)]));
    const removals = filters.map(([given], at) => index.add(at, setsOf(given)));
    filters.forEach(([, stays], at) => stays || removals[at]());
    const found = [];
    index.match(
      (column) => tokens[column],
      (at) => found.push(at),
    );
    const passes = (given) => Object.entries(given).every(([column, list]) => list.includes(tokens[column]));
    expect(found.sort(order)).toEqual(filters.flatMap(([given, stays], at) => (stays && passes(given) ? at : [])));
  });
});

test('inconsistent changes, which mean that one was missed, are detected', () => {
  const [held, other] = ['held', 'other'].map((text) => encoded({ rank: 1, id: 1, text }));
  expect(merge([held], [{ row: other, weight: -1 }], ascending)).toBeUndefined();
  expect(merge([held], [{ row: other, weight: 1 }], ascending)).toBeUndefined();
  expect(merge([held], [{ row: held, weight: 1 }], ascending)).toBeUndefined();
  expect(merge([], [{ row: held, weight: -1 }], ascending)).toBeUndefined();
});

test('a span with more changes than a list may hold asks for a load', () => {
  const rowSet = new RowSet({ compare: ascending, maxRows: 10, maxBytes: Infinity });
  const delta = { row: encoded({ rank: 1, id: 1 }), weight: 1, xid: 1 };
  expect(Array.from({ length: 4001 }, () => rowSet.add(delta, 0)).indexOf(false)).toBe(4000);
});

test.for([
  ['no limit', undefined, undefined],
  ['a limit of 1', 1, undefined],
  ['a limit of 20', 20, undefined],
  ['a limit, and a key that only the database can compare', 5, 1],
])('a row set with %s equals the table after changes in any order', ([, limit, exactKeys]) => {
  const random = seeded(limit ?? 0);
  const below = (count) => Math.floor(random() * count);
  // Under this collation the keys sort in an order that their values do not show.
  const collated = (id) => (exactKeys ? (id * 37) % 83 : id);
  const inDatabase = ({ sortKeys: [rank, id] }) => ({ sortKeys: [rank, collated(id)] });
  const table = new Map();
  const select = () => [...table.values()].sort((a, b) => ascending(inDatabase(a), inDatabase(b)));
  const rowSet = new RowSet({ compare: ascending, limit, maxRows: 1000, maxBytes: Infinity, exactKeys });
  let loads = 0;

  for (let span = 0; span < 900; span++) {
    const deltas = [];
    for (let count = below(span % 50 ? 6 : 200); count > 0; count--) {
      const [id, rank] = [below(80), below(8) ? below(60) : null];
      if (table.has(id)) deltas.push({ row: table.get(id), weight: -1 });
      if (random() < (span % 100 < 50 ? 0.2 : 0.8)) table.delete(id);
      else table.set(id, encodeRow([rank, id], { id, rank, text: below(3) }, `${rank} ${id}`));
      if (table.has(id)) deltas.push({ row: table.get(id), weight: 1 });
    }
    while (deltas.length) rowSet.add(deltas.splice(below(deltas.length), 1)[0], span);
    rowSet.settle();
    if (!rowSet.advance()) {
      loads++;
      rowSet.take({ rows: select().slice(0, rowSet.wanted) }, span);
    }
    expect(rowsOf(rowSet.shown)).toEqual(rowsOf(select().slice(0, limit)));
  }
  expect(loads).toBeLessThanOrEqual(limit ? 450 : 0);
});

const editsOf = (pages) => pages.flatMap(({ text }) => JSON.parse(`[${text}]`));

test('the edits between two query results turn the first into the second, with or without keys', () => {
  const rows = fc.array(fc.record({ id: fc.nat(12), text: fc.nat(2) }), { maxLength: 25 });
  check(rows, rows, fc.boolean(), (before, after, hasKeys) => {
    const encode = (row) => encodeRow([], row, hasKeys ? `${row.id}` : undefined);
    const edited = [...before];
    for (const [index, removes = 1, ...row] of editsOf(diffByKey(before.map(encode), after.map(encode), 200))) {
      edited.splice(index, removes, ...row);
    }
    expect(edited).toEqual(after);
  });
});

test('a row that moves or changes in a long result costs one or two edits', () => {
  const before = Array.from({ length: 5000 }, (_, id) => encodeRow([], { id }, `${id}`));
  const changed = encodeRow([], { id: 7, done: true }, '7');
  expect(editsOf(diffByKey(before, [...before.slice(1), before[0]], 1024))).toEqual([[0], [4999, 0, { id: 0 }]]);
  expect(editsOf(diffByKey(before, Object.assign([...before], { 7: changed }), 1024))).toEqual([
    [7, 1, { id: 7, done: true }],
  ]);
});
