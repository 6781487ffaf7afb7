import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { describe, expect, onTestFinished, test } from 'vitest';
import { portLink } from '../../src/socket/index.js';
import { bunPath, denoPath, engineEnv, nodePath } from '../support/engines.js';
import { ROOT, run } from '../support/machine.js';
import { startProxy } from '../support/proxy.js';
import { createBus, startServer } from './support.js';

const program = (name) => join(ROOT, 'test/socket/programs', name);

const runtimes = {
  Node: () => [process.execPath],
  Deno: () => [denoPath(), 'run', '--no-lock', '--allow-net=127.0.0.1', '--allow-env', '--allow-read'],
  Bun: () => [bunPath(), '--no-install'],
  'Node 14': () => [nodePath(14)],
};

function runIn(runtime, name, ...args) {
  const [command, ...flags] = runtimes[runtime]();
  return run(command, [...flags, program(name), ...args], { env: engineEnv, timeout: 60_000 });
}

describe('runtimes', () => {
  test.for([
    ...Object.keys(runtimes).map((name) => [name, '']),
    ['Deno', 'its own WebSocket'],
    ['Bun', 'its own WebSocket'],
  ])('a client resumes through a cut, and leaves nothing running, in %s %s', async ([runtime, platform]) => {
    const far = await startServer();
    const proxy = await startProxy(far.port);
    onTestFinished(() => proxy.close());
    far.rail.handle('up.double', (n) => n * 2);
    far.rail.on('up.cut', (data) => {
      proxy.cut();
      far.rail.emit('down.echo', data);
      far.rail.emit('down.done', 'done');
    });
    const printed = await runIn(runtime, 'client.mjs', `ws://127.0.0.1:${proxy.port}`, platform);
    expect(JSON.parse(printed)).toEqual([false, 42, true, 7, 'done']);
  });

  test.for(Object.keys(runtimes))('a server runs, and leaves nothing running, in %s', async (runtime) => {
    expect(await runIn(runtime, 'both.mjs')).toBe('é\n42\n');
  });

  test.for(['Deno', 'Bun'])('the documented server shares a node:http server in %s', async (runtime) => {
    const [, sample] = /```js\n([^]*?)```/.exec(readFileSync(join(ROOT, 'docs/socket-hosting.md'), 'utf8'));
    // Inside the checkout, where the package can import itself by name.
    const file = join(ROOT, `.samples/socket-hosting-${runtime}.js`);
    mkdirSync(join(ROOT, '.samples'), { recursive: true });
    writeFileSync(file, sample);
    const [command, ...flags] = runtimes[runtime]();
    expect(await run(command, [...flags, file], { env: engineEnv, timeout: 60_000 })).toBe('open\n');
  });

  test('a client that is closed over a dead connection lets Node 24 exit', async () => {
    const far = await startServer();
    const proxy = await startProxy(far.port);
    onTestFinished(() => proxy.close());
    far.rail.on('up.cut', () => proxy.swallow());
    const args = [program('dead-link.mjs'), `ws://127.0.0.1:${proxy.port}`];
    expect(await run(nodePath(24), args, { timeout: 60_000 })).toBe('closed\n');
  });

  test('portLink reaches a worker thread that is still loading', async () => {
    const worker = new Worker(program('worker.mjs'));
    onTestFinished(() => worker.terminate());
    const { rail } = createBus();
    rail.attach(portLink({ port: worker, send: 'job.*' }));
    expect(await rail.request('job.double', 21n, { timeout: 60_000 })).toBe(42n);
  });
});
