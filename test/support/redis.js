import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort, startProcess } from './machine.js';
import { redisPath } from './programs.js';

/**
 * A Redis server of its own that saves only when told to. Pass an earlier one's `port` to restart it: empty, or with
 * what its `snapshot()` returned.
 */
export async function startRedis(port, snapshot) {
  port ??= await freePort();
  const folder = mkdtempSync(join(tmpdir(), 'rail-redis-'));
  const dump = join(folder, 'dump.rdb');
  if (snapshot) writeFileSync(dump, snapshot);
  const args = ['--port', port, '--bind', '127.0.0.1', '--save', '', '--dir', folder].map(String);
  const end = await startProcess(redisPath(), args, 'Ready to accept connections');
  return {
    port,
    url: `redis://127.0.0.1:${port}`,
    /** What the last SAVE wrote. */
    snapshot: () => readFileSync(dump),
    async stop(signal) {
      await end(signal);
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
