import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort, startProcess } from './machine.js';
import { redisPath } from './programs.js';

/** A Redis server of its own that keeps nothing on disk. Pass an earlier one's `port` to restart it empty. */
export async function startRedis(port) {
  port ??= await freePort();
  const folder = mkdtempSync(join(tmpdir(), 'rail-redis-'));
  const args = ['--port', port, '--bind', '127.0.0.1', '--save', '', '--dir', folder].map(String);
  const end = await startProcess(redisPath(), args, 'Ready to accept connections');
  return {
    port,
    url: `redis://127.0.0.1:${port}`,
    async stop(signal) {
      await end(signal);
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
