import { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { runInNewContext } from 'node:vm';
import { isReactive, reactive } from '@vue/reactivity';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Rail } from '../../src/index.js';
import { deepCopy } from '../../src/copy/copier.js';
import { shallowCopy } from '../../src/copy/values.js';
import { anyData, expectSeparate } from './support.js';

test('a copy equals what structuredClone gives, and shares nothing with the original', () => {
  const property = fc.property(anyData({ withNullPrototype: false }), (value) => {
    const copy = deepCopy(value);
    expect(structuredClone(copy)).toEqual(structuredClone(value));
    expect(copy).toEqual(value);
    expectSeparate(value, copy);
  });
  fc.assert(property, { seed: 3, numRuns: 1000 });
});

test('in any graph, every object has exactly one copy', () => {
  const graphs = fc.array(fc.array(fc.nat(), { maxLength: 3 }), { minLength: 1, maxLength: 12 });
  const reachable = (from, found = new Set()) => {
    for (const next of from.links) if (!found.has(next)) reachable(next, found.add(next));
    return found;
  };
  const property = fc.property(graphs, (edges) => {
    const nodes = edges.map((_, id) => ({ id, links: [] }));
    edges.forEach((targets, id) => nodes[id].links.push(...targets.map((target) => nodes[target % nodes.length])));
    const root = deepCopy(nodes[0]);
    const copies = [...reachable(root).add(root)];
    for (const copy of copies) {
      const original = nodes[copy.id];
      expect(copy).not.toBe(original);
      expect(copy.links.map(({ id }) => id)).toEqual(original.links.map(({ id }) => id));
      expect(copies.filter(({ id }) => id === copy.id)).toHaveLength(1);
    }
  });
  fc.assert(property, { seed: 4, numRuns: 1000 });
});

test('a Vue reactive list beside a callback arrives as a plain list and the same callback', () => {
  const list = reactive([{ id: 1, tags: new Map([['a', { n: 1 }]]) }]);
  const done = () => {};
  const copy = deepCopy({ list, done });
  expect(copy).toStrictEqual({ list: [{ id: 1, tags: new Map([['a', { n: 1 }]]) }], done });
  expect([copy.list, copy.list[0], copy.list[0].tags.get('a')].some(isReactive)).toBe(false);
  copy.list[0].id = 2;
  expect(list[0].id).toBe(1);
});

test("data from another realm arrives as this realm's", () => {
  const source = '({ list: [{}], at: new Date(5), set: new Set([1]), bytes: new Uint8Array([1]), text: /a/ })';
  expect(deepCopy(runInNewContext(source))).toStrictEqual(eval(source));
  const error = runInNewContext('new TypeError("far")');
  expect(deepCopy(error)).toMatchObject({ name: 'TypeError', message: 'far', stack: error.stack });
});

test('a subclass of a built-in from another realm keeps its class', () => {
  const source = 'class Tags extends Set { first() { return [...this][0]; } }; new Tags([{ id: 1 }])';
  const tags = runInNewContext(source);
  const copy = deepCopy(tags);
  expect([copy.constructor === tags.constructor, copy.first().id, copy.first() === tags.first()]).toEqual([
    true,
    1,
    false,
  ]);
});

const endlessObject = () => ({
  get left() {
    return endlessObject();
  },
  get right() {
    return endlessObject();
  },
});

/** Each child is stored once it has been read, so no getter ever gives two different results. */
function lazyTree() {
  let child;
  return new Proxy({ child: null }, { get: (target, key) => (key === 'child' ? (child ??= lazyTree()) : target[key]) });
}

class EndlessPages {
  bytes = new Uint8Array(2 ** 20);
  constructor() {
    Object.defineProperty(this, 'next', { enumerable: true, get: () => new EndlessPages() });
  }
}

test.for([
  ['many small objects', endlessObject, 'data.rows[1].left.left'],
  ['objects that are made once', lazyTree, 'data.rows[1].child.child'],
  ['a few large objects', () => new EndlessPages(), 'data.rows[1].next.next'],
])('an endless payload of %s is refused with the start of its path', { timeout: 60_000 }, ([, create, path]) => {
  const rail = new Rail();
  const refusal = expect.objectContaining({ code: 'INVALID_PAYLOAD', message: expect.stringContaining(path) });
  expect(() => rail.emit('a', { user: {}, rows: [{}, create()] })).toThrow(refusal);
  expect(rail.getHistory()).toEqual([]);
});

test('emitters, streams and instances with only private state are passed by reference', () => {
  class Secret {
    #value = 1;
    get value() {
      return this.#value;
    }
  }
  for (const live of [new EventEmitter(), Readable.from([]), new Secret(), new Headers(), new WeakRef({})]) {
    expect(deepCopy({ live }).live).toBe(live);
  }
});

test("a setter on an instance's prototype does not run", () => {
  class Guarded {
    set field(value) {
      throw new Error(`set to ${value}`);
    }
  }
  expect(deepCopy(Object.defineProperty(new Guarded(), 'field', { value: 1, enumerable: true })).field).toBe(1);
});

test('a key that a frozen Object.prototype has is copied as any other', () => {
  const { Object: Frozen, copy } = runInNewContext(
    `Object.freeze(Object.prototype); const hasOwn = {}.hasOwnProperty; ({ Object, copy: ${shallowCopy} })`,
  );
  expect([...Frozen.entries(copy({ toString: 1, a: 2 })).flat()]).toEqual(['toString', 1, 'a', 2]);
});
