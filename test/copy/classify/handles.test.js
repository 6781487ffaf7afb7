import { EventEmitter } from 'node:events';
import { expect, test } from 'vitest';
import { Rail } from '../../../src/index.js';

function createBus(options) {
  const warnings = [];
  const rail = new Rail({ ...options, logger: { log() {}, error() {}, warn: (text) => warnings.push(text) } });
  let received;
  rail.on('sent', (data) => void (received = data.value));
  const send = (value) => {
    rail.emit('sent', { value });
    return received;
  };
  return { send, warnings };
}

const states = new WeakMap();
const internal = (owner) => states.get(owner) ?? states.set(owner, {}).get(owner);

class Wallet {
  id = 1;
  constructor() {
    internal(this).cents = 5;
  }
  get cents() {
    return internal(this).cents;
  }
}

class Form {
  text = 'draft';
  actions = { reset: () => (this.text = '') };
}

class Machine {
  state = 'new';
  transitions = new Map([['pay', () => (this.state = 'paid')]]);
}

/** MobX-State-Tree defines a node's actions and its `$treenode` as properties that are not enumerable. */
const createTreeNode = () => Object.defineProperties({ count: 0 }, { $treenode: { value: {} }, add: { value() {} } });

test.for([
  ['state that a helper keeps in a WeakMap', () => new Wallet()],
  ['its own arrow functions in a plain object', () => new Form()],
  ['its own arrow functions in a Map', () => new Machine()],
  ['the marker of a MobX-State-Tree node', createTreeNode],
])('an object with %s is shared with a warning', ([, create]) => {
  const { send, warnings } = createBus();
  const value = create();
  expect(send(value)).toBe(value);
  expect(warnings).toHaveLength(1);
});

test.for(['Map', 'Set'])('a read-only class that only has the tag of a %s is copied as an instance', (tag) => {
  class View {
    entries = [1];
    forEach(visit) {
      this.entries.forEach(visit);
    }
    get [Symbol.toStringTag]() {
      return tag;
    }
  }
  const { send, warnings } = createBus();
  const view = new View();
  const copy = send(view);
  expect([copy instanceof View, copy.entries, copy.entries === view.entries, warnings]).toEqual([true, [1], false, []]);
});

test('a tree node is shared after plain data of the same layout has become frequent', () => {
  const { send } = createBus();
  for (let count = 0; count < 3000; count++) send({ count });
  const node = createTreeNode();
  expect(send(node)).toBe(node);
});

test('an instance whose nested arrow functions do not use it is copied', () => {
  class Column {
    formats = { upper: (text) => text.toUpperCase() };
  }
  const { send, warnings } = createBus();
  const column = new Column();
  expect(send(column)).not.toBe(column);
  expect(warnings).toEqual([]);
});

test('a class that mixes in all of EventEmitter, as ioredis does, causes a warning', () => {
  class Client {}
  Object.defineProperties(Client.prototype, Object.getOwnPropertyDescriptors(EventEmitter.prototype));
  const { send, warnings } = createBus();
  send(new EventEmitter());
  const earlier = warnings.length;
  send(new Client());
  expect(warnings).toHaveLength(earlier + 1);
});

test("a SharedArrayBuffer is passed by reference, so clone: 'strict' refuses it", () => {
  const memory = new SharedArrayBuffer(4);
  expect(createBus().send(memory)).toBe(memory);
  expect(() => createBus({ clone: 'strict' }).send(memory)).toThrow(/data\.value/);
});

function defineCurrency() {
  return class Currency {
    static known = new Map();
    static of(code) {
      if (!this.known.has(code)) this.known.set(code, new this(code));
      return this.known.get(code);
    }
    constructor(code) {
      this.code = code;
    }
  };
}

test('an instance that its class interns in a static Map keeps its identity, and its holder is copied', () => {
  const Currency = defineCurrency();
  class Price {
    constructor(code) {
      this.currency = Currency.of(code);
    }
  }
  const { send, warnings } = createBus();
  // The second currency is interned after the class was first examined.
  for (const code of ['EUR', 'USD']) {
    const price = new Price(code);
    const copy = send(price);
    expect(copy).not.toBe(price);
    expect(copy.currency).toBe(Currency.of(code));
  }
  expect(warnings).toEqual([expect.stringContaining('data.value.currency (Currency)')]);
  const unlisted = new Currency('EUR');
  expect(send(unlisted)).not.toBe(unlisted);
});

test("a frozen instance in a static array keeps its identity under clone: 'strict'", () => {
  class Role {
    static values = ['reader', 'editor'].map((name) => Object.freeze(new Role(name)));
    constructor(name) {
      this.name = name;
    }
  }
  expect(createBus({ clone: 'strict' }).send(Role.values[1])).toBe(Role.values[1]);
});

test('only the first 1,000 interned instances are searched', () => {
  const Currency = defineCurrency();
  const all = Array.from({ length: 1001 }, (_, code) => Currency.of(code));
  expect(
    createBus()
      .send(all)
      .findIndex((copy, index) => copy !== all[index]),
  ).toBe(1000);
});
