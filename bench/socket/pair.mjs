/** A server in one process and all its clients in another. */
import { startSide } from '../support/side.mjs';

const LIBRARIES = ['rail', 'socket.io'];

/** `resuming` clients reconnect only when told to, and socket.io then has its connection state recovery on. */
export async function startPair(library, mode = '') {
  const [server, clients] = [0, 1].map(() => startSide(new URL('side.mjs', import.meta.url), library, mode));
  const port = await server.call('serve');
  return {
    server,
    clients,
    connect: (count, roomSize) => clients.call('connect', port, count, roomSize),
    stop: () => Promise.all([server.stop(), clients.stop()]),
  };
}

/** Calls `use` with the pair of each library, by name, once `prepare` has had them. */
export async function withPairs(prepare, use, mode) {
  const pairs = await Promise.all(LIBRARIES.map((library) => startPair(library, mode)));
  try {
    for (const pair of pairs) await prepare(pair);
    await use(Object.fromEntries(LIBRARIES.map((library, index) => [library, pairs[index]])));
  } finally {
    await Promise.all(pairs.map((pair) => pair.stop()));
  }
}

export const contendersOf = (round) => Object.fromEntries(LIBRARIES.map((library) => [library, () => round(library)]));
