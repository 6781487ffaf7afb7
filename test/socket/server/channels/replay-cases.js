import { expect, test } from 'vitest';
import { openRaw, until } from '../../support.js';

/**
 * Declares the tests that a client which lies about its channels or position gets nothing from before its join.
 * `startServers(options)` resolves with the server where a session begins, and the one where it resumes.
 */
export function checkReplayStartsAtJoin(startServers) {
  const join = async (raw) => {
    raw.send(['join', 1, 'room.1']);
    await until(() => raw.messages('joined')).toHaveLength(1);
  };

  /** Resolves once the client has been sent everything published so far. */
  async function publish(far, raw, event, text) {
    await far.rail.emitAsync(event, text);
    await far.rail.emitAsync('down.mark', text);
    await until(() => raw.messages('event').at(-1)?.slice(2)).toEqual(['down.mark', text]);
  }

  test.for([
    ['never joined', (far, raw) => publish(far, raw, 'room.1.a', 'secret')],
    ['joined later', (far, raw) => publish(far, raw, 'room.1.a', 'secret').then(() => join(raw))],
    [
      'had left',
      async (far, raw) => {
        await join(raw);
        raw.send(['leave', 'room.1']);
        await until(() => far.server.members('room.1')).toEqual([]);
        await publish(far, raw, 'room.1.a', 'secret');
      },
    ],
    [
      'was evicted while it was disconnected, and names a later position',
      async (far, raw, position, other) => {
        await join(raw);
        const [{ id }] = far.server.peers;
        raw.socket.terminate();
        await until(() => far.leaves).toHaveLength(1);
        far.server.evict(id, 'room.1');
        await publish(far, other, 'down.a', 'evicted');
        position.offset = other.messages('at').at(-1)[1];
        await publish(far, other, 'room.1.a', 'secret');
      },
    ],
  ])('a client that %s is not replayed what came before', async ([, prepare]) => {
    const [first, second] = await startServers({ channels: { 'room.{id}': () => true } });
    const [raw, other] = [await openRaw(first.port), await openRaw(second.port)];
    const { session, epoch, offset } = await raw.hello({ revision: 2 });
    await other.hello({ auth: 'bob' });
    const position = { epoch, offset };
    await prepare(first, raw, position, other);
    await publish(first, other, 'down.a', 'ready');

    const resumed = await openRaw(second.port);
    await resumed.hello({ revision: 2, session, ...position, rejoin: true });
    resumed.send(['join', 1, 'room.1'], ['rejoined']);
    await until(() => second.server.members('room.1')).toHaveLength(1);
    await publish(second, resumed, 'room.1.a', 'after');
    const texts = resumed.messages('event').flatMap(([, , event, text]) => (event === 'room.1.a' ? text : []));
    expect([texts, resumed.messages('gap').length]).toEqual([['after'], 1]);
  });
}
