/**
 * Rail beside socket.io (websocket transport only), each with its default options, over loopback.
 * The server is one process and all the clients another. Both libraries send the same small events, either in
 * bursts of 100 a tick or one at a time, and a round ends when every client has counted every event, in order. Each case first runs once unmeasured.
 * Memory is the growth of the server's heap and buffers, after a collection, divided by the idle connections.
 */
import { rate } from '../support/side.mjs';
import { contendersOf, startPair, withPairs } from './pair.mjs';

const throughput =
  (events) =>
  ({ server, clients }) =>
    rate(server, clients, events);

/** Events a second, when the server publishes one in each turn of its event loop. */
async function onePerTick({ server, clients }) {
  const events = 20_000;
  await clients.call('expect', events);
  const start = performance.now();
  await Promise.all([clients.call('received'), server.call('publishSingly', events)]);
  return events / ((performance.now() - start) / 1000);
}

/** The server's processor time for each event, in microseconds, when it publishes one every 2 ms. */
async function evenlySpaced({ server, clients }) {
  const events = 1000;
  await clients.call('expect', events);
  const before = await server.call('spent');
  await Promise.all([clients.call('received'), server.call('publishEvenly', events, 2)]);
  return ((await server.call('spent')) - before) / events;
}

const RATE = { unit: 'events/s', better: 'higher' };

const CASES = [
  { name: 'socket: bursts of 100 to one client', ...RATE, target: 3, count: 1, round: throughput(100_000) },
  { name: 'socket: one event a tick to one client', ...RATE, target: 1.1, count: 1, round: onePerTick },
  {
    name: 'socket: server CPU, 500 events a second to 50 clients',
    unit: 'µs/event',
    target: 1.1,
    count: 50,
    round: evenlySpaced,
  },
  { name: 'socket: fan-out to 200 clients', ...RATE, target: 2, count: 200, round: throughput(1000) },
  {
    name: 'socket: request round trip',
    unit: 'µs',
    target: 1,
    count: 1,
    round: ({ clients }) => clients.call('ask', 5000),
  },
];

async function memoryPerConnection(library, count) {
  const pair = await startPair(library);
  try {
    // The first connections pay for compiled code.
    await pair.connect(50);
    const before = await pair.server.call('memory', 50);
    await pair.connect(count);
    return ((await pair.server.call('memory', 50 + count)) - before) / count / 1024;
  } finally {
    await pair.stop();
  }
}

export default async ({ wants, measure }) => {
  for (const { count, round, ...settings } of CASES.filter(({ name }) => wants(name))) {
    await withPairs(
      (pair) => pair.connect(count).then(() => round(pair)),
      (pairs) =>
        measure({ ...settings, baseline: 'socket.io', contenders: contendersOf((library) => round(pairs[library])) }),
    );
  }
  for (const count of [500, 5000]) {
    await measure({
      name: `socket: server memory per idle connection, ${count} clients`,
      unit: 'KiB',
      baseline: 'socket.io',
      rounds: 1,
      contenders: contendersOf((library) => memoryPerConnection(library, count)),
    });
  }
};
