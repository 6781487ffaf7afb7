import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Deque } from '../../src/util/deque.js';

test('a deque behaves as an array does', () => {
  const step = fc.oneof(
    { weight: 10, arbitrary: fc.nat() },
    { weight: 8, arbitrary: fc.constant('shift') },
    { weight: 1, arbitrary: fc.constant('remove') },
  );
  const isPicked = (item) => item % 7 === 0;
  const property = fc.property(fc.nat(100), fc.array(step, { maxLength: 400, size: 'max' }), (filled, steps) => {
    const deque = new Deque();
    let array = Array.from({ length: filled }, (_, index) => index);
    for (const item of array) deque.push(item);
    for (const step of steps) {
      if (step === 'shift') expect(deque.shift()).toBe(array.shift());
      else if (step !== 'remove') expect(deque.push(step)).toBe(array.push(step));
      else {
        expect(deque.remove(isPicked)).toEqual(array.filter(isPicked));
        array = array.filter((item) => !isPicked(item));
      }
      expect(deque.first).toBe(array[0]);
    }
    expect(deque.toArray()).toEqual(array);
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});
