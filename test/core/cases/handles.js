import { equal, fakeLogger, heard, ok, rejects, throws } from './kit.js';

export default ({ Rail }) => {
  function across(value, options) {
    const rail = new Rail({ logger: fakeLogger(), ...options });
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

    'share passes further instances by reference, and is not called for plain data'() {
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

    'share is called for a plain object that holds a function'() {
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

    'the first time a class is shared by heuristic, one warning gives the class, the path, the reason and both options'() {
      class Session extends Account {
        commit() {}
        rollback() {}
      }
      for (const clone of [true, 'freeze']) {
        const logger = fakeLogger();
        const rail = new Rail({ logger, clone });
        for (const event of ['a', 'b']) rail.emit(event, { jobs: [{ session: new Session() }] });
        equal(logger.warnings.length, 1);
        for (const part of ["'a'", 'data.jobs[0].session (Session)', 'transaction', "'share'", "'copy'"]) {
          ok(logger.warnings[0].includes(part), `${part} in ${logger.warnings[0]}`);
        }
      }
      const { log, error, logs } = fakeLogger();
      new Rail({ logger: { log, error } }).emit('a', new Session());
      equal(logs.length, 1);
    },

    "functions, the platform's handles, shared instances and the bus's own events cause no warning"() {
      const logger = fakeLogger();
      const rail = new Rail({ logger, share: (value) => value instanceof Rail });
      const platform = [Promise.resolve(), new WeakMap(), [].values(), (function* () {})(), (async function* () {})()];
      rail.emit('a', { done() {}, rail, platform });
      rail.reportError('module', 'a', Object.assign(new Error('failed'), { token: new (class Token {})() }));
      equal(logger.warnings, []);
    },

    'copy overrides the heuristics, share overrides copy, and a Promise keeps working under either'() {
      class Draft extends Account {
        commit() {}
        rollback() {}
      }
      const logger = fakeLogger();
      const copy = (value) => value instanceof Draft;
      for (const clone of [true, 'freeze', 'strict']) {
        ok(isCopied(new Draft(), { copy, clone, logger }));
        ok(isCopied(new Account({ draft: new Draft() }), { copy, clone, logger }));
        ok(isShared(new Draft(), { copy, share: copy, clone, logger }));
      }
      ok(isShared(Promise.resolve(), { copy: () => true, logger }));
      equal(logger.warnings, []);
      throws(() => new Rail({ copy: [Draft] }), 'INVALID_OPTION', 'copy');
    },

    async 'strict refuses a function or handle by its path, before any listener runs'() {
      const rail = new Rail({ clone: 'strict' });
      const seen = heard(rail, 'a');
      const done = () => {};
      const refused = [
        ['data', done],
        ['data.counter.add', { counter: { count: 0, add: done } }],
        ['data.list[1]', { list: [1, done] }],
        ['data.byId[0].wait', { byId: new Map([['k', { wait: Promise.resolve() }]]) }],
        ['data[Symbol(hook)]', { [Symbol('hook')]: done }],
        ['data.onSave', new Account({ onSave: done })],
        ['data.state.run', new Account({ state: Object.freeze({ run: done }) })],
        ['data.bus', { bus: rail }],
      ];
      for (const [path, data] of refused) {
        equal(throws(() => rail.emit('a', data), 'INVALID_PAYLOAD', `${path} (`).path, path);
      }
      equal([seen, rail.getHistory()], [[], []]);

      rail.handle('b', () => ({ done }));
      await rejects(rail.request('b'), 'INVALID_PAYLOAD', 'data.done');
      ok(isCopied(new Account({ at: new Date(), tags: new Set(['a']) }), { clone: 'strict' }));
    },

    async "strict allows what share picks, the bus's own events, and results that go to an adapter"() {
      const done = () => {};
      const wait = Promise.resolve();
      const rail = new Rail({ clone: 'strict', share: (value) => value === done || value === wait });
      const [seen, errors] = [heard(rail, 'a'), heard(rail, 'rail.error')];
      rail.emit('a', { done, wait });
      ok(seen[0].done === done && seen[0].wait === wait);
      rail.reportError('module', 'a', Object.assign(new Error('failed'), { retry() {} }));
      equal(errors.length, 1);
      rail.on('b', () => ({ cancel() {} }));
      equal((await rail.emitAsync('b', {}, { origin: 'adapter' }))[0].error, null);
      ok((await rail.emitAsync('b'))[0].error.includes('data.cancel'));
    },

    'a frozen constant keeps its identity inside an instance, and is one object wherever else the payload has it'() {
      const open = Object.freeze({ label: 'Open', next: Object.freeze(['done']) });
      const card = new Account({ steps: [{ state: open }] });
      for (const clone of [true, 'freeze', 'strict']) {
        for (const value of [
          { card, open },
          { open, card },
        ]) {
          for (const copy of across(value, { clone })) {
            ok(copy.card !== card && copy.card.steps[0].state === open && copy.open === open);
          }
        }
      }
      ok(across(open).every((copy) => copy !== open && !Object.isFrozen(copy)));
      const partlyFrozen = new Account({ options: Object.freeze({ list: [] }) });
      ok(across(partlyFrozen).every((copy) => copy.options.list !== partlyFrozen.options.list));
    },

    'an instance that leads to many functions is shared, and the data that holds it is copied'() {
      const rules = Object.fromEntries(Object.getOwnPropertyNames(Math).map((name) => [name, Math[name]]));
      class Form extends Account {}
      const form = new Form({ schema: new Account({ rules }), values: [] });
      ok(isCopied(form) && across(form).every((copy) => copy.schema === form.schema));
      const rows = Array.from({ length: 50 }, (_, id) => ({ id, select: () => id }));
      ok(isCopied(new Account({ rows })));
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
