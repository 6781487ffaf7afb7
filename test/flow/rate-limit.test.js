import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { rateLimit } from '../../src/flow/index.js';
import { Rail } from '../../src/index.js';
import { useFakeClock } from './support.js';

useFakeClock();

/** Returns a function that emits as a peer, and gives 0 if that passed or else how long to wait. */
function limited(options) {
  const rail = new Rail();
  rail.use(rateLimit({ key: ({ meta }) => meta.peer, ...options }));
  return (peer) => {
    try {
      return rail.emit('api.call', {}, { peer });
    } catch ({ retryAfter }) {
      return retryAfter;
    }
  };
}

test('an event over the limit is refused with a retry time, however it is sent', async () => {
  const rail = new Rail();
  const listener = vi.fn();
  rail.use('api.*', rateLimit({ limit: 1, window: 1000 }));
  rail.on('*', listener);
  rail.emit('api.a');
  vi.advanceTimersByTime(300);
  const refusal = { name: 'RailError', code: 'RATE_LIMITED', event: 'api.b', retryAfter: 700 };
  expect(() => rail.emit('api.b')).toThrow(expect.objectContaining(refusal));
  await expect(rail.emitAsync('api.b')).rejects.toMatchObject(refusal);
  await expect(rail.request('api.b')).rejects.toMatchObject(refusal);
  rail.emit('other');
  expect(listener).toHaveBeenCalledTimes(2);
  expect(vi.getTimerCount()).toBe(0);
});

test('each key passes exactly when it has had fewer than the limit in the last window', () => {
  const calls = fc.array(fc.tuple(fc.nat(2), fc.nat(40)), { size: 'large', maxLength: 100 });
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 4 }), calls, (limit, calls) => {
      const call = limited({ limit, window: 100 });
      const passed = [[], [], []];
      for (const [peer, gap] of calls) {
        vi.advanceTimersByTime(gap);
        const recent = passed[peer].filter((time) => time > Date.now() - 100);
        expect(call(peer)).toBe(recent.length < limit ? 0 : recent[0] + 100 - Date.now());
        if (recent.length < limit) passed[peer].push(Date.now());
      }
    }),
    { seed: 1 },
  );
});

test('a full table forgets the least recently used key, and keeps one that is still being refused', () => {
  const call = limited({ limit: 1, window: 1000, maxKeys: 3 });
  call('quiet');
  call('eager');
  for (let other = 0; other < 10; other++) expect([call(other), call('eager')]).toEqual([0, 1000]);
  expect(call('quiet')).toBe(0);
});

test('setting the clock back locks nobody out', () => {
  const call = limited({ limit: 1, window: 1000 });
  call();
  vi.setSystemTime(-3_600_000);
  expect(call()).toBe(1000);
  vi.advanceTimersByTime(1000);
  expect(call()).toBe(0);
});

test('bad options are named', () => {
  expect(() => rateLimit()).toThrow(/limit, window/);
  expect(() => rateLimit({ window: 1000 })).toThrow(/'limit'/);
  expect(() => rateLimit({ limit: 1, window: '1s' })).toThrow(/'window'/);
  expect(() => rateLimit({ limit: 1, window: 1, key: 'peer' })).toThrow(/'key'/);
});

test('long keys that differ in one character are limited separately', () => {
  const emit = limited({ limit: 1, window: 1000 });
  const keys = [0, 5000, 9999].map((place) => 'x'.repeat(place) + 'y'.padEnd(10_000 - place, 'x'));
  expect([...keys, ...keys].map(emit)).toEqual([0, 0, 0, 1000, 1000, 1000]);
});
