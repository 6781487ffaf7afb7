/**
 * Rail's channels beside socket.io's rooms, set up as in the socket suite. Clients are in rooms of 10, and events go
 * to each room in turn, in bursts of 100 a tick.
 */
import { contendersOf, withPairs } from '../socket/pair.mjs';

const ROOM = 10;

/** Sends `each` events to the first `rooms` rooms. Returns deliveries a second, and the server's processor time. */
async function deliver({ server, clients }, rooms, each) {
  await clients.call('expect', each, rooms * ROOM);
  const [before, start] = [await server.call('spent'), performance.now()];
  const [delivered] = await Promise.all([clients.call('received'), server.call('publishToRooms', rooms, each)]);
  const seconds = (performance.now() - start) / 1000;
  return { rate: delivered / seconds, spent: (await server.call('spent')) - before };
}

const fill = (count, round) => (pair) => pair.connect(count, ROOM).then(() => round(pair));

async function spread({ measure }, name) {
  const round = async (pair) => (await deliver(pair, 200, 20)).rate;
  await withPairs(fill(2000, round), (pairs) =>
    measure({
      ...{ name, unit: 'deliveries/s', better: 'higher', baseline: 'socket.io', target: 2 },
      contenders: contendersOf((library) => round(pairs[library])),
    }),
  );
}

async function oneRoom({ measure }, name) {
  const round = async (pair) => (await deliver(pair, 1, 2000)).spent;
  // A long one, or the server with few clients would have the colder code.
  const warmUp = (pair) => deliver(pair, 1, 10_000);
  await withPairs(fill(100, warmUp), (few) =>
    withPairs(fill(5000, warmUp), (many) =>
      measure({
        ...{ name, unit: '×', atMost: 1.3 },
        contenders: contendersOf(async (library) => (await round(many[library])) / (await round(few[library]))),
      }),
    ),
  );
}

/** The events that are missed go to 1,000 rooms, of which the clients fill 100: each is owed 100 of the 100,000. */
async function resume({ measure }, name) {
  async function round({ server, clients }) {
    await Promise.all([clients.call('lost'), server.call('cut')]);
    await clients.call('expect', 100);
    await server.call('publishToRooms', 1000, 100);
    await server.call('stall');
    await clients.call('resume');
    return server.call('stall');
  }
  // socket.io resumes only a client that has had an event.
  await withPairs(
    fill(1000, (pair) => deliver(pair, 100, 1)),
    (pairs) =>
      measure({
        ...{ name, unit: 'ms', baseline: 'socket.io', atMost: 50, rounds: 1 },
        contenders: contendersOf((library) => round(pairs[library])),
      }),
    'resuming',
  );
}

const CASES = {
  'channels: 2,000 clients in rooms of 10': spread,
  "channels: server's time for one room's event, 5,000 clients against 100": oneRoom,
  'channels: longest stall as 1,000 clients resume behind 100,000 entries': resume,
};

export default async (runner) => {
  for (const [name, run] of Object.entries(CASES)) if (runner.wants(name)) await run(runner, name);
};
