import { spawn } from 'node:child_process';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { describe, test } from 'vitest';
import { listen } from '../support/machine.js';
import { startProxy } from '../support/proxy.js';
import { startRedis } from '../support/redis.js';
import { CLIENTS } from './support.js';

const PROGRAM = fileURLToPath(new URL('closing-process.js', import.meta.url));

const PATIENT = { timeout: 60_000, interval: 10 };

function start(kind, url, { expect, onTestFinished }) {
  const child = spawn(process.execPath, [PROGRAM, kind, url], { stdio: ['pipe', 'pipe', 'inherit'] });
  onTestFinished(() => void child.kill('SIGKILL'));
  let output = '';
  child.stdout.on('data', (chunk) => (output += chunk));
  return {
    ready: () => expect.poll(() => output, PATIENT).toContain('ready'),
    async close() {
      child.stdin.end();
      await expect.poll(() => [output.includes('closed'), child.exitCode], PATIENT).toEqual([true, 0]);
    },
  };
}

// Side by side, since each spends its time waiting for a timeout.
describe.concurrent.for(Object.keys(CLIENTS))('with %s, a process ends by itself after close()', (kind) => {
  test.concurrent.for([
    ['down', (proxy) => ((proxy.refusing = true), proxy.cut())],
    ['stalled', (proxy) => proxy.swallow()],
  ])('while Redis is %s', async ([, fail], { expect, onTestFinished }) => {
    const redis = await startRedis();
    const proxy = await startProxy(redis.port);
    onTestFinished(() => Promise.all([proxy.close(), redis.stop()]));
    const program = start(kind, `redis://127.0.0.1:${proxy.port}`, { expect, onTestFinished });
    await program.ready();
    fail(proxy);
    await program.close();
  });

  test.concurrent.for(['redis', 'rediss'])(
    'while a %s:// handshake gets no answer',
    async (scheme, { expect, onTestFinished }) => {
      let connections = 0;
      const server = createServer((socket) => {
        connections++;
        socket.on('error', () => {}).resume();
      });
      onTestFinished(() => void server.close());
      const program = start(kind, `${scheme}://127.0.0.1:${await listen(server)}`, { expect, onTestFinished });
      await expect.poll(() => connections, PATIENT).toBeGreaterThan(2);
      await program.close();
    },
  );
});
