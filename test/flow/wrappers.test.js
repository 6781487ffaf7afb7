import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { batch, debounce, queue, throttle } from '../../src/flow/index.js';
import { busWith, fail, pass, sleep, useFakeClock } from './support.js';

useFakeClock();

const firstArguments = (listener) => listener.mock.calls.map(([data]) => data);

/** Each wrapper gets the events 1, 2 and 3 at once. `held` lists those that it has not delivered by then. */
const wrappers = [
  { name: 'debounce', wrap: (listener) => debounce(listener, 100), held: [3], calls: [3] },
  { name: 'throttle', wrap: (listener) => throttle(listener, 100), held: [3], calls: [1, 3] },
  { name: 'batch', wrap: (listener) => batch(listener, { wait: 100 }), held: [1, 2, 3], calls: [[1, 2, 3]] },
  { name: 'queue', wrap: (listener) => queue(listener), held: [2, 3], calls: [1, 2, 3] },
];

describe.each(wrappers)('$name', ({ wrap, held, calls }) => {
  test.for([fail, async () => fail()])(
    'each late failure reaches rail.error once, with its module: %#',
    async (listener) => {
      const { errors, send } = busWith(wrap(listener));
      send(1, 2, 3);
      await pass(1000);
      expect(errors).toMatchObject(calls.map(() => ({ module: 'worker', event: 'job.added', error: 'broken' })));
    },
  );

  test('flush delivers the pending events and waits for the listener', async () => {
    const done = [];
    const wrapped = wrap(async (data) => done.push(await sleep(5).then(() => data)));
    busWith(wrapped).send(1, 2, 3);
    const flushed = wrapped.flush().then(() => [...done]);
    await pass(20);
    expect(await flushed).toEqual(calls);
    await pass(1000);
    expect(done).toEqual(calls);
  });

  test('flush resolves although the listener fails, after the report', async () => {
    const wrapped = wrap(fail);
    const { errors, send } = busWith(wrapped);
    send(1, 2, 3);
    await wrapped.flush();
    expect(errors).toHaveLength(calls.length);
  });

  test('cancel returns what it drops, reports nothing, and leaves the wrapper usable', async () => {
    const listener = vi.fn();
    const wrapped = wrap(listener);
    const { errors, send } = busWith(wrapped);
    send(1, 2, 3);
    listener.mockClear();
    expect(wrapped.cancel()).toEqual(held);
    expect(vi.getTimerCount()).toBe(0);
    send(4);
    await pass(1000);
    expect(firstArguments(listener).flat()).toEqual([4]);
    expect(errors).toEqual([]);
  });

  test.for([(rail) => rail.detach('worker'), (rail) => rail.close()])(
    'ending the subscription leaves no timer and makes no further call: %#',
    async (end) => {
      const listener = vi.fn();
      const { rail, send } = busWith(wrap(listener));
      send(1, 2, 3);
      listener.mockClear();
      await end(rail);
      expect(vi.getTimerCount()).toBe(0);
      await pass(1000);
      expect(listener).not.toHaveBeenCalled();
    },
  );

  test('emitAsync waits for the result', async () => {
    const results = busWith(wrap(async () => 'done')).rail.emitAsync('job.added', 1);
    await pass(100);
    expect(await results).toEqual([{ module: 'worker', result: 'done', error: null }]);
  });

  test('a listener that is not a function is refused', () => {
    expect(() => wrap(undefined)).toThrow(expect.objectContaining({ code: 'INVALID_LISTENER' }));
  });
});

describe('debounce', () => {
  test('each event starts the wait again, and the last arrives with its meta', async () => {
    const listener = vi.fn();
    const { rail, send } = busWith(debounce(listener, 100));
    send(1);
    await pass(99);
    rail.emit('job.changed', 2);
    await pass(99);
    expect(listener).not.toHaveBeenCalled();
    await pass(1);
    expect(listener.mock.calls).toMatchObject([[2, { event: 'job.changed' }]]);
  });

  test('maxWait limits how long a continuous burst delays the listener', async () => {
    const listener = vi.fn();
    const { send } = busWith(debounce(listener, 100, { maxWait: 250 }));
    for (let item = 0; item < 10; item++) {
      send(item);
      await pass(60);
    }
    expect(firstArguments(listener)).toEqual([4, 9]);
  });

  test('a burst leaves one promise pending', async () => {
    const wrapped = debounce(() => {}, 100);
    let open = 1000;
    for (let item = 0; item < 1000; item++) wrapped(item).then(() => open--);
    await pass(0);
    expect(open).toBe(1);
  });

  test('a wrapper inside it is flushed and disposed of too', async () => {
    const listener = vi.fn();
    const wrapped = debounce(batch(listener, { wait: 1000 }), 100);
    const { rail, send } = busWith(wrapped);
    send(1);
    await wrapped.flush();
    send(2);
    await pass(100);
    rail.detach('worker');
    expect(vi.getTimerCount()).toBe(0);
    expect(firstArguments(listener)).toEqual([[1]]);
  });
});

describe('throttle', () => {
  test('calls are never closer than the wait, the first is at once, and the last event arrives', () =>
    fc.assert(
      fc.asyncProperty(fc.array(fc.nat(250), { minLength: 1 }), async (gaps) => {
        const calls = [];
        const { send } = busWith(throttle((item) => calls.push({ item, time: Date.now() }), 100));
        for (const [item, gap] of gaps.entries()) {
          send(item);
          expect(calls[0].item).toBe(0);
          await pass(gap);
        }
        await pass(200);
        calls.slice(1).forEach(({ time }, index) => expect(time - calls[index].time).toBeGreaterThanOrEqual(100));
        expect(calls.at(-1).item).toBe(gaps.length - 1);
        expect(vi.getTimerCount()).toBe(0);
      }),
      { seed: 1, numRuns: 30 },
    ));

  test('without trailing, events during the pause are dropped', async () => {
    const listener = vi.fn();
    const { send } = busWith(throttle(listener, 100, { trailing: false }));
    send(1, 2);
    await pass(100);
    send(3);
    expect(firstArguments(listener)).toEqual([1, 3]);
  });

  test('a listener that emits its own event is throttled too', async () => {
    const listener = vi.fn((item) => send(item + 1));
    const { send } = busWith(throttle(listener, 100));
    send(0);
    await pass(250);
    expect(firstArguments(listener)).toEqual([0, 1, 2]);
  });
});

describe('batch', () => {
  test('a full batch is delivered at once, and a partial one when its wait has passed', async () => {
    const listener = vi.fn();
    const { send } = busWith(batch(listener, { size: 3, wait: 100 }));
    send(1, 2, 3, 4);
    expect(listener.mock.calls).toMatchObject([[[1, 2, 3], Array(3).fill({ event: 'job.added' })]]);
    await pass(99);
    send(5);
    await pass(1);
    expect(firstArguments(listener)).toEqual([
      [1, 2, 3],
      [4, 5],
    ]);
  });

  test('every emitter that waits learns that the batch failed', async () => {
    const { rail } = busWith(batch(fail, { size: 2 }));
    const results = await Promise.all([rail.emitAsync('job.added', 1), rail.emitAsync('job.added', 2)]);
    expect(results.flat().map(({ error }) => error)).toEqual(['broken', 'broken']);
  });
});

describe.each(wrappers.slice(2))('$name reports the events that it drops', ({ wrap, held }) => {
  test('detaching with events left is reported once', async () => {
    const { rail, errors, send } = busWith(wrap(() => {}));
    send(1, 2, 3);
    rail.detach('worker');
    await pass(0);
    expect(errors).toMatchObject([{ module: 'worker', cause: { code: 'CANCELLED', count: held.length } }]);
  });

  test('an emitter that awaits a cancelled event gets CANCELLED', async () => {
    const wrapped = wrap(() => {});
    const { rail, send } = busWith(wrapped);
    send(1);
    const results = rail.emitAsync('job.added', 2);
    wrapped.cancel();
    expect((await results)[0].error).toMatch(/^Dropped/);
  });
});

test.for([
  ['wait', () => debounce(fail)],
  ['wait', () => throttle(fail, 2 ** 31)],
  ['maxWait', () => debounce(fail, 100, { maxWait: 50 })],
  ['leading', () => debounce(fail, 100, { leading: true })],
  ['size', () => batch(fail, { size: 1.5 })],
  ['concurrency', () => queue(fail, { concurrency: 0 })],
  ['maxDelay', () => queue(fail, { minDelay: 10, maxDelay: 5 })],
  ['onFailure', () => queue(fail, { onFailure: 'log' })],
])('a bad %s is named', ([name, create]) => {
  expect(create).toThrow(
    expect.objectContaining({ code: 'INVALID_OPTION', message: expect.stringContaining(`'${name}'`) }),
  );
});
