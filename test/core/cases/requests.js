import { countingTimers, equal, failureOf, fakeController, heard, ok, raise, rejects } from './kit.js';

const never = () => new Promise(() => {});

export default ({ Rail }) => ({
  async 'an exact name wins, then the earliest pattern, then a fallback'() {
    const rail = new Rail();
    rail.handle('a.b', () => 'fallback', { fallback: true });
    const removers = [rail.handle('a.*', () => 'early'), rail.handle('**', () => 'late')];
    removers.unshift(rail.handle('a.b', async () => 'exact'));
    const replies = [];
    for (const remove of [...removers, () => {}]) {
      replies.push(await rail.request('a.b'));
      remove();
    }
    equal(replies, ['exact', 'early', 'late', 'fallback']);
  },

  async 'listeners see a request but cannot answer it, and an emit does not reach a responder'() {
    const rail = new Rail({ history: 0 });
    const seen = heard(rail, 'user.*', (data, meta) => [data.id++, meta.kind, meta.origin]);
    await rejects(rail.request('user.1', { id: 1 }), 'NO_RESPONDER', "'user.1'");
    rail.handle('user.{id}', (data, meta) => [data.id, meta.params.id, meta.origin]);
    equal(await rail.request('user.2', { id: 2 }, { context: { origin: 'test' } }), [2, '2', 'test']);
    equal(seen, [
      [1, 'request', undefined],
      [2, 'request', 'test'],
    ]);
    equal(rail.emit('user.3'), 1);
  },

  async "a request rejects with the responder's error"() {
    const rail = new Rail();
    const error = new Error('no');
    rail.handle('sync', () => raise(error));
    rail.handle('async', async () => raise(error));
    ok((await failureOf(rail.request('sync'))) === error && (await failureOf(rail.request('async'))) === error);
  },

  async 'replies and async results are copies'() {
    const rail = new Rail();
    const state = { list: [1] };
    rail.handle('a', () => state);
    rail.on('b', async () => state);
    (await rail.request('a')).list.push(2);
    (await rail.emitAsync('b'))[0].result.list.push(3);
    equal(state, { list: [1] });
  },

  'a request ends by timeout, signal or close, and leaves no timer': () =>
    countingTimers(async (timers) => {
      const rail = new Rail();
      const seen = heard(rail, 'slow');
      const { signal, abort, handlers } = fakeController();
      rail.handle('slow', never);
      rail.handle('quick', () => 1);
      await rail.request('quick', {}, { signal });
      await rejects(rail.request('slow', 1, { timeout: 1 }), 'TIMEOUT', "'slow'");
      const aborted = rail.request('slow', 2, { signal });
      abort('enough');
      equal((await rejects(aborted, 'ABORTED')).cause, 'enough');
      await rejects(rail.request('slow', 'never sent', { signal }), 'ABORTED');
      await Promise.all([rejects(rail.request('slow', 3), 'CLOSED'), rail.close()]);
      equal([seen, timers(), handlers.size], [[1, 2, 3], 0, 0]);
    }),
});
