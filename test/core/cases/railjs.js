/** What programs written for RailJS 0.1 rely on. */
import { equal, fakeLogger, heard, ok, raise, rejects, throws } from './kit.js';

const noop = () => {};

export default (api) => {
  const { Rail } = api;
  return {
    'Rail is the default export too, and its settings are writable fields'() {
      const rail = new api.default();
      equal([api.default === Rail, { ...rail }], [true, { name: 'rail-app', debug: false, clone: true }]);
      const seen = heard(rail, 'a');
      const mine = {};
      Object.assign(rail, { name: 'renamed', clone: false });
      rail.emit('a', mine);
      ok(seen[0] === mine && rail.getStats().name === 'renamed');
    },

    "a subclass sees every emit, the bus's own too, and may add options and fields"() {
      class Spy extends Rail {
        constructor(options) {
          super(options);
          Object.assign(this, { seen: [], listeners: 1, modules: 2, bus: 3, history: 4 });
        }
        emit(event, data) {
          this.seen.push(event);
          return super.emit(event, data);
        }
      }
      const rail = new Spy({ logger: fakeLogger(), colour: 'red' });
      rail.attach({ name: 'm', connect: (bus) => bus.on('a', () => (bus.emit('b'), raise('boom'))) });
      rail.emit('a');
      rail.detach('m');
      equal(rail.seen, ['rail.module.attached', 'a', 'b', 'rail.error', 'rail.module.detached']);
    },

    'data defaults to {}, and null and primitives pass'() {
      const rail = new Rail();
      const seen = heard(rail, 'a');
      for (const data of [undefined, null, 0, '', false]) rail.emit('a', data);
      equal(seen, [{}, null, 0, '', false]);
    },

    'one function may subscribe twice, and each subscription has its own remover'() {
      const rail = new Rail();
      const remove = rail.on('a', noop);
      rail.on('a', noop, 'm');
      equal(rail.getEvents(), { a: ['anonymous', 'm'] });
      remove();
      remove();
      equal(rail.getEvents(), { a: ['m'] });
    },

    async 'the messages of its errors stay'() {
      const rail = new Rail().attach({ name: 'x' });
      const messages = [
        throws(() => rail.on('a', 'nope'), 'INVALID_LISTENER'),
        throws(() => rail.attach(null), 'INVALID_MODULE'),
        throws(() => rail.attach({}), 'INVALID_MODULE'),
        throws(() => rail.attach({ name: 'x' }), 'DUPLICATE_MODULE'),
        await rejects(rail.waitFor('x', 1), 'TIMEOUT'),
      ].map(({ message }) => message);
      equal(messages, [
        'Callback must be a function',
        'Module must be an object',
        'Module must have a name property',
        "Module 'x' is already attached",
        "Timeout waiting for event 'x'",
      ]);
    },

    'connect and disconnect are called as methods, and a failing disconnect is only reported'() {
      const rail = new Rail();
      const seen = heard(rail, 'rail.**', (data, meta) => [meta.event, data.moduleName ?? data.error]);
      const module = {
        name: 'm',
        connect(bus) {
          this.bus = bus;
          bus.on('a', noop, this.name);
        },
        disconnect(bus) {
          raise(`${this.name} has ${bus.emit('a')} listeners`);
        },
      };
      ok(rail.attach(module) === rail && module.bus === rail);
      equal([rail.detach('m'), rail.detach('m')], [true, false]);
      equal(seen, [
        ['rail.module.attached', 'm'],
        ['rail.error', 'm has 0 listeners'],
        ['rail.module.detached', 'm'],
      ]);
    },

    "stats and history count unheard events and the bus's own, until clearHistory"() {
      const rail = new Rail({ name: 'shop' }).attach({ name: 'b' }).attach({ name: 'a' });
      for (const event of ['x', 'x', 'y']) rail.on(event, noop);
      for (let n = 0; n < 10; n++) rail.emit('unheard');
      equal(rail.getStats(), { name: 'shop', modules: 2, events: 2, totalListeners: 3, eventsEmitted: 12 });
      equal([rail.getModules(), rail.getHistory().length], [['b', 'a'], 10]);
      ok(Math.abs(rail.getHistory()[0].timestamp - Date.now()) < 60_000);
      rail.clearHistory();
      equal([rail.getHistory(), rail.getStats().eventsEmitted], [[], 0]);
    },

    'debug logs attaches, subscriptions, emits, who handles them, unheard events and detaches'() {
      const logger = fakeLogger();
      const rail = new Rail({ name: 'shop', debug: true, logger });
      rail.attach({ name: 'm', connect: () => rail.on('a', (data) => (data.n = 'changed')) });
      rail.emit('a', { n: 1 });
      rail.detach('m');
      rail.setDebug(false);
      rail.emit('silent');
      equal(logger.logs, [
        ["[shop] 'm' listens to 'a'"],
        ["[shop] attached 'm'"],
        ["[shop] emit 'rail.module.attached' (no listeners)", { moduleName: 'm' }],
        ["[shop] emit 'a'", { n: 1 }],
        ["[shop] 'm' handles 'a'"],
        ["[shop] detached 'm'"],
        ["[shop] emit 'rail.module.detached' (no listeners)", { moduleName: 'm' }],
      ]);
    },

    '_deepClone gives a copy'() {
      const value = { list: [new Date(5)] };
      const copy = new Rail({ clone: false })._deepClone(value);
      equal([copy.list === value.list, +copy.list[0]], [false, 5]);
    },

    'unsubscribing says whether it removed anything, and an id in place of the listener is an error'() {
      const rail = new Rail();
      const stop = rail.on('a', noop);
      throws(() => rail.off('a', 1), 'INVALID_LISTENER');
      equal([stop(), stop()], [true, false]);
    },
  };
};
