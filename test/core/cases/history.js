import { equal, heard, names } from './kit.js';

const dataOf = (entries) => entries.map(({ data }) => data);

export default ({ Rail }) => ({
  'history keeps the latest events, and is read oldest first by limit and pattern'() {
    const rail = new Rail({ history: 3 });
    for (let n = 1; n <= 5; n++) rail.emit(n % 2 ? 'odd' : 'even', n);
    equal(dataOf(rail.getHistory()), [3, 4, 5]);
    equal(dataOf(rail.getHistory(2)), [4, 5]);
    equal(dataOf(rail.getHistory(Infinity, 'odd')), [3, 5]);
    equal([rail.getHistory(0), rail.getStats().eventsEmitted], [[], 5]);
  },

  'a reused history slot keeps nothing of its previous entry'() {
    const rail = new Rail({ history: 1 });
    for (const data of [{ list: [1, 2, 3] }, { a: 1 }, 'text', [[]], { error: new Error('x') }, { b: [] }]) {
      rail.emit('a', data);
      equal(dataOf(rail.getHistory()), [data]);
    }
  },

  'history 0 keeps nothing'() {
    const rail = new Rail({ history: 0 });
    rail.emit('a');
    equal([rail.getHistory(), heard(rail, 'a', names, { replay: 5 })], [[], []]);
  },

  'neither the emitter, a listener nor a reader can change history'() {
    for (const extra of [null, new Map()]) {
      const rail = new Rail();
      const mine = { list: [1], extra };
      rail.on('a', (data) => data.list.push('listener'));
      rail.emit('a', mine);
      mine.list.push('emitter');
      const [entry] = rail.getHistory();
      entry.data.list.push('reader');
      entry.event = 'changed';
      rail.on('a', (data) => data.list.push('replay'), { replay: 1 });
      equal(
        rail.getHistory().map(({ event, data }) => [event, data.list]),
        [['a', [1]]],
      );
    }
  },

  'replay hands a new listener the last matches first'() {
    const rail = new Rail();
    for (const event of ['n.1', 'n.2', 'other', 'n.3']) rail.emit(event);
    const seen = heard(rail, 'n.{n}', (data, meta) => meta.params.n, { replay: 2 });
    const first = heard(rail, 'n.*', names, { replay: 2, once: true });
    rail.emit('n.4');
    equal([seen, first], [['2', '3', '4'], ['n.2']]);
  },

  'history drops its oldest entries to stay within historyBytes, and always holds the newest'() {
    for (const clone of [true, false, 'freeze', (value) => ({ ...value })]) {
      const rail = new Rail({ historyBytes: 35_000, clone });
      const kept = () => rail.getHistory(100).map(({ data }) => data.n);
      for (let n = 0; n < 6; n++) rail.emit('a', { n, text: 'x'.repeat(10_000) });
      equal(kept(), [3, 4, 5]);
      rail.emit('a', { n: 6, bytes: new Uint8Array(100_000) });
      equal(kept(), [6]);
      for (let n = 7; n < 10; n++) rail.emit('a', { n });
      equal(kept(), [7, 8, 9]);
    }
  },

  'history holds 16 MiB, unless only its length is given'() {
    const text = 'x'.repeat(2 ** 20);
    const held = [{}, { history: 30 }, { history: 30, historyBytes: 0 }].map((options) => {
      const rail = new Rail(options);
      for (let count = 0; count < 40; count++) rail.emit('a', text);
      return rail.getHistory(100).length;
    });
    equal(held, [15, 30, 1]);
  },

  'history stays in order while large and small events make it shrink and grow'() {
    const rail = new Rail({ history: 1e9, historyBytes: 20_000 });
    for (let n = 0; n < 400; n++) {
      rail.emit('a', { n, text: n < 50 || n % 170 === 0 ? 'x'.repeat(6000) : '' });
      const kept = rail.getHistory(Infinity).map(({ data }) => data.n);
      equal(
        kept,
        kept.map((_, index) => n + 1 - kept.length + index),
      );
    }
    equal(rail.getHistory(Infinity).length > 50, true);
  },
});
