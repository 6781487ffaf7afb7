import { equal, fakeLogger, heard, ok, throws } from './kit.js';

export default ({ Rail }) => {
  function across(value, options) {
    const rail = new Rail(options);
    const seen = [heard(rail, 'a'), heard(rail, 'a')];
    rail.emit('a', { value });
    return [...seen.flat(), rail.getHistory()[0].data].map((data) => data.value);
  }
  const isShared = (value, options) => across(value, options).every((found) => found === value);
  const isCopied = (value, options) => new Set([value, ...across(value, options)]).size === 4;

  class Account {
    constructor(fields) {
      Object.assign(this, { id: 1 }, fields);
    }
    describe() {
      return `${this.id}#main; #fff`;
    }
  }

  return {
    'an instance with hidden state, bound methods or a connection arrives as itself'() {
      const secrets = new WeakMap();
      class InWeakMap {
        constructor() {
          this.id = 1;
          secrets.set(this, { n: 1 });
        }
      }
      class Bound extends Account {
        constructor() {
          super();
          this.describe = this.describe.bind(this);
        }
      }
      class WithClosure extends Account {
        constructor() {
          super();
          this.rename = (id) => (this.id = id);
        }
      }
      const wrapped = (action) => () => action();
      class WithWrapper extends Account {
        constructor() {
          super();
          this.reset = wrapped(() => (this.id = 0));
        }
      }
      class Transaction extends Account {
        commit() {}
        rollback() {}
      }
      class Colour extends Account {}
      Colour.RED = new Colour();
      const repository = new Account({ transaction: new Transaction() });
      for (const handle of [
        new InWeakMap(),
        new Bound(),
        new WithClosure(),
        new WithWrapper(),
        Colour.RED,
        repository,
      ]) {
        ok(isShared(handle), `a shared ${handle.constructor.name}`);
      }
      ok(isCopied(new Colour()));
    },

    'an instance that holds a callback, and data that holds a handle, are copied'() {
      const signal = Promise.resolve();
      for (const value of [new Account(), new Account({ onSave() {} }), { signal }, { subscribe() {} }])
        ok(isCopied(value));
      ok(across({ signal }).every((copy) => copy.signal === signal));
    },

    'share passes further instances by reference, and is not asked about plain data'() {
      const asked = new Set();
      const share = (value) => asked.add(value.constructor) && value instanceof Account;
      for (const clone of [true, 'freeze']) {
        ok(isShared(new Account(), { share, clone }) && isCopied([new Date(), new Map()], { share, clone }));
      }
      equal(
        [...asked].map(({ name }) => name),
        ['Account', 'Date', 'Map'],
      );
      throws(() => new Rail({ share: [Account] }), 'INVALID_OPTION', 'share');
    },

    'share is asked about a plain object that holds a function'() {
      const service = { calls: 0, call() {} };
      ok(isCopied(service) && isShared(service, { share: (value) => value === service }));
    },

    'an object that an instance reaches in two ways stays one object'() {
      class Cart {
        constructor(line) {
          this.lines = [line];
          this.bySku = new Map([[line.sku, line]]);
        }
      }
      for (const clone of [true, 'freeze']) {
        const cart = new Cart({ sku: 'a', quantity: 1 });
        for (const { lines, bySku } of across(cart, { clone })) {
          ok(lines[0] === bySku.get('a') && lines[0] !== cart.lines[0]);
        }
      }
    },

    'the debug log and observers are told what was passed by reference'() {
      const logger = fakeLogger();
      const rail = new Rail({ logger, debug: true, share: (value) => value instanceof Account });
      const told = [];
      rail.observe(({ shared }) => void told.push(shared));
      rail.emit('a', { copied: new Date(), list: [{ owner: new Account() }] });
      rail.emit('b', { copied: new Date() });
      equal(told, [[{ path: 'data.list[0].owner', type: 'Account' }], []]);
      const lines = logger.logs.map(([text]) => text).filter((text) => text.includes('by reference'));
      ok(lines.length === 1 && lines[0].endsWith("'a' passes by reference: data.list[0].owner (Account)"));
    },
  };
};
