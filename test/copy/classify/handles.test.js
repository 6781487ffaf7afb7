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
