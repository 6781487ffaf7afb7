import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Listens on a free loopback port, and returns it. */
export async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

export async function freePort() {
  const server = createServer();
  const port = await listen(server);
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Runs a program to its end and returns what it printed. It rejects, with all the output, if the program fails. */
export const run = (command, args, options) =>
  new Promise((resolve, reject) => {
    execFile(command, args, { cwd: ROOT, timeout: 170_000, maxBuffer: 2 ** 26, ...options }, (error, stdout) =>
      error ? reject(new Error(`${error.message}\n${stdout}`, { cause: error })) : resolve(stdout),
    );
  });

/** Starts a server process and waits until it prints `readyText`. Returns a function that ends it with a signal. */
export async function startProcess(command, args, readyText, options) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  const exited = once(child, 'exit');
  const abandon = () => child.kill('SIGQUIT');
  process.once('exit', abandon);
  await new Promise((resolve, reject) => {
    let output = '';
    const read = (chunk) => {
      output = output.slice(-4000) + chunk;
      if (output.includes(readyText)) resolve();
    };
    child.stdout.on('data', read);
    child.stderr.on('data', read);
    exited.then(() => reject(new Error(`${command} ended before it was ready:\n${output}`)), reject);
  });
  return async (signal = 'SIGTERM') => {
    process.off('exit', abandon);
    child.kill(signal);
    await exited;
  };
}
