import { expect, test } from 'vitest';
import { run } from '../support/machine.js';

/** How many bytes the heap grows while `step` runs `times` times, after a tenth of that as warm-up. */
async function growth(times, step) {
  const script = `
    import { Rail } from 'rail-bus';
    const rail = new Rail();
    rail.on('app.**', ({ n }) => n % 100 || rail.emit('reaction'));
    const heapAfter = (from, to) => {
      for (let n = from; n < to; n++) { ${step} }
      gc();
      return process.memoryUsage().heapUsed;
    };
    const before = heapAfter(0, ${times / 10});
    console.log(heapAfter(${times / 10}, ${times * 1.1}) - before);`;
  return Number(await run(process.execPath, ['--expose-gc', '--input-type=module', '-e', script]));
}

// The caches start over at their bounds, so two readings differ by up to one full cache.
const FLAT = 4_000_000;

test.for([
  ['ten million emits', 10_000_000, "rail.emit('app.tick', { n });"],
  ['a million distinct names', 1_000_000, "rail.emit('app.user.' + n, { n });"],
  ['a million distinct shapes', 1_000_000, 'rail.emit(\'app.tick\', JSON.parse(`{ "n": ${n}, "key${n}": {} }`));'],
  ['a million subscriptions that end', 1_000_000, "rail.once('e' + n, () => {}, 'm' + n); rail.emit('e' + n);"],
  [
    '100,000 modules that come and go',
    100_000,
    "rail.attach({ name: 'm' + n, connect: (bus, { signal }) => bus.on('a.*', () => {}, { signal }) }).detach('m' + n);",
  ],
])('memory is flat over %s', async ([, times, step]) => {
  expect(await growth(Math.round(times), step)).toBeLessThan(FLAT);
});
