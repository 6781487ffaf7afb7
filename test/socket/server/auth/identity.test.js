import { describe, expect, test } from 'vitest';
import { startClient, startPair, startServer, until } from '../../support.js';

describe.for([
  ['strings', (name) => name],
  ['numbers', (name) => name.charCodeAt(0)],
  ['objects with a method called id', (name) => ({ name, id: () => name })],
  ['objects with a method called sub', (name) => ({ name, sub: () => name })],
  ['objects whose id has only methods', (name) => ({ name, id: { toString: () => name } })],
])('users that are %s', ([, authenticate]) => {
  test("resume their own session, and never another user's", async () => {
    let name = 'ann';
    const { far, near } = await startPair({ authenticate }, { auth: () => name });
    for (name of ['ann', 'bob']) {
      await near.goOffline();
      far.server.sendTo(far.joins[0].peerId, 'down.private', `while ${name} connects`);
      await near.goOnline();
      far.rail.emit('down.a', name);
      await until(() => near.down.at(-1)).toBe(name);
    }
    expect(near.down).toEqual(['while ann connects', 'ann', 'bob']);
    expect(near.gaps).toEqual([{ reason: 'The session belongs to another user' }]);
  });

  test('each have their own limits', async () => {
    const far = await startServer({ authenticate, limits: { userConnections: 1 } });
    const states = [];
    for (const auth of ['ann', 'bob', 'ann']) states.push((await startClient(far.port, { auth })).client.state);
    expect(states).toEqual(['open', 'open', 'connecting']);
  });
});
