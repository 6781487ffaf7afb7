import { fork } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { collect, range, startClient, until } from '../support.js';

/** Milliseconds of processor time in one turn of the event loop: several times what the heaviest valid frame takes. */
const STALL = 1500;

export const PATIENTLY = { timeout: 120_000 };

/** The server in a small heap of its own, and an honest client that it must go on serving. */
export async function startTarget(maxStall = STALL) {
  const execArgv = ['--max-old-space-size=256', '--expose-gc'];
  const child = fork(new URL('server.mjs', import.meta.url), { execArgv });
  onTestFinished(() => void child.kill('SIGKILL'));
  const died = once(child, 'exit').then((status) => Promise.reject(new Error(`The server ended: ${status}`)));
  died.catch(() => {});
  const alive = (promise) => Promise.race([promise, died]);
  const read = async (wish) => (wish && child.send(wish), (await alive(once(child, 'message')))[0]);
  const port = await read();

  const honest = await startClient(port, { receive: 'down.count' });
  const counts = collect(honest.rail, 'down.count');
  let checks = 0;
  return {
    port,
    memory: () => read('memory'),
    refusal: () => read('refusal'),
    async check(what) {
      honest.rail.emit('up.count', checks);
      expect(await alive(honest.rail.request('up.echo', checks, PATIENTLY)), what).toBe(checks++);
      const { stall, faults } = await read('time');
      expect(stall, what).toBeLessThan(maxStall);
      expect(faults, what).toEqual([]);
    },
    async finish() {
      await until(() => counts).toEqual(range(checks));
      expect([honest.closes, honest.gaps, honest.errors]).toEqual([[], [], []]);
    },
  };
}

export async function open(port) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}`).on('error', () => {});
  const closed = new Promise((resolve) => socket.on('close', (code) => resolve([code])));
  await Promise.race([new Promise((resolve) => socket.on('open', resolve)), closed]);
  return { socket, closed };
}
