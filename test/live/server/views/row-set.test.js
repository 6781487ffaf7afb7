/** The parts that do no I/O, each held to a plain model. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { seeded } from '../../../../bench/support/random.mjs';
import { Replica } from '../../../../src/live/client/replica.js';
import { RowSet } from '../../../../src/live/server/views/row-set.js';
import { ascending, encodeRow, merge } from '../../../../src/live/server/views/sorted-rows.js';
import { FilterIndex } from '../../../../src/live/server/views/filter-index.js';
import { UpdateHistory } from '../../../../src/live/server/views/update-history.js';
import { decimalSortKey, textSortKey } from '../../../../src/live/server/views/sort-keys.js';
import { UpdateSender } from '../../../../src/live/server/subscriptions/update-sender.js';

const check = (...parts) => fc.assert(fc.property(...parts), { seed: 13, numRuns: 300 });
const order = (a, b) => (a < b ? -1 : a > b ? 1 : 0);
const entry = (row) => encodeRow([row.rank, row.id], row);
const rowsOf = (entries) => entries.map(({ text }) => JSON.parse(text));

test('decimals rank as numbers do, and text as UTF-8 does', () => {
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

test('changes that do not add up are noticed', () => {
  const [held, other] = ['held', 'other'].map((text) => entry({ rank: 1, id: 1, text }));
  expect(merge([held], [{ entry: other, weight: -1 }], ascending)).toBeUndefined();
  expect(merge([held], [{ entry: other, weight: 1 }], ascending)).toBeUndefined();
  expect(merge([held], [{ entry: held, weight: 1 }], ascending)).toBeUndefined();
  expect(merge([], [{ entry: held, weight: -1 }], ascending)).toBeUndefined();
});

test('a span with more changes than a list may hold asks for a load', () => {
  const contents = new RowSet(ascending, undefined, 10, Infinity);
  const delta = { entry: entry({ rank: 1, id: 1 }), weight: 1, xid: 1 };
  expect(Array.from({ length: 4001 }, () => contents.add(delta, 0)).indexOf(false)).toBe(4000);
});

test.for([undefined, 1, 20])('with a limit of %s, a slow client that is often cut sees only true states', (limit) => {
  const random = seeded(limit ?? 0);
  const below = (count) => Math.floor(random() * count);
  const table = new Map();
  const select = () => [...table.values()].sort(ascending);
  const contents = new RowSet(ascending, limit, 1000, Infinity);
  const history = new UpdateHistory([], ascending, 1024);
  const replica = new Replica('rows', {});
  const states = [[]];
  const counts = { start: 0, edit: 0 };
  let room = 0;
  const line = {
    get isFull() {
      return room <= 0;
    },
    send(body, bytes) {
      room--;
      expect([bytes, bytes <= 1024]).toEqual([Buffer.byteLength(body), true]);
      const message = JSON.parse(body);
      counts[message[1]]++;
      replica.receive(message, (json) => json);
      replica.publish();
      expect(JSON.stringify(replica.state.rows)).toBe(JSON.stringify(states[replica.cursor?.[1] ?? 0]));
    },
  };
  let sender = new UpdateSender(line, 1, null);

  for (let span = 0; span < 900; span++) {
    const deltas = [];
    for (let count = below(span % 50 ? 6 : 200); count > 0; count--) {
      const id = below(80);
      if (table.has(id)) deltas.push({ entry: table.get(id), weight: -1 });
      if (random() < (span % 100 < 50 ? 0.2 : 0.8)) table.delete(id);
      else table.set(id, entry({ id, rank: below(8) ? below(30) : null, text: 'é'.repeat(below(3) * 150) }));
      if (table.has(id)) deltas.push({ entry: table.get(id), weight: 1 });
    }
    while (deltas.length) contents.add(deltas.splice(below(deltas.length), 1)[0], span);
    contents.settle();
    if (!contents.advance()) {
      expect(limit).toBeDefined();
      contents.take({ entries: select().slice(0, contents.wanted) }, span);
    }
    history.show(contents.shown);
    states[history.version] = rowsOf(select().slice(0, limit));

    if (!below(20)) {
      replica.disconnect();
      sender = new UpdateSender(line, 1, replica.cursor);
    }
    room = span % 450 < 400 ? below(4) : 0;
    sender.sendRows(history);
  }
  room = Infinity;
  sender.sendRows(history);
  expect(replica.state.rows).toEqual(rowsOf(select().slice(0, limit)));
  expect(counts.edit).toBeGreaterThan(50);
});
