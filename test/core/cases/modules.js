import { countingTimers, deferred, equal, heard, ok, raise, rejects, throws, tick } from './kit.js';

const noop = () => {};

export default ({ Rail }) => ({
  async 'detaching removes what connect registered, named or not, and what came later under its name or signal'() {
    const rail = new Rail();
    let scope;
    rail.attach({
      name: 'm',
      connect(bus, given) {
        scope = given;
        bus.on('a', noop);
        bus.on('a', noop, 'alias');
        bus.handle('a', noop);
        bus.use('dropped', noop);
      },
    });
    const { signal } = scope;
    rail.on('a', noop, 'm');
    rail.on('a', noop, { signal });
    rail.on('dropped', noop, 'other');
    equal(rail.getEvents().a, ['m', 'alias', 'm', 'm']);
    equal([rail.emit('dropped'), signal.aborted], [0, false]);
    rail.detach('m');
    equal([rail.emit('dropped'), signal.aborted, rail.getEvents()], [1, true, { dropped: ['other'] }]);
    await rejects(rail.request('a'), 'NO_RESPONDER');
  },

  'a listener that another module registers during a connect does not belong to the connecting module'() {
    const rail = new Rail();
    rail.on('hello', () => void rail.on('bystander', noop));
    rail.attach({
      name: 'outer',
      connect() {
        rail.emit('hello');
        rail.attach({ name: 'inner', connect: () => void rail.on('inner', noop) });
        rail.on('outer', noop);
      },
    });
    rail.detach('outer');
    equal(rail.getEvents(), { hello: ['anonymous'], bystander: ['anonymous'], inner: ['inner'] });
  },

  'a module detached by an earlier listener of the same emit does not run'() {
    const rail = new Rail();
    rail.on('a', () => rail.detach('m'));
    rail.attach({ name: 'm', connect: () => rail.on('a', () => ok(false)) });
    equal([rail.emit('a'), rail.getHistory(1, 'rail.error')], [1, []]);
  },

  'a connect that throws leaves nothing behind'() {
    const rail = new Rail();
    let scope;
    const connect = (bus, given) => {
      scope = given;
      bus.on('a', noop);
      raise(new Error('no disk'));
    };
    throws(() => rail.attach({ name: 'm', connect }), 'CONNECT_FAILED', "Failed to connect module 'm': no disk");
    rail.on('b', noop);
    equal([rail.getModules(), rail.getEvents(), scope.signal.aborted], [[], { b: ['anonymous'] }, true]);
  },

  async 'a connect that rejects is reported, and ready names it until it is attached again'() {
    const rail = new Rail();
    const errors = heard(rail, 'rail.error', ({ module }) => module);
    rail.attach({ name: 'db', connect: async (bus) => (bus.on('a', noop), raise(new Error('refused'))) });
    rail.attach({ name: 'api', requires: ['db'] });
    for (const name of [undefined, 'db', 'api']) await rejects(rail.ready(name), 'CONNECT_FAILED', "'db': refused");
    equal([errors, rail.getModules(), rail.emit('a')], [['db'], ['api'], 0]);
    await rail.attach({ name: 'db' }).ready();
  },

  async 'a module connects once those that it requires are ready'() {
    const rail = new Rail();
    const order = [];
    const gate = deferred();
    rail.attach({ name: 'api', requires: ['db', 'cache'], connect: () => tick().then(() => order.push('api')) });
    rail.attach({ name: 'cache', requires: ['db'], connect: () => order.push('cache') });
    rail.attach({ name: 'db', connect: () => gate.promise });
    await tick();
    equal(order, []);
    gate.resolve();
    await rail.ready('api');
    rail.attach({ name: 'late', requires: ['api'], connect: () => order.push('late') });
    equal(order, ['cache', 'api', 'late']);
  },

  async 'ready waits for a module that a running connect attaches'() {
    const rail = new Rail();
    rail.attach({ name: 'api', requires: ['db'] });
    rail.attach({ name: 'loader', connect: () => tick().then(() => void rail.attach({ name: 'db', connect: tick })) });
    await rail.ready();
    equal(rail.getHistory(1)[0].data, { moduleName: 'api' });
  },

  async 'ready names a missing or circular module'() {
    await rejects(new Rail().ready('ghost'), 'MISSING_MODULE', 'ghost');
    await rejects(new Rail().attach({ name: 'api', requires: ['db'] }).ready(), 'MISSING_MODULE', 'api -> db');
    const rail = new Rail().attach({ name: 'a', requires: ['b'] }).attach({ name: 'b', requires: ['a'] });
    await rejects(rail.ready(), 'CIRCULAR_MODULES', 'a -> b -> a');
  },

  async 'a module that is detached while it connects blocks no other module, and leaves no registration'() {
    const rail = new Rail();
    const gate = deferred();
    rail.attach({ name: 'm', connect: () => gate.promise.then(() => rail.on('late', noop, 'm')) });
    const ready = rail.ready();
    rail.detach('m');
    await ready;
    gate.resolve();
    await tick();
    equal(rail.getEvents(), {});
  },

  'close awaits each disconnect in reverse order, rejects waits and leaves no timer': () =>
    countingTimers(async (timers) => {
      const rail = new Rail();
      const order = [];
      const module = (name, requires) => ({
        name,
        requires,
        async disconnect() {
          order.push(name);
          await tick();
          order.push(`/${name}`);
        },
      });
      rail
        .attach(module('api', ['db']))
        .attach(module('db'))
        .attach(module('log'))
        .attach(module('blocked', ['ghost']));
      const waits = [rail.waitFor('never'), rail.waitFor('never', { module: 'db' })].map((wait) =>
        rejects(wait, 'CLOSED', "'never'"),
      );
      await rail.close();
      await Promise.all(waits);
      equal(order, ['log', '/log', 'api', '/api', 'db', '/db']);
      equal([rail.getModules(), rail.getEvents(), timers()], [[], {}, 0]);
    }),

  async 'close also waits for the disconnect of a module that was detached before'() {
    const rail = new Rail();
    let done = false;
    rail.attach({ name: 'm', disconnect: () => tick().then(() => (done = true)) }).detach('m');
    await rail.close();
    ok(done);
  },

  async 'registrations that are added during an unawaited close() are kept'() {
    const rail = new Rail();
    const seen = [];
    const mount = (label) => {
      rail.on('a', () => seen.push(`${label} listener`));
      rail.attach({ name: 'm', connect: (bus) => void bus.on('a', () => seen.push(`${label} module`)) });
    };
    mount('old');
    const closed = rail.close();
    mount('new');
    await closed;
    await rail.ready();
    rail.emit('a');
    equal([seen, rail.getModules()], [['new listener', 'new module'], ['m']]);
  },
});
