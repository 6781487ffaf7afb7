import { deferred, equal, fakeController, heard, names, ok, raise } from './kit.js';

const DISPOSE = Symbol.for('rail.dispose');

export default ({ Rail, matcher }) => ({
  'higher priority runs first, then order of subscription, for patterns and names alike'() {
    const rail = new Rail();
    const order = [];
    rail.on('a.*', () => order.push(1));
    rail.on('a.b', () => order.push(2));
    rail.on('**', () => order.push(3));
    rail.on('a.b', () => order.push('last'), { priority: -1 });
    rail.on('*.b', () => order.push('first'), { priority: 5 });
    equal(rail.emit('a.b'), 5);
    equal(order, ['first', 1, 2, 3, 'last']);
  },

  'a listener added during an emit misses it, and one removed during it does not run'() {
    const rail = new Rail();
    const order = [];
    rail.once('a', () => {
      rail.on('a', () => order.push('added'));
      remove();
    });
    const remove = rail.on('a', () => order.push('removed'));
    equal([rail.emit('a'), order], [1, []]);
    equal([rail.emit('a'), order], [1, ['added']]);
  },

  'once fires once under nested emits'() {
    const rail = new Rail();
    let depth = 0;
    let calls = 0;
    rail.on('a', () => depth++ < 3 && rail.emit('a'));
    rail.once('a', () => (calls++, rail.emit('a')));
    rail.emit('a');
    equal(calls, 1);
  },

  'off removes one subscription at a time, including one made with once'() {
    const rail = new Rail();
    const listener = () => {};
    rail.on('a', listener);
    rail.once('a', listener);
    equal([rail.off('a', listener), rail.getStats().totalListeners], [true, 1]);
    equal([rail.off('a', listener), rail.off('a', listener), rail.emit('a')], [true, false, 0]);
  },

  'off leaves the same function on other patterns, and as a responder'() {
    const rail = new Rail();
    const listener = () => 'reply';
    rail.handle('a', listener);
    for (const pattern of ['b', 'a', 'c']) rail.on(pattern, listener);
    for (let count = 0; count < 5; count++) rail.on('a', () => {});
    equal([rail.off('a', listener), rail.off('a', listener), rail.emit('a'), rail.emit('b')], [true, false, 5, 1]);
    return rail.request('a').then((reply) => equal(reply, 'reply'));
  },

  'a signal removes its listeners, and an aborted one adds none'() {
    const rail = new Rail();
    const { signal, abort, handlers } = fakeController();
    for (let count = 0; count < 20; count++) rail.on('a', () => {}, { signal });
    equal([rail.emit('a'), handlers.size], [20, 1]);
    abort();
    rail.on('a', () => {}, { signal });
    equal([rail.emit('a'), handlers.size], [0, 0]);
  },

  async 'a listener is disposed when unsubscribed, aborted, detached or closed, but not when a once fires'() {
    const rail = new Rail().attach({ name: 'm' });
    const disposed = [];
    const listener = (name) => Object.assign(() => {}, { [DISPOSE]: () => disposed.push(name) });
    const { signal, abort } = fakeController();
    const unsubscribe = rail.on('a', listener('unsubscribed'));
    rail.on('a', listener('aborted'), { signal });
    rail.on('a', listener('detached'), 'm');
    rail.on('a', listener('closed'));
    rail.once('a', listener('fired'));
    rail.emit('a');
    unsubscribe();
    unsubscribe();
    abort();
    rail.detach('m');
    await rail.close();
    equal(disposed, ['unsubscribed', 'aborted', 'detached', 'closed']);
  },

  'job.** matches job whether or not job has its own listener'() {
    const rail = new Rail();
    const seen = heard(rail, 'job.**', names);
    rail.emit('job');
    rail.on('job', () => {});
    for (const event of ['job', 'job.a:b', 'jobs']) rail.emit(event);
    equal(seen, ['job', 'job', 'job.a:b']);
  },

  '**.c matches a.c.c, once'() {
    const rail = new Rail();
    const seen = heard(rail, '**.c', names);
    for (const event of ['a.c.c', 'c', 'a.c.d']) rail.emit(event);
    equal(seen, ['a.c.c', 'c']);
  },

  'a catch-all that emits inside its listener still sees the right meta.event'() {
    const rail = new Rail();
    const seen = heard(rail, '*', (data, meta) => (meta.event === 'outer' && rail.emit('in.ner'), meta.event));
    rail.emit('outer');
    equal(seen, ['in.ner', 'outer']);
  },

  'each listener gets the captures of its own pattern'() {
    const rail = new Rail();
    const params = (data, meta) => meta.params;
    const seen = ['user.{id}.{action}', '**.{last}', 'user.7:saved', 'user.{__proto__}.*'].map((pattern) =>
      heard(rail, pattern, params),
    );
    rail.emit('user.7:saved');
    equal(seen.flat(), [{ id: '7', action: 'saved' }, { last: 'saved' }, {}, { ['__proto__']: '7' }]);
  },

  "a pattern that starts with a wildcard or capture misses the bus's own events"() {
    const rail = new Rail();
    const seen = ['*', '**', '*.module.*', '{a}.**', 'rail.**'].map((pattern) => heard(rail, pattern, names));
    rail.attach({ name: 'm' });
    equal(seen, [[], [], [], [], ['rail.module.attached']]);
  },

  'any string is a name, and an emitted name is literal'() {
    const rail = new Rail();
    for (const event of ['__proto__', 'constructor', 'toString', '', 'a..b', '0']) {
      equal(rail.emit(event), 0);
      rail.on(event, () => {});
      equal(rail.emit(event), 1);
    }
    ok(Object.keys(rail.getEvents()).includes('__proto__'));
    rail.on('x.y', () => {});
    rail.on('x.*', () => {});
    equal([rail.emit('x.*'), rail.emit('*'), rail.emit('{broken')], [1, 0, 0]);
  },

  'no pattern takes exponential time'() {
    equal(matcher(`${'**.a.'.repeat(60)}b`)('a.'.repeat(2000)), false);
  },

  'matcher applies the rules of on'() {
    const test = matcher(['chat.*', 'ping', '**.done']);
    equal(['chat.send', 'chat:send', 'ping', 'a.b.done', 'chat', 'rail.x.done'].map(test), [
      true,
      true,
      true,
      true,
      false,
      false,
    ]);
    equal(matcher([])('a'), false);
  },

  async 'meta is read-only, holds the context, and is not inherited'() {
    const rail = new Rail();
    const seen = heard(rail, '*', (data, meta) => meta);
    rail.once('outer', () => rail.emitAsync('inner'));
    rail.emit('outer', {}, { origin: 'test', event: 'forged', kind: 'forged' });
    equal(seen, [
      { event: 'outer', params: {}, kind: 'emit', origin: 'test' },
      { event: 'inner', params: {}, kind: 'emitAsync' },
    ]);
    ok(seen.every((meta) => Object.isFrozen(meta) && Object.isFrozen(meta.params)));
  },

  async 'emitAsync starts every listener before it waits, and reports each in order'() {
    const rail = new Rail();
    const gate = deferred();
    rail.on('rail.error', () => {});
    rail.on('a', () => gate.promise, 'slow');
    rail.on('a', () => gate.resolve('opened'), 'quick');
    rail.on('a', () => Promise.reject(new Error('late')), 'rejects');
    rail.on('a', () => raise(new Error('early')), 'throws');
    equal(await rail.emitAsync('a'), [
      { module: 'slow', result: 'opened', error: null },
      { module: 'quick', result: undefined, error: null },
      { module: 'rejects', result: null, error: 'late' },
      { module: 'throws', result: null, error: 'early' },
    ]);
    equal(await rail.emitAsync('unheard'), []);
  },

  async 'an observer sees each delivery and call, nested, and does not count as a listener'() {
    const rail = new Rail();
    const seen = [];
    rail.on('rail.error', () => {});
    rail.on('a', () => rail.emit('b'), 'first');
    rail.handle('a', () => raise('no'), 'second');
    const stop = rail.observe(({ type, meta, module, data }) => {
      seen.push(`${type} ${meta.event} ${module}`);
      if (data) data.n = 'changed';
      return (outcome, threw) => seen.push(type === 'call' ? `${threw ? 'threw' : 'returned'} ${outcome}` : 'end');
    });
    await rail.request('a', { n: 1 }).catch(() => {});
    equal(seen, [
      'event a undefined',
      'call a first',
      'event b undefined',
      'end',
      'returned 0',
      'call a second',
      'threw no',
      'end',
    ]);
    equal(rail.getHistory(1, 'a')[0].data, { n: 1 });
    rail.attach({ name: 'm', connect: () => rail.emit('hello') });
    equal(seen[8], 'event hello m');
    stop();
    rail.emit('a');
    equal(seen.length, 12);
  },

  'a tagged listener gets the name with the data, and off() finds it'() {
    const rail = new Rail();
    const seen = [];
    const listener = (item) => seen.push(item);
    rail.on('a.*', listener, { tagged: true });
    rail.once('a.*', ({ event }) => seen.push(event), { tagged: true });
    rail.emit('a.b', { n: 1 });
    ok(rail.off('a.*', listener));
    rail.emit('a.c');
    equal(seen, [{ event: 'a.b', data: { n: 1 } }, 'a.b']);
  },
});
