import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { createCopier as portable } from '../../src/copy/copier.ts';
import { createCopier as generating } from '../../src/copy/copier.server.js';
import { generate } from '../../src/copy/generate.js';
import { deepCopy } from '../../src/copy/snapshot.js';
import { Rail } from '../../src/index.js';
import { anyData, awkwardKeys, expectSeparate, fingerprint } from './support.js';

vi.mock('../../src/copy/generate.js', { spy: true });
afterEach(() => vi.clearAllMocks());

const WARM = 600;

function warm(copier, value, times = WARM) {
  for (let count = 0; count < times; count++) copier(value);
  return copier;
}

/** Every way in which the bus gets a copy from a snapshot. */
function copiesOf({ data, stamp, packer }) {
  const slots = ['left', 'over'];
  packer?.pack(data, slots);
  return [data, stamp(data), stamp(data), ...(packer ? [packer.unpack(slots)] : [])];
}

function expectLikeGeneral(copier, value) {
  const copies = copiesOf(copier(value));
  const expected = fingerprint(deepCopy(value));
  for (const copy of copies) expect(fingerprint(copy)).toBe(expected);
  expectSeparate(value, ...copies);
}

const { tree, record } = fc.letrec((tie) => ({
  tree: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(fc.integer(), fc.double(), fc.string(), fc.constantFrom(null, undefined), fc.date()),
    tie('record'),
    tie('list'),
  ),
  record: fc.array(fc.tuple(awkwardKeys, tie('tree')), { maxLength: 5 }).map(Object.fromEntries),
  list: fc.tuple(tie('tree'), fc.nat(3)).map(([element, length]) => Array.from({ length }, () => deepCopy(element))),
}));

class Point {
  x = [1];
}

const set = (holder, key, value) =>
  Object.defineProperty(holder, key, { value, enumerable: true, writable: true, configurable: true });

/** Ways in which a value can stop having the shape that was learned. `key` is one that `holder` has, if any. */
const CHANGES = {
  none: () => {},
  added: (holder) => (Array.isArray(holder) ? holder.push({ extra: [] }) : set(holder, 'extra', {})),
  removed: (holder, key) => delete holder[key],
  reordered: (holder, key, value) => delete holder[key] && set(holder, key, value),
  getter: (holder, key, value) => Object.defineProperty(holder, key, { get: () => value, enumerable: true }),
  hidden: (holder, key) => Object.defineProperty(holder, key, { enumerable: false }),
  symbol: (holder) => set(holder, Symbol('s'), 1),
  primitive: (holder, key) => set(holder, key, null),
  map: (holder, key, value) => set(holder, key, new Map([['k', value]])),
  instance: (holder, key) => set(holder, key, new Point()),
  prototype: (holder) => Array.isArray(holder) || Object.setPrototypeOf(set(holder, 'x', 1), Point.prototype),
  nullPrototype: (holder) => Array.isArray(holder) || Object.setPrototypeOf(holder, null),
  custom: (holder) => Object.defineProperty(holder, Symbol.for('rail.copy'), { value: () => ({ made: ['anew'] }) }),
  self: (holder, key) => set(holder, key, holder),
  root: (holder, key, value, root) => set(holder, key, root),
};

const holdersIn = (value) =>
  typeof value === 'object' && value !== null && !(value instanceof Date)
    ? [value, ...Object.values(value).flatMap(holdersIn)]
    : [];

describe.for([
  ['portable', portable],
  ['generating', generating],
])('the %s copier', ([, createCopier]) => {
  test('equals the general copier on any data', () => {
    const copier = createCopier();
    fc.assert(
      fc.property(anyData(), (value) => expectLikeGeneral(copier, { value })),
      { seed: 5, numRuns: 500 },
    );
  });

  test('equals it when a shape changes after warm-up', () => {
    const change = fc.tuple(fc.constantFrom(...Object.keys(CHANGES)), fc.nat(), fc.nat());
    const property = fc.property(
      record,
      tree,
      fc.array(change, { minLength: 12, maxLength: 12 }),
      (fields, more, changes) => {
        const sample = { ...fields, more };
        const copier = warm(createCopier(), sample);
        for (const [name, place, index] of changes) {
          const value = deepCopy(sample);
          const holders = holdersIn(value);
          const holder = holders[place % holders.length];
          const key = Object.keys(holder)[index % Object.keys(holder).length] ?? '0';
          CHANGES[name](holder, key, holder[key], value);
          expectLikeGeneral(copier, value);
          expectLikeGeneral(copier, [value]);
        }
      },
    );
    fc.assert(property, { seed: 6, numRuns: 200 });
    expect(generate.mock.calls.length > 200).toBe(createCopier === generating);
  });

  test('keeps a cycle that has the very shape that it learned', () => {
    const copier = warm(createCopier(), { next: { next: { next: null } }, list: [[[]]] });
    const ring = { next: null };
    ring.next = ring;
    const list = [];
    list.push(list);
    expectLikeGeneral(copier, { next: ring, list: [] });
    expectLikeGeneral(copier, { next: null, list });
    const outer = { next: null };
    outer.next = { next: outer, list: [] };
    expectLikeGeneral(copier, outer);
  });

  test('reads a getter once, even when a later field does not fit', () => {
    const copier = warm(createCopier(), { user: { total: 1 }, list: [{ n: 1 }] });
    const total = vi.fn(() => 5);
    const value = {
      user: Object.defineProperty({}, 'total', { get: total, enumerable: true }),
      list: [{ n: 1 }, new Map()],
    };
    expect(copiesOf(copier(value)).map((copy) => copy.user.total)).toEqual([5, 5, 5]);
    expect(total).toHaveBeenCalledOnce();
  });

  test('does not explode on sharing inside a hot shape', () => {
    const copier = warm(createCopier(), { cube: [[[{ n: 1 }]]] });
    const wide = (element) => new Array(3000).fill(element);
    const { data, stamp } = copier({ cube: wide(wide(wide({ n: 2 }))) });
    expect(stamp(data).cube[2999][2999][2999]).toEqual({ n: 2 });
    expect(copier({ cube: new Array(4e9) }).data.cube.length).toBe(4e9);
  });

  test("does not take a polluted prototype's keys for the data's own", () => {
    const copier = warm(createCopier(), { user: { name: 'a', role: {} } });
    Object.prototype.role = {};
    let copies;
    try {
      copies = copiesOf(copier({ user: { name: 'b' } }));
    } finally {
      delete Object.prototype.role;
    }
    for (const copy of copies) expect(JSON.stringify(copy)).toBe('{"user":{"name":"b"}}');
  });
});

describe('generating', () => {
  test('a getter that emits during a hot copy disturbs neither copy', () => {
    const rail = new Rail();
    const order = (id) => ({ id, user: { roles: [id] }, items: [{ id }] });
    for (let count = 0; count < WARM; count++) rail.emit('a', order(0));
    expect(generate).toHaveBeenCalled();
    const seen = [];
    for (let count = 0; count < 2; count++) rail.on('a', (data) => seen.push(data));
    const inner = { ...order(2), items: new Set([2]) };
    const outer = order(1);
    Object.defineProperty(outer.user, 'roles', { get: () => (rail.emit('a', inner), [1]), enumerable: true });
    rail.emit('a', outer);
    expect(seen).toEqual([inner, inner, order(1), order(1)]);
    expect(rail.getHistory(2).map(({ data }) => data)).toEqual([inner, order(1)]);
    expectSeparate(inner, ...seen);
  });

  test('a stream of ever-new shapes generates nothing', () => {
    const copier = generating();
    for (let id = 0; id < 20_000; id++) warm(copier, { [`key${id}`]: new Array(12).fill({ [`row${id}`]: 1 }) }, 3);
    expect(generate).not.toHaveBeenCalled();
  });

  test('a shape that never settles is generated only a few times', () => {
    const copier = generating();
    for (let id = 0; id < 100_000; id++) copier({ payload: { [`key${id}`]: 1 } });
    expect(generate.mock.calls.length).toBeGreaterThan(0);
    expect(generate.mock.calls.length).toBeLessThanOrEqual(3);
  });

  test('beyond 128 copiers the oldest is dropped, and generated again when it is hot again', () => {
    const copier = generating();
    for (let id = 0; id <= 128; id++) warm(copier, { [`key${id}`]: 1 }, 2 * WARM);
    expect(generate).toHaveBeenCalledTimes(129);
    warm(copier, { key1: 1 }, 2 * WARM);
    expect(generate).toHaveBeenCalledTimes(129);
    warm(copier, { key0: 1 }, 2 * WARM);
    expect(generate).toHaveBeenCalledTimes(130);
  });
});
