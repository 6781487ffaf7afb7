import { afterEach, describe, expect, test, vi } from 'vitest';
import { Rail } from '../../src/index.js';
import { stonyxEvents } from '../../src/stonyx/index.js';
import { dropContext } from './bus.js';

function start(...names) {
  const rail = new Rail();
  const api = stonyxEvents(rail);
  api.setup(names);
  return { rail, api, ...api };
}

afterEach(() => vi.restoreAllMocks());

describe('the Stonyx events API', () => {
  test('a bus has one instance, which its class returns too', () => {
    const { rail, api, Events } = start();
    expect(stonyxEvents(rail)).toBe(api);
    expect(new Events()).toBe(api);
    expect(Events.instance).toBe(api);
    expect(api).toBeInstanceOf(Events);
    expect(stonyxEvents(new Rail())).not.toBe(api);
    expect(() => stonyxEvents()).toThrow(/needs a bus/);
  });

  test('setup is repeatable, keeps subscribers, and keeps the names ahead of a bad one', () => {
    const { setup, subscribe, events, registeredEvents } = start('a');
    const callback = () => {};
    subscribe('a', callback);
    expect(() => setup(['a', 'b', 7, 'c'])).toThrow(new Error('Event names must be strings'));
    expect(() => setup('a')).toThrow(new Error('setup() requires an array of event names'));
    expect([...registeredEvents]).toEqual(['a', 'b']);
    expect(events.get('a')).toEqual(new Set([callback]));
  });

  test.for(['subscribe', 'once'])('%s checks the name, then the callback, with plain errors', (method) => {
    const { api } = start('a', 'lost');
    api.events.delete('lost');
    expect(() => api[method]('b', 7)).toThrow(new Error('Event "b" is not registered. Call setup() first.'));
    expect(() => api[method]('a', 7)).toThrow(new Error('Callback must be a function'));
    expect(() => api[method]('lost', () => {})).toThrow(new Error('Event "lost" subscribers not found in events Map'));
  });

  test('a callback added twice runs once, and either remover ends it', async () => {
    const { rail, subscribe, emit } = start('a');
    const callback = vi.fn();
    subscribe('a', callback);
    const remove = subscribe('a', callback);
    await emit('a');
    rail.emit('a', 1);
    remove();
    await emit('a');
    expect(callback.mock.calls).toEqual([[], [1]]);
    expect(rail.getEvents()).toEqual({});
  });

  test('emit starts every handler at once with the original arguments, and resolves when all have settled', async () => {
    const { subscribe, emit } = start('a');
    const steps = [];
    const record = {};
    subscribe('a', async (first, second) => {
      steps.push(['slow', first === record, second]);
      await new Promise((resolve) => setTimeout(resolve));
      steps.push('done');
      return 'ignored';
    });
    subscribe('a', () => steps.push('quick'));
    const emitted = emit('a', record, 2);
    expect(steps).toEqual([['slow', true, 2], 'quick']);
    expect(await emitted).toBeUndefined();
    expect(steps.at(-1)).toBe('done');
  });

  test('a handler removed during an emit still runs, and one added does not', async () => {
    const { subscribe, unsubscribe, emit } = start('a');
    const [removed, added] = [vi.fn(), vi.fn()];
    subscribe('a', () => (unsubscribe('a', removed), subscribe('a', added)));
    subscribe('a', removed);
    await emit('a');
    expect([removed.mock.calls.length, added.mock.calls.length]).toEqual([1, 0]);
  });

  test('a throw or rejection goes to console.error and stops nobody', async () => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
    const { subscribe, emit } = start('a');
    const [thrown, rejected, last] = [new Error('thrown'), new Error('rejected'), vi.fn()];
    subscribe('a', () => {
      throw thrown;
    });
    subscribe('a', () => Promise.reject(rejected));
    subscribe('a', last);
    await emit('a');
    expect(logged.mock.calls).toEqual([thrown, rejected].map((error) => ['Error in event handler for "a":', error]));
    expect(last).toHaveBeenCalledOnce();
  });

  test('unknown names are silent in emit, unsubscribe and clear', async () => {
    const { rail, emit, unsubscribe, clear } = start();
    unsubscribe('a', () => {});
    clear('a');
    expect(await emit('a')).toBeUndefined();
    expect(rail.getHistory()).toEqual([]);
  });

  test('once ends by its first emit or its remover, but not by unsubscribe', async () => {
    const { once, unsubscribe, emit } = start('a');
    const [kept, removed] = [vi.fn(), vi.fn()];
    once('a', kept);
    unsubscribe('a', kept);
    once('a', removed)();
    await emit('a', 1, 2);
    await emit('a', 3);
    expect(kept.mock.calls).toEqual([[1, 2]]);
    expect(removed).not.toHaveBeenCalled();
  });

  test('a once callback runs twice if an earlier handler emits again', async () => {
    const { subscribe, once, emit } = start('a');
    const callback = vi.fn();
    subscribe('a', (round) => round === 1 && emit('a', 2));
    once('a', callback);
    await emit('a', 1);
    expect(callback.mock.calls).toEqual([[2], [1]]);
  });

  test("clear keeps the name, reset drops it, and neither touches the bus's own listeners", () => {
    const { rail, subscribe, clear, reset, events, registeredEvents } = start('a', 'b');
    rail.on('a', () => {}, 'mine');
    for (const name of ['a', 'b']) subscribe(name, () => {});
    clear('a');
    expect([events.get('a').size, events.get('b').size, registeredEvents.size]).toEqual([0, 1, 2]);
    reset();
    expect([events.size, registeredEvents.size]).toEqual([0, 0]);
    expect(rail.getEvents()).toEqual({ a: ['mine'] });
  });
});

describe('Stonyx events and the bus', () => {
  test('listeners get a copy of one argument or a list of several, and emit waits for them', async () => {
    const { rail, subscribe, emit } = start('user:saved');
    const heard = [];
    subscribe('user:saved', (user) => user && (user.id = 'changed'));
    rail.on('user.*', async (data, { origin }) => {
      await new Promise((resolve) => setTimeout(resolve));
      heard.push([data, origin]);
    });
    await emit('user:saved');
    await emit('user:saved', { id: 1 });
    await emit('user:saved', { id: 2 }, 'more');
    expect(heard).toEqual([{}, { id: 1 }, [{ id: 2 }, 'more']].map((data) => [data, 'stonyx-events']));
  });

  test.for([
    { history: 0, listens: false, reads: 0 },
    { history: 0, listens: true, reads: 1 },
    { history: 10, listens: false, reads: 1 },
  ])('emit reads its argument only for history ($history) or a listener ($listens)', async (given) => {
    const rail = new Rail({ history: given.history });
    const { setup, subscribe, emit } = stonyxEvents(rail);
    const [subscriber, getter] = [vi.fn(), vi.fn()];
    setup(['a']);
    subscribe('a', subscriber);
    if (given.listens) rail.on('a', () => {});
    await emit('a', Object.defineProperty({}, 'total', { get: getter, enumerable: true }));
    expect([subscriber.mock.calls.length, getter.mock.calls.length]).toEqual([1, given.reads]);
  });

  test('a subscriber gets an emit once, although a plugin drops the context', async () => {
    const { rail, subscribe, emit } = start('a');
    const subscriber = vi.fn();
    dropContext(rail);
    subscribe('a', subscriber);
    await emit('a', 1);
    expect(subscriber.mock.calls).toEqual([[1]]);
  });

  test('each subscriber gets its own copy of an event from the bus, and its failure is a rail.error', () => {
    const { rail, subscribe } = start('a');
    const [second, failed] = [vi.fn(), vi.fn()];
    rail.on('rail.error', failed);
    subscribe('a', (data) => {
      data.id = 2;
      throw new Error('broken');
    });
    subscribe('a', second);
    rail.emit('a', { id: 1 });
    expect(second.mock.calls).toEqual([[{ id: 1 }]]);
    expect(failed.mock.calls[0][0]).toMatchObject({ module: 'stonyx-events', error: 'broken' });
  });

  test.for(['*', 'a.*', 'a*b', '{id}', '__proto__', ''])("the name '%s' is literal", async (name) => {
    const { rail, subscribe, emit } = start(name, 'a.b');
    const callback = vi.fn();
    subscribe(name, callback);
    await emit('a.b', 1);
    rail.emit('a.b', 2);
    await emit(name, 3);
    rail.emit(name, 4);
    expect(callback.mock.calls).toEqual([[3], [4]]);
  });

  test('middleware that throws is reported, and subscribers still run', async () => {
    const { rail, subscribe, emit } = start('a');
    const [callback, failed] = [vi.fn(), vi.fn()];
    rail.on('rail.error', failed);
    rail.use(() => {
      throw new Error('refused');
    });
    subscribe('a', callback);
    await emit('a');
    expect(callback).toHaveBeenCalledOnce();
    expect(failed.mock.calls[0][0].error).toBe('refused');
  });

  test('a subscription ends with the module that made it, and all end with the bus', async () => {
    const { rail, subscribe, events } = start('a');
    const outside = () => {};
    rail.attach({ name: 'inside', connect: () => void subscribe('a', () => {}) });
    subscribe('a', outside);
    rail.detach('inside');
    expect([...events.get('a')]).toEqual([outside]);
    await rail.close();
    expect(events.get('a').size).toBe(0);
  });
});
