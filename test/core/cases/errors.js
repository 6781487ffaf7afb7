import { equal, fakeLogger, heard, ok, raise, tick } from './kit.js';

export default ({ Rail }) => ({
  'a listener that throws affects no other, and becomes rail.error'() {
    const logger = fakeLogger();
    const rail = new Rail({ logger });
    const errors = heard(rail, 'rail.error');
    rail.on('a', () => raise(new RangeError('boom')), 'bad');
    const seen = heard(rail, 'a');
    equal([rail.emit('a', 1), seen, logger.errors], [1, [1], []]);
    const [{ cause, timestamp, ...rest }] = errors;
    equal(rest, { module: 'bad', event: 'a', error: 'boom' });
    ok(cause instanceof RangeError && Math.abs(Date.now() - timestamp) < 60_000);
  },

  async 'a rejection under emit or emitAsync becomes rail.error'() {
    const rail = new Rail();
    const errors = heard(rail, 'rail.error', ({ error }) => error);
    rail.on('a', async (text) => raise(new Error(text)));
    rail.emit('a', 'under emit');
    await rail.emitAsync('a', 'under emitAsync');
    await tick();
    equal(errors.sort(), ['under emit', 'under emitAsync']);
  },

  'any thrown value is caught, even one that cannot be printed or copied'() {
    const logger = fakeLogger();
    const rail = new Rail({ logger });
    const errors = heard(rail, 'rail.error', ({ error }) => error);
    const hostile = Object.defineProperty({}, 'message', { enumerable: true, get: () => raise(new Error('no')) });
    for (const value of [null, undefined, 'text', Object.create(null), hostile]) rail.on('a', () => raise(value));
    equal(rail.emit('a'), 0);
    equal(errors, ['null', 'undefined', 'text', 'object']);
    ok(logger.errors.length === 1 && logger.errors[0][1] === hostile);
  },

  'an error that nobody listens to is logged'() {
    const logger = fakeLogger();
    const rail = new Rail({ name: 'shop', logger });
    rail.on('*', () => raise('boom'), 'bad');
    rail.emit('100%d');
    rail.reportError('adapter', 'late', 'lost');
    equal(logger.errors, [
      ["[shop] 'bad' failed on '100%%d':", 'boom'],
      ["[shop] 'adapter' failed on 'late':", 'lost'],
    ]);
  },

  async 'a failure in a rail.error listener, or one that such a listener causes, is only logged'() {
    const logger = fakeLogger();
    const rail = new Rail({ logger });
    const errors = heard(rail, 'rail.error');
    rail.on('rail.error', () => raise('sync'));
    rail.on('rail.error', async () => raise('async'));
    rail.on('rail.error', () => rail.emit('alert'));
    rail.on('alert', async () => raise('set off'));
    rail.on('a', () => raise('first'));
    rail.emit('a');
    await tick();
    equal([errors.length, logger.errors.map(([, cause]) => cause)], [1, ['sync', 'async', 'set off']]);
  },

  'a failing observer or dispose method does not affect delivery'() {
    const logger = fakeLogger();
    const rail = new Rail({ logger });
    const stop = rail.observe(() => raise('observer'));
    const unsubscribe = rail.on(
      'a',
      Object.assign(() => {}, { [Symbol.for('rail.dispose')]: () => raise('dispose') }),
    );
    equal(rail.emit('a'), 1);
    stop();
    unsubscribe();
    equal(
      logger.errors.map(([, cause]) => cause),
      ['observer', 'observer', 'dispose'],
    );
  },

  'an emit loop that branches ends with one error that names its events'() {
    const rail = new Rail();
    const errors = heard(rail, 'rail.error');
    rail.on('start', () => rail.emit('ping'));
    rail.on('ping', () => rail.emit('pong') + rail.emit('pong'));
    rail.on('pong', () => rail.emit('ping') + rail.emitAsync('ping'));
    rail.emit('start');
    equal(
      errors.map(({ event, cause }) => [event, cause.code]),
      [['start', 'EMIT_LOOP']],
    );
    ok(/ping -> pong|pong -> ping/.test(errors[0].error));
    rail.on('after', () => {});
    equal(rail.emit('after'), 1);
  },

  'emits may nest 500 deep, also through middleware'() {
    const rail = new Rail();
    const errors = heard(rail, 'rail.error');
    let deepest = 0;
    rail.use((message, next) => next());
    rail.on('down', ({ level, floor }) => (deepest = level) < floor && rail.emit('down', { level: level + 1, floor }));
    rail.emit('down', { level: 1, floor: 500 });
    equal([deepest, errors.length], [500, 0]);
    rail.emit('down', { level: 1, floor: 501 });
    equal([deepest, errors.length], [500, 1]);
  },

  'an emit loop that rail.error itself starts is logged once'() {
    const logger = fakeLogger();
    const rail = new Rail({ logger });
    rail.on('rail.error', () => rail.emit('loop'));
    rail.on('loop', () => rail.emit('loop'));
    rail.emit('loop');
    equal(
      logger.errors.map(([, cause]) => cause.code),
      ['EMIT_LOOP'],
    );
  },
});
