import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { ANY_LAYOUT_BANK } from '../../../src/copy/specialize/any-layout-copiers.js';
import { FIXED_LAYOUT_BANK } from '../../../src/copy/specialize/fixed-layout-copiers.js';
import { deepCopy, takeSnapshot } from '../../../src/copy/copier.js';
import { takeFrozenSnapshot } from '../../../src/copy/freeze.js';
import { ShapeProfiler } from '../../../src/copy/specialize/shape-profiler.js';
import { allSlots, planFor } from '../../../src/copy/specialize/copy-plan.js';
import { shapeOf } from '../../../src/copy/specialize/shape.js';
import { cloneTree } from '../../../src/copy/specialize/fast-clone.js';
import { Rail } from '../../../src/index.js';
import { anyData, awkwardKeys, expectSeparate, fingerprint } from '../support.js';

// The build repeats the one entry of each bank, which affects only speed.
for (const bank of [ANY_LAYOUT_BANK, FIXED_LAYOUT_BANK]) bank.push(...new Array(47).fill(bank[0]));
const SLOTS = allSlots().length;
afterEach(() => vi.restoreAllMocks());

/** Has every payload, whatever its shape, copied by the plan for `sample`. */
function plannedFor(sample, sites = SLOTS) {
  const free = allSlots().slice(0, sites);
  const plan = planFor(shapeOf(sample), free, []);
  vi.spyOn(ShapeProfiler.prototype, 'find').mockReturnValue(plan);
  return takeSnapshot;
}

/** Every way in which the bus gets a copy from a snapshot. */
const copiesOf = ({ data, clone }) => [data, clone(data), clone(data)];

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
  symbolObject: (holder, key, value) => set(holder, Symbol('s'), { value }),
  named: (holder, key, value) => set(holder, 'named', value),
  ownSlice: (holder) => Object.defineProperty(holder, 'slice', { value: () => holder }),
  ownConstructor: (holder) => Array.isArray(holder) && Object.defineProperty(holder, 'constructor', { value: 1 }),
  alias: (holder, key, value, root) => set(holder, key, holdersIn(root).at(-1)),
  bigint: (holder, key) => set(holder, key, 2n ** 70n),
  symbolValue: (holder, key) => set(holder, key, Symbol('value')),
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

test('a snapshot, its clones and a frozen copy equal the general copier on any data', () => {
  const property = fc.property(anyData(), (value) => {
    expectLikeGeneral(takeSnapshot, { value });
    for (const copy of copiesOf(takeFrozenSnapshot({ value }, {}))) {
      expect(fingerprint(copy)).toBe(fingerprint(deepCopy({ value })));
      expectSeparate(value, copy);
    }
  });
  fc.assert(property, { seed: 5, numRuns: 400 });
});

test('every copy of a payload with aliases and cycles equals its structuredClone, on every path', () => {
  const links = fc.array(fc.tuple(fc.nat(), fc.nat(), fc.nat()), { maxLength: 4 });
  const objectsIn = (value) =>
    typeof value === 'object' && value !== null ? [value, ...Object.values(value).flatMap(objectsIn)] : [];
  const property = fc.property(record, tree, links, fc.nat(40), (fields, more, links, padding) => {
    // The padding moves aliases past the point where the copier switches from an array to a Map.
    const sample = { padding: Array.from({ length: padding }, () => ({})), ...fields, more };
    const value = structuredClone(sample);
    const [holders, objects] = [holdersIn(value), objectsIn(value)];
    for (const [from, index, to] of links) {
      const holder = holders[from % holders.length];
      const keys = Object.keys(holder);
      set(holder, keys[index % (keys.length + 1)] ?? 'link', objects[to % objects.length]);
    }
    const expected = fingerprint(structuredClone(value));
    vi.spyOn(ShapeProfiler.prototype, 'find').mockReturnValue(undefined);
    for (const snapshot of [takeSnapshot(value), takeFrozenSnapshot(value, {}), plannedFor(sample)(value)]) {
      for (const copy of copiesOf(snapshot)) {
        expect(fingerprint(copy)).toBe(expected);
        expectSeparate(value, copy);
      }
    }
  });
  fc.assert(property, { seed: 8, numRuns: 300 });
});

describe('a plan', () => {
  test('equals the general copier when the shape changes, however few specialized copiers are left', () => {
    const change = fc.tuple(fc.constantFrom(...Object.keys(CHANGES)), fc.nat(), fc.nat());
    const changes = fc.array(change, { minLength: 12, maxLength: 12 });
    const property = fc.property(
      record,
      tree,
      changes,
      fc.constantFrom(1, 2, SLOTS),
      (fields, more, changes, sites) => {
        const sample = { ...fields, more };
        const values = changes.map(([name, place, index]) => {
          const value = deepCopy(sample);
          const holders = holdersIn(value);
          const holder = holders[place % holders.length];
          const key = Object.keys(holder)[index % Object.keys(holder).length] ?? '0';
          CHANGES[name](holder, key, holder[key], value);
          return value;
        });
        // A position stops using its fixed-layout copier at the first change, so each change also gets a new plan.
        for (const value of values) expectLikeGeneral(plannedFor(sample, sites), value);
        const copier = plannedFor(sample, sites);
        const earlier = copier(sample);
        for (const value of values) for (const payload of [value, [value]]) expectLikeGeneral(copier, payload);
        expect(fingerprint(earlier.clone(earlier.data))).toBe(fingerprint(sample));
      },
    );
    fc.assert(property, { seed: 6, numRuns: 150 });
  });

  test.for([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 20])(
    'copies each of %i fields, whether it holds text or an object',
    (count) => {
      const withFields = (valueAt) =>
        Object.fromEntries(Array.from({ length: count }, (_, at) => [`field${at}`, valueAt(at)]));
      const values = [withFields((at) => `text ${at}`), withFields((at) => ({ at })), withFields(() => null)];
      for (const sample of values) {
        for (const value of values) expectLikeGeneral(plannedFor(sample), value);
        expect(plannedFor(sample)(sample).clone).not.toBe(cloneTree);
      }
    },
  );

  test('estimates the same size as the general copier does', () => {
    const property = fc.property(record, (value) => {
      vi.spyOn(ShapeProfiler.prototype, 'find').mockReturnValue(undefined);
      const { bytes } = takeSnapshot(value);
      expect(plannedFor(value)(value).bytes).toBe(bytes);
    });
    fc.assert(property, { seed: 7, numRuns: 100 });
  });

  test('passes a handle by reference where it expects data', () => {
    const copier = plannedFor({ element: { $$typeof: 'text', props: {} }, at: new Date() });
    const value = { element: { $$typeof: Symbol.for('react.element'), props: {} }, at: new Date() };
    for (const copy of copiesOf(copier(value, { share: (found) => found instanceof Date }))) {
      expect([copy === value, copy.element === value.element, copy.at === value.at]).toEqual([false, true, true]);
    }
  });

  test('finds a function for strict mode, and a Vue component, where it expects data', () => {
    const copier = plannedFor({ user: { name: 'a' }, list: [1] });
    const [done, other] = [() => {}, () => {}];
    expect([...copier({ user: { name: done }, list: [other] }, {}, true).shared.keys()]).toEqual([done, other]);
    const component = new Proxy({ name: 'a' }, { has: (target, key) => key === '$el' });
    expect(copier({ user: component, list: [] }).data.user).toBe(component);
  });

  test('keeps a cycle that has the very shape that it learned', () => {
    const copier = plannedFor({ next: { next: { next: null } }, list: [[[]]] });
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
    const copier = plannedFor({ user: { total: 1 }, list: [{ n: 1 }] });
    const total = vi.fn(() => 5);
    const value = {
      user: Object.defineProperty({}, 'total', { get: total, enumerable: true }),
      list: [{ n: 1 }, new Map()],
    };
    expect(copiesOf(copier(value)).map((copy) => copy.user.total)).toEqual([5, 5, 5]);
    expect(total).toHaveBeenCalledOnce();
  });

  test('shared references inside a frequent shape cause no exponential work', () => {
    const copier = plannedFor({ cube: [[[{ n: 1 }]]] });
    const wide = (element) => new Array(3000).fill(element);
    const { data, clone } = copier({ cube: wide(wide(wide({ n: 2 }))) });
    expect(clone(data).cube[2999][2999][2999]).toEqual({ n: 2 });
    expect(copier({ cube: new Array(4e9) }).data.cube.length).toBe(4e9);
  });

  test.for([{}, 'admin'])("does not take a polluted prototype's value %j for the data's own", (role) => {
    const copier = plannedFor({ user: { name: 'a', role } });
    let copies;
    Object.prototype.role = role;
    try {
      copies = copiesOf(copier({ user: { name: 'b' } }));
    } finally {
      delete Object.prototype.role;
    }
    for (const copy of copies) expect(JSON.stringify(copy)).toBe('{"user":{"name":"b"}}');
  });
});

describe('the shape profiler', () => {
  const order = (id) => ({ id, user: { roles: [id] }, items: [{ id }] });
  const warm = (profiler, values, samples) => {
    for (let count = 0; count < samples; count++) profiler.sample(values[count % values.length], false);
  };

  test('a getter that emits during a hot copy disturbs neither copy', () => {
    const rail = new Rail();
    for (let count = 0; count < 20_000; count++) rail.emit('a', order(0));
    expect(takeSnapshot(order(0)).clone).not.toBe(cloneTree);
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

  test('real emits bring a heavy payload onto its fast path within a few dozen events', async () => {
    // The profiler is global, so load a fresh one whose copiers no other test has taken.
    vi.resetModules();
    const fresh = await import('../../../src/copy/specialize/shape-profiler.js');
    const rail = new (await import('../../../src/index.js')).Rail();
    const find = vi.spyOn(fresh.ShapeProfiler.prototype, 'find');
    const report = { lines: Array.from({ length: 500 }, (_, line) => ({ line })) };
    for (let count = 0; count < 50; count++) rail.emit('report', report);
    expect(find.mock.results[0].value).toBeUndefined();
    expect(find.mock.results.at(-1).value).toBeDefined();
    expect(rail.getHistory(1)[0].data).toEqual(report);
  });

  test('shapes that never repeat get no specialized copier', () => {
    const profiler = new ShapeProfiler();
    const values = Array.from({ length: 2000 }, (_, id) => ({ [`key${id}`]: 1 }));
    warm(profiler, values, 6000);
    expect(values.filter((value) => profiler.find(value))).toEqual([]);
  });

  test('shapes that are no longer emitted give their copiers to new ones', () => {
    const profiler = new ShapeProfiler();
    const shapes = (name) => Array.from({ length: 8 }, (_, id) => ({ [name + id]: { a: {}, b: {}, c: {}, d: {} } }));
    const [old, fresh] = [shapes('old'), shapes('new')];
    const planned = (values) => values.filter((value) => profiler.find(value)).length;
    warm(profiler, old, 255);
    warm(profiler, fresh, 200);
    expect([planned(old), planned(fresh)]).toEqual([8, 0]);
    warm(profiler, fresh, 600);
    expect([planned(old), planned(fresh)]).toEqual([0, 8]);
  });
});
