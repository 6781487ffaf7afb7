import { equal, heard, names } from './kit.js';

const dataOf = (entries) => entries.map(({ data }) => data);

export default ({ Rail }) => ({
  'it is a ring, read oldest first, by limit and pattern'() {
    const rail = new Rail({ history: 3 });
    for (let n = 1; n <= 5; n++) rail.emit(n % 2 ? 'odd' : 'even', n);
    equal(dataOf(rail.getHistory()), [3, 4, 5]);
    equal(dataOf(rail.getHistory(2)), [4, 5]);
    equal(dataOf(rail.getHistory(Infinity, 'odd')), [3, 5]);
    equal([rail.getHistory(0), rail.getStats().eventsEmitted], [[], 5]);
  },

  'a slot that is reused shows nothing of what it held'() {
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

  'neither the emitter, a listener nor a reader can change it'() {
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
});
