import { equal, fakeLogger, heard, ok, raise, rejects, throws } from './kit.js';

const noop = () => {};

export default ({ Rail, RailError, matcher }) => ({
  async 'a name that is not a string is refused'() {
    const rail = new Rail();
    const seen = heard(rail, '*');
    for (const name of [undefined, null, 7, Symbol('s'), {}, Object.create(null), ['a']]) {
      ok(throws(() => rail.emit(name), 'INVALID_NAME', 'Event name must be a string') instanceof RailError);
      for (const method of ['on', 'once', 'off', 'handle', 'use'])
        throws(() => rail[method](name, noop), 'INVALID_NAME');
      throws(() => rail.events(name), 'INVALID_NAME');
      for (const method of ['emitAsync', 'request', 'waitFor']) await rejects(rail[method](name), 'INVALID_NAME');
    }
    equal([seen.length, rail.emit('a')], [0, 1]);
  },

  async 'a malformed pattern throws an error that quotes it'() {
    const rail = new Rail();
    for (const pattern of ['a*', 'a.***', 'a.{}', '{id', 'a.b}', 'x{id}', '{a}.{a}', 'a..*', '*.']) {
      for (const method of ['on', 'handle', 'use'])
        throws(() => rail[method](pattern, noop), 'INVALID_PATTERN', `'${pattern}'`);
      throws(() => matcher(['fine', pattern]), 'INVALID_PATTERN');
      throws(() => rail.getHistory(1, pattern), 'INVALID_PATTERN');
      await rejects(rail.waitFor(pattern), 'INVALID_PATTERN');
    }
    equal(rail.getEvents(), {});
  },

  'a bad option throws an error that names it'() {
    const rail = new Rail();
    const refuses = (action, options) => {
      for (const [key, value] of options) throws(() => action({ [key]: value }), 'INVALID_OPTION', `'${key}'`);
    };
    refuses(
      (options) => new Rail(options),
      [
        ['name', 1],
        ['debug', 'yes'],
        ['clone', 'deep'],
        ['history', -1],
        ['history', 1.5],
        ['history', Infinity],
        ['logger', {}],
      ],
    );
    refuses(
      (options) => rail.on('a', noop, options),
      [
        ['priority', NaN],
        ['priority', '1'],
        ['replay', -1],
        ['signal', {}],
        ['module', 1],
        ['once', 1],
        ['priorty', 1],
        ['constructor', 1],
      ],
    );
    refuses((options) => rail.events('a', options), [['limit', -1]]);
    refuses(({ requires }) => rail.attach({ name: 'm', requires }), [['requires', 'db']]);
    refuses(({ context }) => rail.emit('a', {}, context), [['context', 'text']]);
    refuses(({ limit }) => rail.getHistory(limit), [['limit', -1]]);
    refuses(({ clone }) => rail.setClone(clone), [['clone', 'off']]);
    throws(() => new Rail('shop'), 'INVALID_OPTION', 'Options must be an object');
    throws(() => rail.on('a', noop, 5), 'INVALID_OPTION', 'Options must be an object');
    equal([rail.getEvents(), rail.getModules(), rail.getHistory()], [{}, [], []]);
  },

  'an unknown option of the constructor causes one warning'() {
    const logger = fakeLogger();
    new Rail({ logger, histroy: 0, colour: 'red' }).emit('a');
    new Rail({ logger, history: 0 });
    equal(logger.warnings.length, 1);
    ok(logger.warnings[0].includes("'histroy', 'colour'"));
  },

  async 'a bad timeout is refused before any listener runs'() {
    const rail = new Rail();
    const seen = heard(rail, 'a');
    for (const timeout of [-1, NaN, '5', 2 ** 31, 5n]) {
      await rejects(rail.waitFor('a', timeout), 'INVALID_OPTION', "'timeout'");
      await rejects(rail.request('a', {}, { timeout }), 'INVALID_OPTION', "'timeout'");
    }
    equal([seen, rail.getStats().totalListeners], [[], 1]);
  },

  async 'a second responder is refused, and the first stays'() {
    const rail = new Rail();
    for (const pattern of ['a', 'b.*']) {
      rail.handle(pattern, () => 'first', 'owner');
      throws(
        () => rail.handle(pattern, noop),
        'DUPLICATE_RESPONDER',
        `'${pattern}' already has a responder, in 'owner'`,
      );
    }
    equal(await rail.request('a'), 'first');
  },

  async 'a payload whose getter throws is refused before any listener runs'() {
    const rail = new Rail();
    const seen = heard(rail, 'a');
    const cause = new Error('not loaded');
    const payload = { user: Object.defineProperty({}, 'roles', { enumerable: true, get: () => raise(cause) }) };
    ok(throws(() => rail.emit('a', payload), 'INVALID_PAYLOAD', "'a': not loaded").cause === cause);
    await rejects(rail.emitAsync('a', payload), 'INVALID_PAYLOAD');
    await rejects(rail.request('a', payload), 'INVALID_PAYLOAD');
    equal([seen.length, rail.getHistory(), rail.emit('a')], [0, [], 1]);
  },
});
