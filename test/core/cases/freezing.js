import { equal, heard, ok } from './kit.js';

export default ({ Rail }) => {
  const frozenBus = () => new Rail({ clone: 'freeze' });
  const attempt = (change) => {
    try {
      change();
    } catch (error) {
      ok(error instanceof TypeError);
    }
  };

  return {
    "listeners and history share one deeply frozen copy, and the emitter's object is untouched"() {
      const rail = frozenBus();
      const seen = [heard(rail, 'a'), heard(rail, 'a')];
      const mine = { user: { tags: ['a'] } };
      rail.emit('a', mine);
      mine.user.tags.push('b');
      const [first, ...others] = [...seen.flat(), rail.getHistory()[0].data];
      ok(others.every((data) => data === first) && [first, first.user, first.user.tags].every(Object.isFrozen));
      equal(first, { user: { tags: ['a'] } });
    },

    'no listener can change the Date, Map, Set, bytes or instance that another sees'() {
      class Point {
        constructor() {
          this.parts = [1];
        }
      }
      const make = () => ({
        at: [new Date(5)],
        map: new Map([['k', { n: 1 }]]),
        set: new Set([1]),
        bytes: new Uint8Array([1]),
        point: new Point(),
      });
      const read = ({ at, map, set, bytes, point }) => [+at[0], [...map], [...set], [...bytes], point.parts];
      const cyclic = make();
      cyclic.self = cyclic;
      for (const value of [make(), cyclic]) {
        const rail = frozenBus();
        rail.on('a', ({ at, map, set, bytes, point }) => {
          attempt(() => Date.prototype.setTime.call(at[0], 0));
          attempt(() => (map.get('k').n = 2));
          attempt(() => Map.prototype.clear.call(map));
          attempt(() => Set.prototype.add.call(set, 2));
          attempt(() => bytes.fill(0));
          attempt(() => point.parts.pop());
        });
        const seen = heard(rail, 'a');
        rail.emit('a', value);
        for (const data of [seen[0], rail.getHistory()[0].data, value]) equal(read(data), read(make()));
        ok(Object.isFrozen(seen[0]) && Object.isFrozen(seen[0].at));
      }
    },

    'a handle is not frozen, nor is what it holds'() {
      const element = { $$typeof: Symbol.for('react.element'), ref: { current: null } };
      const rail = frozenBus();
      const seen = heard(rail, 'a');
      rail.emit('a', { element });
      rail.emit('a', element);
      ok(seen[0].element === element && seen[1] === element && ![element, element.ref].some(Object.isFrozen));
    },

    async 'a reply is a private copy for its caller, and is not frozen'() {
      const rail = frozenBus();
      const stored = { rows: [1] };
      rail.handle('a', () => stored);
      (await rail.request('a')).rows.push(2);
      equal(stored.rows, [1]);
    },
  };
};
