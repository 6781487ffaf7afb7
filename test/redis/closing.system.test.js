import { spawn } from 'node:child_process';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { describe, onTestFinished, test } from 'vitest';
import { listen } from '../support/machine.js';
import { CLIENTS, createSite, until } from './support.js';

const PROGRAM = fileURLToPath(new URL('closing-process.js', import.meta.url));

function start(kind, url) {
  const child = spawn(process.execPath, [PROGRAM, kind, url], { stdio: ['pipe', 'pipe', 'inherit'] });
  onTestFinished(() => void child.kill('SIGKILL'));
  let output = '';
  child.stdout.on('data', (chunk) => (output += chunk));
  return {
    ready: () => until(() => output).toContain('ready'),
    async close() {
      child.stdin.end();
      await until(() => [output.includes('closed'), child.exitCode]).toEqual([true, 0]);
    },
  };
}

describe.for(Object.keys(CLIENTS))('with %s, a process ends by itself after close()', (kind) => {
  test.for([
    ['down', (site) => site.goDown()],
    ['stalled', (site) => site.proxy.swallow()],
  ])('while Redis is %s', async ([, fail]) => {
    const site = await createSite(kind);
    const program = start(kind, `redis://127.0.0.1:${site.proxy.port}`);
    await program.ready();
    fail(site);
    await program.close();
  });

  test.for(['redis', 'rediss'])('while a %s:// handshake gets no answer', async (scheme) => {
    let connections = 0;
    const server = createServer((socket) => {
      connections++;
      socket.on('error', () => {}).resume();
    });
    onTestFinished(() => void server.close());
    const program = start(kind, `${scheme}://127.0.0.1:${await listen(server)}`);
    await until(() => connections).toBeGreaterThan(2);
    await program.close();
  });
});
