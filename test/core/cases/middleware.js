import { equal, failureOf, heard, raise, rejects, tick } from './kit.js';

export default ({ Rail }) => ({
  async 'middleware runs in onion order around emit, emitAsync and request'() {
    const rail = new Rail();
    const order = [];
    for (const name of ['outer', 'inner']) {
      rail.use((message, next) => {
        order.push(`${name} ${message.meta.kind}`);
        next();
        order.push(`/${name}`);
      });
    }
    rail.on('a', () => order.push('listener') && 'heard', 'm');
    rail.handle('a', () => 'reply');
    equal(rail.emit('a'), 1);
    equal(order, ['outer emit', 'inner emit', 'listener', '/inner', '/outer']);
    equal(await rail.emitAsync('a'), [{ module: 'm', result: 'heard', error: null }]);
    equal(await rail.request('a'), 'reply');
    equal([order[5], order[10]], ['outer emitAsync', 'outer request']);
  },

  "middleware may change or replace the data, but never the emitter's object, nor history afterwards"() {
    const rail = new Rail();
    const mine = { list: [1] };
    let kept;
    rail.use('a.*', (message, next) => {
      message.data.list.push(2);
      message.data = kept = { ...message.data, stamped: true };
      next();
    });
    const seen = heard(rail, '**');
    rail.emit('a.b', mine);
    rail.emit('other', mine);
    kept.list.push(3);
    equal(seen, [{ list: [1, 2], stamped: true }, { list: [1] }]);
    equal(
      rail.getHistory().map(({ data }) => data),
      seen,
    );
  },

  async 'middleware may drop events, until it is removed'() {
    const rail = new Rail();
    const remove = rail.use(() => {});
    const seen = heard(rail, 'a');
    equal([rail.emit('a'), await rail.emitAsync('a'), rail.getHistory()], [0, [], []]);
    await rejects(rail.request('a', {}, { timeout: 1 }), 'TIMEOUT');
    remove();
    equal([rail.emit('a', 1), seen], [1, [1]]);
  },

  async 'middleware may call next later, with the data as it was at the emit'() {
    const rail = new Rail();
    const mine = { n: 1 };
    rail.use((message, next) => setTimeout(next));
    rail.handle('b', ({ n }) => n);
    const arrived = rail.waitFor('a');
    equal(rail.emit('a', mine), 0);
    const reply = rail.request('b', mine);
    mine.n = 2;
    equal([await arrived, await reply], [{ n: 1 }, 1]);
  },

  async 'an error that middleware throws reaches the emitter'() {
    const rail = new Rail();
    const seen = heard(rail, 'a');
    rail.use(() => raise('refused'));
    const thrown = await failureOf((async () => rail.emit('a'))());
    equal(
      [thrown, await failureOf(rail.emitAsync('a')), await failureOf(rail.request('a')), seen],
      ['refused', 'refused', 'refused', []],
    );
  },

  async "a middleware's rejection reaches the emitter, or rail.error under emit, even if outer middleware ignores next's result"() {
    const rail = new Rail();
    const errors = heard(rail, 'rail.error', ({ error }) => error);
    rail.use((message, next) => void next());
    rail.use(async () => raise('late'));
    rail.emit('a');
    equal([await failureOf(rail.emitAsync('a')), await failureOf(rail.request('a'))], ['late', 'late']);
    await tick();
    equal(errors, ['late']);
  },

  async "a responder's failure behind slow middleware causes no unhandled rejection"() {
    const rail = new Rail();
    rail.use((message, next) => (next(), tick()));
    await rejects(rail.request('a'), 'NO_RESPONDER');
  },

  "middleware never sees the bus's own events"() {
    const rail = new Rail();
    const seen = heard(rail, 'rail.module.attached');
    rail.use(() => {});
    rail.use('rail.**', () => {});
    rail.attach({ name: 'm' });
    equal(seen, [{ moduleName: 'm' }]);
  },
});
