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

/** What stays in use after 150 events of about a megabyte each, in MiB. */
async function heldAfter({ options = '{}', setUp = '', name = "'a'", data = '{}' }) {
  const script = `
    import { Rail } from 'rail-bus';
    import { inspector } from 'rail-bus/inspect';
    import { rateLimit } from 'rail-bus/flow';
    const text = (n) => Buffer.alloc(2 ** 20, n + ' ').toString('latin1', 0, 1_000_000);
    class Secret { #id; constructor(body) { this.body = body; this.#id = 1; } }
    const inUse = () => (gc(), gc(), process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers);
    const before = inUse();
    globalThis.rail = new Rail(${options});
    rail.on('*', () => {});
    ${setUp};
    for (let n = 0; n < 150; n++) rail.emit(${name}, ${data});
    await 0;
    console.log((inUse() - before) / 2 ** 20);`;
  return Number(await run(process.execPath, ['--expose-gc', '--input-type=module', '-e', script]));
}

test.for([
  { what: 'long strings', data: '{ text: text(n) }' },
  { what: 'long keys', data: '{ [text(n)]: 1 }' },
  { what: 'long names', name: 'text(n)' },
  { what: 'bytes', data: '{ bytes: new Uint8Array(1e6) }' },
  { what: 'many tiny objects', data: 'Array.from({ length: 15_000 }, () => ({}))' },
  { what: 'Maps', data: 'new Map([[n, text(n)]])' },
  { what: 'handles', data: '{ handle: new Secret(text(n)) }' },
  { what: 'data that is not copied', options: '{ clone: false }', data: '{ list: [text(n)] }' },
  { what: 'frozen data', options: "{ clone: 'freeze' }", data: '{ list: [text(n)] }' },
])('history holds about 16 MiB of $what', async (stream) => {
  expect(await heldAfter(stream)).toBeLessThan(36);
});

test.for([
  { what: 'the route cache' },
  { what: 'the inspector', setUp: 'rail.attach(inspector())', data: '{ [text(n)]: new Error(text(n)) }' },
  { what: 'a rate limit', setUp: 'rail.use(rateLimit({ limit: 1, window: 1e6, key: ({ event }) => event }))' },
])('$what keeps no long name', async (stream) => {
  expect(await heldAfter({ options: '{ history: 0 }', name: 'text(n)', ...stream })).toBeLessThan(12);
});
