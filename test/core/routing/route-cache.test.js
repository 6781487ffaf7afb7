import { expect, test } from 'vitest';
import { Rail } from '../../../src/index.js';

// The cache is emptied after some thousands of names. The offsets make that happen at each step of the loop.
test.for([0, 1, 2, 3])('a new listener hears an event whose empty route was cached (offset %i)', (offset) => {
  const rail = new Rail({ history: 0 });
  rail.on('other.*', () => {});
  for (let count = 0; count < offset; count++) rail.emit(`first.${count}`);
  const unheard = [];
  for (let count = 0; count < 20_000; count++) {
    const event = `job.${count}`;
    rail.emit(event);
    const unsubscribe = rail.on(event, () => {});
    if (rail.emit(event) !== 1) unheard.push(event);
    unsubscribe();
  }
  expect(unheard).toEqual([]);
});
