import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { createWebSocketListener } from '../../src/net/server/listener.js';
import { PENDING_AUTH_LIMITS } from '../../src/net/server/pending-auth.js';

const MiB = 2 ** 20;

const until = (read) => expect.poll(read, { timeout: 40_000, interval: 5 });

/** A listener that admits a client which sends 'friend', and treats any other message as a hello being checked. */
async function startListener(limits) {
  const seen = { messages: [], drops: [], checks: [] };
  const listener = createWebSocketListener(
    { port: 0, host: '127.0.0.1', limits: { ...PENDING_AUTH_LIMITS, frameBytes: MiB, authTime: 600_000, ...limits } },
    (socket, _, pending) =>
      socket.on('message', (data) => {
        seen.messages.push(data.length);
        if (`${data}` === 'friend') pending.admit();
        else pending.hold(new Promise((resolve) => seen.checks.push(resolve)));
        socket.send('heard');
      }),
    (error) => expect.unreachable(error),
    (reason) => seen.drops.push(reason),
  );
  await listener.start();
  onTestFinished(() => listener.stop());
  const { port } = listener.http.address();

  async function open() {
    const socket = new WebSocket(`ws://127.0.0.1:${port}`).on('error', () => {});
    onTestFinished(() => socket.terminate());
    const closed = new Promise((resolve) => socket.on('close', (code, reason) => resolve([code, `${reason}`])));
    await once(socket, 'open');
    /** Resolves with whether it was heard. */
    const say = (text) => {
      socket.send(text);
      return Promise.race([once(socket, 'message').then(Boolean, () => false), closed.then(() => false)]);
    };
    /** Resolves once the server has read these fragments of a message that never ends, or has hung up. */
    const begin = (...fragments) => {
      for (const fragment of fragments) socket.send(fragment, { fin: false });
      socket.ping();
      return Promise.race([once(socket, 'pong').catch(() => {}), closed]);
    };
    return { socket, closed, say, begin, isOpen: () => socket.readyState === WebSocket.OPEN };
  }
  return { ...seen, port, open };
}

test('past the count, the oldest pending connection is dropped and told the limit, while authenticated clients stay', async () => {
  const { open, drops } = await startListener({ pendingConnections: 2 });
  const friend = await open();
  await friend.say('friend');
  const [first, second] = [await open(), await open(), await open()];
  const reason = "Too many connections await authentication: 'pendingConnections' is 2";
  expect(await first.closed).toEqual([1013, reason]);
  expect([await friend.say('friend'), await second.say('friend'), drops]).toEqual([true, true, [reason]]);
});

test('unfinished frames are held only up to the limit, and do not displace an ordinary hello', async () => {
  const { open, drops } = await startListener({ pendingConnectionBytes: 16 * MiB });
  const honest = await open();
  const flood = [];
  for (let count = 0; count < 20; count++) {
    flood.push(await open());
    await flood.at(-1).begin('x'.repeat(MiB - 1));
  }
  await Promise.all(flood.slice(0, -8).map(({ closed }) => closed));
  expect(drops[0]).toContain(`'pendingConnectionBytes' is ${16 * MiB}`);
  expect([flood.at(-1).isOpen(), await honest.say('friend')]).toEqual([true, true]);
});

test('tiny fragments are counted by the memory that they take', async () => {
  const { open, drops } = await startListener({ pendingConnectionBytes: MiB });
  await (await open()).begin(...'x'.repeat(10_000));
  expect(drops).toHaveLength(1);
});

test('a hello that would parse into too much is dropped unread', async () => {
  const { open, messages } = await startListener({ pendingConnectionBytes: 8 * MiB });
  expect(await (await open()).say(`[${'{},'.repeat(100_000)}{}]`)).toBe(false);
  expect(await (await open()).say(`"${'{},'.repeat(100_000)}"`)).toBe(true);
  expect(messages).toHaveLength(1);
});

test('a hello stays counted while it is checked, even if its sender disconnects', async () => {
  const { open, checks } = await startListener({ pendingConnectionBytes: 16 * MiB });
  const hello = `[${'{},'.repeat(70_000)}{}]`;
  const first = await open();
  expect(await first.say(hello)).toBe(true);
  first.socket.close();
  await first.closed;
  expect(await (await open()).say(hello)).toBe(false);
  checks[0]();
  expect(await (await open()).say(hello)).toBe(true);
});

test('an admitted client may send any amount', async () => {
  const { open, drops } = await startListener({ pendingConnectionBytes: MiB });
  const friend = await open();
  await friend.say('friend');
  expect([await friend.say('x'.repeat(MiB)), drops]).toEqual([true, []]);
});

test('connections that never finish their HTTP request count too', async () => {
  const { port, drops, open } = await startListener({ pendingConnections: 3 });
  const callers = Array.from({ length: 10 }, () => connect(port, '127.0.0.1').on('error', () => {}));
  onTestFinished(() => callers.forEach((caller) => caller.destroy()));
  for (const caller of callers) caller.resume().write('GET / HTTP/1.1\r\n');
  await until(() => callers.filter(({ destroyed }) => destroyed).length).toBe(7);
  expect(drops).toHaveLength(7);
  expect(await (await open()).say('friend')).toBe(true);
});
