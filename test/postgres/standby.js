import { chownSync, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { freePort, run, startProcess } from '../support/machine.js';
import { program } from './servers.js';

/** A hot standby of the server that `sql` talks to. It streams through `sourcePort`, and lasts for one test. */
export async function startStandby(sql, sourcePort) {
  const [{ data_directory: primary }] = await sql('SHOW data_directory');
  const { uid, gid } = statSync(primary);
  const folder = mkdtempSync(join(tmpdir(), 'rail-standby-'));
  chownSync(folder, uid, gid);
  const options = { cwd: folder, uid, gid };
  const source = `host=127.0.0.1 port=${sourcePort} user=rail`;
  await run(
    program('pg_basebackup'),
    ['-D', folder, '-d', source, '-c', 'fast', '--no-sync', '--no-manifest'],
    options,
  );
  writeFileSync(join(folder, 'standby.signal'), '');

  const port = await freePort();
  const settings = {
    port,
    listen_addresses: '127.0.0.1',
    unix_socket_directories: '',
    fsync: 'off',
    primary_conninfo: source,
  };
  const args = ['-D', folder, ...Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`])];
  const end = await startProcess(program('postgres'), args, 'ready to accept read-only connections', options);
  onTestFinished(async () => {
    await end('SIGQUIT');
    rmSync(folder, { recursive: true, force: true });
  });
  return port;
}
