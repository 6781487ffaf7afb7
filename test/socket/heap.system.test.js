import { fork } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { openRaw, range, startClient, until } from './support.js';

test.for([
  ['long texts', 1, JSON.stringify('x'.repeat(1_000_000))],
  ['many small objects', 1, JSON.stringify(Array(100_000).fill({}))],
  ['nothing', 10_000, '0'],
])('requests of %s that never end leave room in a 256 MB heap, over many sessions', async ([, count, json]) => {
  const execArgv = ['--max-old-space-size=256', '--expose-gc'];
  const child = fork(new URL('programs/slow.mjs', import.meta.url), { execArgv });
  onTestFinished(() => void child.kill('SIGKILL'));
  const [port] = await once(child, 'message');
  const honest = await startClient(port, { auth: 'bob' });
  const measure = () => honest.rail.request('up.heap', 0, { timeout: 120_000 });

  async function sendAndHangUp() {
    const raw = await openRaw(port);
    await raw.hello();
    const frames = count > 1 ? 1 : 4;
    for (const frame of range(frames)) {
      raw.socket.send(`[${range(count).map((n) => `["ask",${frame + n + 1},"up.slow",${json}]`)}]`);
    }
    // Requests are acknowledged as they start, so the server is done once a round trip brings no more.
    let acks;
    while (acks !== raw.messages('ack').length) {
      acks = raw.messages('ack').length;
      const { length } = raw.messages('ping');
      raw.send(['probe']);
      await until(() => raw.messages('ping').length).toBeGreaterThan(length);
    }
    raw.socket.close(1000);
    return acks;
  }

  let sessions = 0;
  while (await sendAndHangUp()) sessions++;
  const { started, bytes } = await measure();
  expect(Math.min(sessions, started)).toBeGreaterThan(1);
  expect(bytes).toBeLessThan(180 * 2 ** 20);
});
