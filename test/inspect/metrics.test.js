import { afterEach, describe, expect, test, vi } from 'vitest';
import { Rail } from '../../src/index.js';
import { inspector } from '../../src/inspect/index.js';

function watched(options) {
  const rail = new Rail({ logger: { log() {}, error() {} } });
  const panel = inspector(options);
  rail.attach(panel);
  return { rail, panel };
}

const fail = () => {
  throw new Error('no');
};
const settled = () => new Promise((resolve) => setImmediate(resolve));

afterEach(() => vi.useRealTimers());

describe('counts', () => {
  test.for([1000, 0])('events and calls are counted by event and by module, with limit %i', (limit) => {
    const { rail, panel } = watched({ limit });
    rail.on('a', () => rail.emit('b'), 'first');
    rail.on('a', () => {}, 'second');
    rail.emit('a');
    rail.emit('a');
    expect(panel.metrics()).toMatchObject({
      events: { a: { count: 2, calls: 4, unheard: 0, errors: 0 }, b: { count: 2, calls: 0, unheard: 2 } },
      modules: { first: { emitted: 2, calls: 2 }, second: { emitted: 0, calls: 2 }, '(outside)': { emitted: 2 } },
    });
  });

  test('the inspector does not count as a listener, and rail.* events never count as unheard', () => {
    const { rail, panel } = watched();
    expect(rail.emit('a')).toBe(0);
    expect(rail.getEvents()).toEqual({});
    expect(panel.metrics().events['rail.module.attached']).toMatchObject({ count: 1, unheard: 0 });
  });

  test('any string can be an event or module name', () => {
    const { rail, panel } = watched();
    rail.on('__proto__', () => {}, 'constructor');
    rail.emit('__proto__');
    const { events, modules } = panel.metrics();
    expect(new Map(Object.entries(events)).get('__proto__').count).toBe(1);
    expect(modules.constructor.calls).toBe(1);
  });

  test('names beyond the first 1000 are counted together', () => {
    const { rail, panel } = watched();
    for (let id = 0; id < 1500; id++) rail.emit(`order.${id}`);
    const { events } = panel.metrics();
    expect(Object.keys(events)).toHaveLength(1001);
    expect(events['(other)'].count).toBe(501);
  });

  test('a result does not change later', () => {
    const { rail, panel } = watched();
    rail.emit('a');
    const before = panel.metrics();
    rail.emit('a');
    expect(before.events.a.count).toBe(1);
  });
});

describe('errors', () => {
  test.for([
    ['emit', 'throws', fail],
    ['emit', 'rejects', async () => fail()],
    ['emitAsync', 'throws', fail],
    ['emitAsync', 'rejects', async () => fail()],
  ])('under %s, a listener that %s counts once', async ([kind, , listener]) => {
    const { rail, panel } = watched();
    rail.on('a', listener, 'broken');
    rail[kind]('a');
    rail[kind]('a');
    await settled();
    expect(panel.metrics()).toMatchObject({ events: { a: { errors: 2 } }, modules: { broken: { errors: 2 } } });
  });

  test.for([fail, async () => fail()])('a responder that fails counts once (%#)', async (responder) => {
    const { rail, panel } = watched();
    rail.handle('a', responder, 'broken');
    await expect(rail.request('a')).rejects.toThrow('no');
    expect(panel.metrics()).toMatchObject({ events: { a: { errors: 1 } }, modules: { broken: { errors: 1 } } });
  });

  test('a request that nothing answers is an error, though a listener heard it', async () => {
    const { rail, panel } = watched();
    rail.on('a', () => {}, 'audit');
    await expect(rail.request('a')).rejects.toMatchObject({ code: 'NO_RESPONDER' });
    expect(panel.metrics()).toMatchObject({
      events: { a: { errors: 1, unheard: 0 } },
      modules: { audit: { errors: 0 } },
    });
  });

  test('a failure reported after its call has ended counts too', () => {
    const { rail, panel } = watched();
    rail.emit('a');
    rail.reportError('late', 'a', new Error('no'));
    rail.reportError('late', 'connect', new Error('no'));
    const { events, modules } = panel.metrics();
    expect([events.a.errors, modules.late.errors, events.connect]).toEqual([1, 2, undefined]);
  });
});

describe('time', () => {
  test("a listener's time excludes the listeners of the events that it emitted", () => {
    vi.useFakeTimers();
    const { rail, panel } = watched();
    rail.on('a', ({ wait }) => void (vi.advanceTimersByTime(wait), rail.emit('b')), 'outer');
    rail.on('b', () => void vi.advanceTimersByTime(100), 'inner');
    rail.emit('a', { wait: 7 });
    rail.emit('a', { wait: 3 });
    expect(panel.metrics()).toMatchObject({
      events: { a: { time: 10, maxTime: 7 }, b: { time: 200 } },
      modules: { outer: { time: 10, maxTime: 7 }, inner: { time: 200, maxTime: 100 } },
    });
  });

  test('an async listener is timed until its promise settles', async () => {
    vi.useFakeTimers();
    const { rail, panel } = watched();
    rail.on('a', () => new Promise((resolve) => setTimeout(resolve, 40)), 'slow');
    rail.emit('a');
    await vi.advanceTimersByTimeAsync(100);
    expect(panel.metrics().modules.slow.time).toBe(40);
  });

  test('a lazy query that a listener returns still runs once', async () => {
    const { rail } = watched();
    const then = vi.fn((resolve) => resolve());
    rail.on('a', () => ({ then }));
    await rail.emitAsync('a');
    expect(then).toHaveBeenCalledTimes(1);
  });
});

describe('life cycle', () => {
  test('detaching stops the counting and keeps the counts', () => {
    const { rail, panel } = watched();
    rail.emit('a');
    rail.detach('inspector');
    rail.emit('a');
    expect(panel.metrics().events.a.count).toBe(1);
  });

  test('the inspector can be attached and detached in the middle of an emit', async () => {
    const logger = { log() {}, error: vi.fn() };
    const rail = new Rail({ logger });
    const panel = inspector();
    rail.on('start', () => rail.attach(panel));
    rail.handle('start', () => 1);
    rail.on('stop', () => rail.detach('inspector'), 'stopper');
    await rail.request('start');
    rail.emit('stop');
    rail.attach(panel).emit('later');
    expect(panel.metrics().modules).toMatchObject({ stopper: { calls: 1, emitted: 0 }, '(outside)': { emitted: 2 } });
    expect(logger.error).not.toHaveBeenCalled();
  });

  test('the inspector refuses a second bus, and keeps watching the first', () => {
    const { rail, panel } = watched();
    expect(() => new Rail().attach(panel)).toThrow('Make an inspector for each bus');
    rail.emit('a');
    expect(panel.metrics().events.a.count).toBe(1);
  });

  test.for([
    ['options', () => inspector(null)],
    ['name', () => inspector({ name: '' })],
    ['limit', () => inspector({ limit: 1.5 })],
    ['limit', () => inspector({ limit: Infinity })],
    ['mask', () => inspector({ mask: 'iban' })],
    ['mask', () => inspector({ mask: ['_'] })],
    ['element', () => inspector().mount(null)],
    ['element', () => inspector().mount('#inspector')],
  ])('a bad %s is refused by name', ([name, action]) => {
    expect(action).toThrow(expect.objectContaining({ code: 'INVALID_OPTION', message: expect.stringContaining(name) }));
  });
});
