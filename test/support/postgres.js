import { execFileSync } from 'node:child_process';
import { chownSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { freePort, run, startProcess } from './machine.js';
import { initdbPath, isRoot } from './programs.js';

const idOf = (flag) => Number(execFileSync('id', [flag, 'nobody']));

/** A PostgreSQL server of its own, on a free loopback port. `settings` are server settings, such as `{ fsync: 'on' }`. */
export async function startPostgres(settings = {}) {
  const initdb = realpathSync(initdbPath());
  const folder = mkdtempSync(join(tmpdir(), 'rail-postgres-'));
  // PostgreSQL refuses to run as root.
  const options = { cwd: folder, ...(isRoot && { uid: idOf('-u'), gid: idOf('-g') }) };
  if (isRoot) chownSync(folder, options.uid, options.gid);
  await run(initdb, ['-D', folder, '-U', 'rail', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'], options);

  const port = await freePort();
  const all = { port, listen_addresses: '127.0.0.1', unix_socket_directories: '', fsync: 'off', ...settings };
  const args = ['-D', folder, ...Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`])];
  const end = await startProcess(join(dirname(initdb), 'postgres'), args, 'ready to accept connections', options);

  const urlOf = (database) => `postgres://rail@127.0.0.1:${port}/${database}`;
  let databases = 0;
  return {
    port,
    url: urlOf('postgres'),
    /** Makes an empty database and returns its URL. */
    async createDatabase() {
      const name = `test_${++databases}`;
      const client = new pg.Client(urlOf('postgres'));
      await client.connect();
      await client.query(`CREATE DATABASE ${name}`).finally(() => client.end());
      return urlOf(name);
    },
    async stop() {
      await end('SIGINT');
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
