import { countingTimers, equal, failureOf, fakeController, ok, raise, rejects, tick } from './kit.js';

export default ({ Rail }) => {
  const echoing = (options) => {
    const rail = new Rail(options);
    rail.on('ask', (questions) => [questions].flat().forEach((question) => rail.emit('reply', question)));
    return rail;
  };
  const timesOut = (rail, options) => rejects(rail.waitFor('reply', { timeout: 1, ...options }), 'TIMEOUT');

  return {
    async 'waitFor takes the next match that its filter accepts'() {
      const rail = new Rail();
      const wait = rail.waitFor('n.*', { filter: (n, meta) => n > 1 && meta.event === 'n.b' });
      const broken = rail.waitFor('n.*', { filter: () => raise('bad filter') });
      rail.emit('n.b', 1);
      rail.emit('n.a', 2);
      rail.emit('n.b', 3);
      equal([await wait, await failureOf(broken)], [3, 'bad filter']);
    },

    async "waitFor takes what listeners emitted during the caller's last emit, one event for each wait"() {
      const rail = echoing();
      rail.emit('ask', 'stale');
      rail.emit('ask', [{ n: 1 }, { n: 2 }]);
      const waits = [rail.waitFor('reply'), rail.waitFor('reply'), timesOut(rail)];
      equal((await Promise.all(waits)).slice(0, 2), [{ n: 1 }, { n: 2 }]);
    },

    async 'waitFor also takes an already emitted event when it is called inside a listener'() {
      const rail = echoing();
      rail.on('job', () => (rail.emit('ask', 7), rail.waitFor('reply')));
      equal((await rail.emitAsync('job'))[0].result, 7);
    },

    async 'a match emitted later in the same run wins over a past one'() {
      const rail = echoing();
      rail.emit('ask', 1);
      const wait = rail.waitFor('reply');
      rail.emit('ask', 2);
      equal(await wait, 2);
    },

    async 'waitFor ignores a past event that was already taken, precedes an await or came from its caller, or with past: false'() {
      const rail = echoing();
      const first = rail.waitFor('reply');
      rail.emit('ask', 1);
      await Promise.all([first, timesOut(rail)]);
      rail.emit('ask', 2);
      await null;
      await timesOut(rail);
      rail.emit('reply', 3);
      await timesOut(rail);
      rail.emit('ask', 4);
      await timesOut(rail, { past: false });
      const forgetful = echoing({ history: 0 });
      forgetful.emit('ask', 5);
      await timesOut(forgetful);
    },

    'after 1,000 waits that resolve, time out or abort, no listener, timer or abort handler is left': () =>
      countingTimers(async (timers) => {
        const rail = new Rail();
        const kept = fakeController();
        const aborted = fakeController();
        const waits = Array.from({ length: 1000 }, (_, index) =>
          [
            () => rail.waitFor('yes', { signal: kept.signal }),
            () => rejects(rail.waitFor('no', { signal: kept.signal, timeout: 1 }), 'TIMEOUT'),
            () => rejects(rail.waitFor('no', { signal: aborted.signal }), 'ABORTED'),
          ][index % 3](),
        );
        rail.emit('yes');
        aborted.abort();
        await Promise.all(waits);
        equal([rail.getStats().totalListeners, timers(), kept.handlers.size, aborted.handlers.size], [0, 0, 0, 0]);
      }),

    'a timeout of Infinity sets no timer': () =>
      countingTimers(async (timers) => {
        const rail = new Rail();
        const wait = rail.waitFor('a', Infinity);
        equal(timers(), 0);
        rail.emit('a', 1);
        equal(await wait, 1);
      }),

    async 'events yields every match from the call on, and leaving the loop unsubscribes'() {
      const rail = new Rail();
      const events = rail.events('n.*');
      const seen = [];
      rail.emit('n.a', 1);
      tick().then(() => [2, 3].forEach((n) => rail.emit('n.b', n)));
      for await (const item of events) if (seen.push(item) === 2) break;
      equal(seen, [
        { event: 'n.a', data: 1 },
        { event: 'n.b', data: 2 },
      ]);
      equal([rail.getEvents(), (await events.next()).done], [{}, true]);
    },

    async 'events ends on abort, return or close, also with a reader waiting'() {
      const rail = new Rail();
      const { signal, abort } = fakeController();
      const iterators = [rail.events('a', { signal }), rail.events('a'), rail.events('a')];
      const reads = iterators.map((iterator) => iterator.next());
      abort();
      await iterators[1].return();
      equal(rail.getStats().totalListeners, 1);
      await rail.close();
      equal(
        (await Promise.all(reads)).map(({ done }) => done),
        [true, true, true],
      );
    },

    async 'a reader that falls more than 10,000 events behind gets those events, then an error'() {
      const rail = new Rail();
      const events = rail.events('n');
      for (let n = 0; n < 10_005; n++) rail.emit('n', n);
      let read = 0;
      const readAll = async () => {
        for await (const { data } of events) equal(data, read++);
      };
      await rejects(readAll(), 'OVERFLOW', "'n'");
      equal([read, rail.getEvents()], [10_000, {}]);
    },

    async 'a reader of events() may fall 128 MiB behind, or as far as its limit says'() {
      const rail = new Rail({ history: 0 });
      const [bounded, asked] = [rail.events('a'), rail.events('a', { limit: 10 })];
      const text = 'x'.repeat(2 ** 26);
      for (let count = 0; count < 4; count++) rail.emit('a', text);
      for (const reader of [bounded, bounded, asked, asked, asked, asked])
        ok((await reader.next()).value.data === text);
      await rejects(bounded.next(), 'OVERFLOW', '128 MiB');
    },
  };
};
