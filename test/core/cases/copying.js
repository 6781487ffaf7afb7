import { equal, fakeLogger, heard, ok } from './kit.js';

export default ({ Rail }) => {
  /** Checks the first listener's copy, the last one's and history's: each is made in another way. */
  function eachCopy(value, check) {
    const rail = new Rail({ logger: fakeLogger() });
    const copies = [heard(rail, 'a'), heard(rail, 'a')];
    rail.emit('a', value);
    const all = [...copies.flat(), rail.getHistory()[0].data];
    equal(new Set([value, ...all]).size, 4);
    all.forEach(check);
  }

  return {
    'a listener empties data.tags: the next listener, the emitter and history still see the list'() {
      for (const history of [0, 10]) {
        const rail = new Rail({ history });
        const mine = { tags: ['a', 'b'] };
        rail.on('a', (data) => (data.tags.length = 0));
        rail.on('a', () => mine.tags.push('changed by the emitter'));
        const seen = heard(rail, 'a');
        rail.emit('a', mine);
        equal([seen, mine.tags.length], [[{ tags: ['a', 'b'] }], 3]);
        equal(
          rail.getHistory().map(({ data }) => data),
          history ? seen : [],
        );
      }
    },

    'an order whose items point back at it keeps its cycles'() {
      const order = { items: [] };
      order.items.push({ order }, { order });
      order.first = order.items[0];
      eachCopy(order, (copy) => ok(copy.items.every((item) => item.order === copy) && copy.first === copy.items[0]));
    },

    async 'an object that is reached twice, or is under a symbol key, is one private object in every kind of copy'() {
      const key = Symbol('key');
      const create = (count) => {
        const items = Array.from({ length: count }, (_, id) => ({ id, at: new Date(id) }));
        const last = items[count - 1];
        return { first: items[0], items, last, at: last.at, [key]: { last } };
      };
      for (const clone of [true, 'strict', 'freeze']) {
        for (const value of [create(2), create(100)]) {
          const rail = new Rail({ clone });
          const seen = [heard(rail, 'a'), heard(rail, 'a')];
          rail.handle('a', () => value);
          const reply = await rail.request('a', value);
          const copies = [...seen.flat(), rail.getHistory()[0].data, reply];
          for (const { first, items, last, at, [key]: hidden } of copies) {
            ok(first === items[0] && last === items[items.length - 1] && at === last.at && hidden.last === last);
            ok(last !== value.last && hidden !== value[key]);
          }
          equal(new Set(copies.map(({ at }) => at)).size, 4);
          equal(Object.isFrozen(copies[0][key]), clone === 'freeze');
        }
      }
    },

    'a RegExp keeps its lastIndex, a match its groups, and an array its named properties'() {
      const pattern = /(?<year>\d{4})/g;
      const match = pattern.exec('in 2030');
      eachCopy(pattern, (copy) => equal(copy.lastIndex, 7));
      eachCopy(match, (copy) => {
        equal(
          [copy.index, copy.input, copy.groups, copy.groups !== match.groups],
          [3, 'in 2030', { year: '2030' }, true],
        );
      });
      const key = Symbol('key');
      for (const length of [0, 3, 1000]) {
        const rows = Object.assign(new Array(length).fill(1), { page: { total: 9 } });
        eachCopy(rows, (copy) => ok(copy.length === length && copy.page.total === 9 && copy.page !== rows.page));
        eachCopy(Object.assign(new Array(length).fill(1), { [key]: [2] }), (copy) => equal(copy[key], [2]));
        delete rows[1];
        eachCopy(rows, (copy) => ok(!(1 in copy) && copy.page.total === 9));
      }
      class Samples extends Float32Array {}
      eachCopy(Object.assign(new Samples([1]), { rate: 8 }), (copy) => equal([copy[0], copy.rate], [1, 8]));
    },

    'an array is copied without calling its own methods'() {
      for (const length of [2, 1000]) {
        for (const key of ['slice', 'includes', 'concat', 'constructor']) {
          const first = { id: 1 };
          const rows = () => new Array(length).fill(first);
          const hidden = Object.freeze(Object.defineProperty(rows(), key, { value: () => hidden }));
          eachCopy(hidden, (copy) => ok(copy.push(0) === length + 1 && copy[0].id === 1 && copy[0] !== first));
          const named = Object.assign(rows(), { [key]: 'text' });
          eachCopy(named, (copy) => equal([copy.length, copy[0].id, copy[key]], [length, 1, 'text']));
        }
      }
    },

    'an array without a prototype stays an array'() {
      eachCopy(Object.setPrototypeOf([{ id: 1 }], null), (copy) =>
        equal([Array.isArray(copy), Object.getPrototypeOf(copy), copy.length, copy[0].id], [true, null, 1, 1]),
      );
    },

    'bytes are copied, with or without Buffer'() {
      const whole = new Uint8Array([9, 1, 2, 3, 9]);
      const views = [whole.subarray(1, 4), new DataView(whole.buffer, 1, 3), whole.buffer.slice(1, 4)];
      if (globalThis.Buffer) views.push(Buffer.from([1, 2, 3]));
      for (const view of views) {
        eachCopy(view, (copy) => {
          ok(copy.constructor === view.constructor);
          equal([...new Uint8Array(copy.buffer ?? copy)], [1, 2, 3]);
        });
      }
      eachCopy(new BigInt64Array([-1n]), (copy) => ok(copy[0] === -1n));
    },

    'an error keeps its class, message, stack, code and cause'() {
      class HttpError extends TypeError {}
      const error = Object.assign(new HttpError('gone'), { code: 410 });
      Object.defineProperty(error, 'cause', { value: new Error('root'), configurable: true, writable: true });
      eachCopy(error, (copy) => {
        ok(copy instanceof HttpError && copy.cause instanceof Error && copy.cause !== error.cause);
        equal([copy.message, copy.stack, copy.code, copy.cause.message], ['gone', error.stack, 410, 'root']);
        equal(Object.keys(copy), Object.keys(error));
      });
    },

    'Date, RegExp, URL and URLSearchParams are copies of the same type'() {
      const values = [
        new Date(5),
        new Date(NaN),
        /a+/gi,
        new URL('https://example.com/a?b=1#c'),
        new URLSearchParams('a=1&a=2'),
      ];
      for (const value of values)
        eachCopy(value, (copy) => ok(copy instanceof value.constructor && `${copy}` === `${value}`));
    },

    'Map and Set are copied with their keys, and a subclass keeps its class and fields'() {
      class Registry extends Map {}
      const key = { id: 1 };
      const map = Object.assign(new Registry([[key, new Set([key])]]), { label: ['x'] });
      map.set('self', map);
      eachCopy(map, (copy) => {
        const [[copiedKey, set]] = copy;
        ok(
          copy instanceof Registry &&
            copiedKey !== key &&
            !set.has(key) &&
            copy.get('self') === copy &&
            copy.label !== map.label,
        );
        equal([copiedKey, [...set], copy.label], [key, [key], ['x']]);
      });
    },

    'a null prototype stays, and an own __proto__ key stays data'() {
      const value = JSON.parse('{ "__proto__": { "admin": true }, "constructor": 1 }');
      eachCopy(value, (copy) => {
        ok(Object.getPrototypeOf(copy) === Object.prototype && !copy.admin && copy.__proto__ !== value.__proto__);
        equal(copy, value);
      });
      eachCopy(Object.assign(Object.create(null), { a: 1 }), (copy) =>
        equal([Object.getPrototypeOf(copy), copy], [null, { a: 1 }]),
      );
    },

    'a getter is read once, also in cyclic data, and arrives as a value'() {
      let reads = 0;
      const value = Object.defineProperty({}, 'total', { enumerable: true, get: () => ++reads });
      eachCopy(value, (copy) => equal(Object.getOwnPropertyDescriptor(copy, 'total').value, 1));
      value.self = value;
      eachCopy(value, (copy) => equal(copy.total, 2));
    },

    'data behind a Proxy is copied'() {
      eachCopy(new Proxy({ list: new Proxy([{ n: 1 }], {}) }, {}), (copy) => equal(copy, { list: [{ n: 1 }] }));
    },

    'enumerable symbol keys are kept, so a filter never becomes an empty one'() {
      const or = Symbol('or');
      const where = Object.defineProperty({ [or]: [{ id: 1 }] }, Symbol('hidden'), { value: 1 });
      for (const filter of [where, Object.assign(Object.create(null), where)]) {
        eachCopy({ where: filter }, (copy) =>
          equal([Reflect.ownKeys(copy.where), copy.where[or]], [[or], [{ id: 1 }]]),
        );
      }
    },

    'holes stay holes, even billions of them'() {
      for (const last of [2, 4_000_000_000]) {
        const list = Object.assign([], { 0: undefined, [last]: { n: 1 } });
        eachCopy(list, (copy) =>
          equal([copy.length, Object.keys(copy), copy[last]], [last + 1, ['0', `${last}`], { n: 1 }]),
        );
      }
    },

    'a class instance is copied onto its prototype, or by its rail.copy method'() {
      class Money {
        constructor(cents) {
          this.parts = { cents };
        }
      }
      eachCopy(new Money(5), (copy) => ok(copy instanceof Money && copy.parts.cents === 5));
      const counter = (n) => ({ read: () => n, [Symbol.for('rail.copy')]: () => counter(n) });
      eachCopy({ counter: counter(3) }, (copy) =>
        ok(copy.counter.read() === 3 && copy.counter[Symbol.for('rail.copy')]),
      );
    },

    'a value that cannot be copied arrives as the same reference'() {
      class OnlyPrivate {}
      const live = [
        () => {},
        Promise.resolve(),
        new WeakMap(),
        new WeakSet(),
        new Rail(),
        new OnlyPrivate(),
        (function* () {})(),
      ];
      if (globalThis.AbortController)
        live.push(new AbortController().signal, new ReadableStream(), new WritableStream(), new EventTarget());
      if (globalThis.document) live.push(document.body, window);
      eachCopy(live, (copy) =>
        equal(
          copy.map((value, index) => value === live[index]),
          live.map(() => true),
        ),
      );
    },

    'other platform objects are copied with structuredClone if it exists, and otherwise passed by reference'() {
      const boxed = [Object(1), Object('ab')];
      eachCopy(boxed, (copy) => equal([copy[0] + 1, copy[0] !== boxed[0]], [2, !!globalThis.structuredClone]));
      if (globalThis.structuredClone) eachCopy(boxed[1], (copy) => equal(`${copy}`, 'ab'));
      if (globalThis.DOMException) {
        eachCopy(new DOMException('late', 'TimeoutError'), (copy) =>
          equal([copy.name, copy.message], ['TimeoutError', 'late']),
        );
      }
      if (globalThis.document && globalThis.structuredClone) {
        eachCopy(new ImageData(new Uint8ClampedArray([1, 2, 3, 255]), 1), (copy) => {
          const canvas = document.createElement('canvas').getContext('2d');
          copy.data[0] = 7;
          canvas.putImageData(copy, 0, 0);
          equal([...canvas.getImageData(0, 0, 1, 1).data], [7, 2, 3, 255]);
        });
      }
    },

    'a payload nested 100,000 deep is copied'() {
      let value = { end: true };
      for (let level = 0; level < 100_000; level++) value = level % 2 ? { next: value } : [value];
      eachCopy(value, (copy) => {
        let depth = 0;
        for (; !copy.end; depth++) copy = copy.next ?? copy[0];
        equal(depth, 100_000);
      });
    },

    'data with many shared references is copied without exponential growth, whether deep or wide'() {
      for (const [levels, width] of [
        [60, 2],
        [30, 2],
        [5, 1000],
      ]) {
        const leaf = { bytes: new Uint8Array(1_000_000) };
        let value = leaf;
        for (let level = 0; level < levels; level++)
          value = width === 2 ? { a: value, b: value } : new Array(width).fill(value);
        eachCopy(value, (copy) => {
          for (let level = 0; level < levels; level++) copy = copy.b ?? copy[width - 1];
          ok(copy !== leaf && copy.bytes.length === 1_000_000);
        });
      }
    },

    'clone can be false or a function, and can be changed later'() {
      const rail = new Rail({ clone: false });
      const seen = heard(rail, 'a');
      const mine = { at: new Date(0) };
      rail.emit('a', mine);
      rail.setClone((value) => JSON.parse(JSON.stringify(value)));
      rail.emit('a', mine);
      rail.setClone(globalThis.structuredClone ?? true);
      rail.emit('a', mine);
      ok(seen[0] === mine && typeof seen[1].at === 'string' && seen[2].at instanceof Date && seen[2].at !== mine.at);
    },

    'unusual keys are still copied as data once a shape has a specialized copier'() {
      const keys = [
        '"',
        "'",
        '`${1}`',
        '\\',
        '\n',
        '\u2028',
        '\u2029',
        '__proto__',
        'constructor',
        '*/',
        '"]; throw 1; //',
        '',
        '7',
        '\ud800',
      ];
      const inner = Object.fromEntries(keys.map((key) => [key, key]));
      const value = Object.fromEntries(keys.map((key, index) => [key, index % 2 ? inner : [inner]]));
      const rail = new Rail();
      for (let count = 0; count < 1500; count++) rail.emit('warm', value);
      const copies = [heard(rail, 'a'), heard(rail, 'a')];
      rail.emit('a', value);
      for (const copy of [...copies.flat(), rail.getHistory(1)[0].data]) {
        ok(Object.getPrototypeOf(copy) === Object.prototype);
        equal(JSON.stringify(copy), JSON.stringify(value));
      }
    },
  };
};
