import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { listen } from '../machine.js';

/**
 * Isolates a browser with its own home folder and a proxy that refuses every request to the internet. `close` ends the
 * programs that were started, and their children.
 */
async function confine(name) {
  const home = mkdtempSync(join(tmpdir(), `rail-${name}-`));
  const refuse = ({ socket }) => socket.destroy();
  const proxy = createServer(refuse).on('connect', refuse);
  const env = { PATH: process.env.PATH, HOME: home, XDG_RUNTIME_DIR: home, NO_AT_BRIDGE: '1' };
  const children = [];

  function kill() {
    for (const { child } of children) {
      try {
        process.kill(-child.pid, 'SIGKILL');
      } catch {
        // It has ended already.
      }
    }
  }
  process.once('exit', kill);

  /** Resolves with what the group in `ready` matches in the program's output. Without a pattern it does not wait. */
  function start(command, args, more, ready) {
    // Its own process group lets `close` end the browser's child processes too.
    const child = spawn(command, args, { env: { ...env, ...more }, detached: true, stdio: ['ignore', 'pipe', 'pipe'] });
    const exited = once(child, 'exit');
    children.push({ child, exited });
    return new Promise((resolve, reject) => {
      let output = '';
      const read = (chunk) => {
        const match = ready?.exec((output = output.slice(-4000) + chunk));
        if (match) resolve(match[1]);
      };
      for (const stream of [child.stdout, child.stderr]) stream.on('data', read);
      exited.then(() => reject(new Error(`${command} ended before it was ready:\n${output}`)), reject);
      if (!ready) resolve();
    });
  }

  async function close() {
    process.off('exit', kill);
    kill();
    await Promise.allSettled(children.map(({ exited }) => exited));
    await new Promise((resolve) => proxy.close(resolve).closeAllConnections());
    rmSync(home, { recursive: true, force: true, maxRetries: 10 });
  }

  return { home, proxyPort: await listen(proxy), start, close };
}

/** Runs `launch` in a confinement, which ends when the browser is closed or fails to start. */
export async function launchConfined(name, launch) {
  const place = await confine(name);
  try {
    return { ...(await launch(place)), close: place.close };
  } catch (error) {
    await place.close();
    throw error;
  }
}
