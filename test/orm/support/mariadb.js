import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort, startProcess } from '../../support/machine.js';
import { isRoot, mariadbPath } from '../../support/programs.js';

const program = mariadbPath();

/** A MariaDB server of its own, on a free loopback port, with an empty database and no accounts to set up. */
export async function startMariadb() {
  const folder = mkdtempSync(join(tmpdir(), 'rail-mariadb-'));
  mkdirSync(join(folder, 'rail'));
  const port = await freePort();
  const args = [
    '--no-defaults',
    `--datadir=${folder}`,
    `--socket=${join(folder, 'socket')}`,
    '--bind-address=127.0.0.1',
    `--port=${port}`,
    '--skip-grant-tables',
    '--character-set-server=utf8mb4',
    '--debug-no-sync',
    '--innodb-flush-log-at-trx-commit=0',
    '--innodb-flush-method=nosync',
    '--innodb-log-file-size=8M',
    '--innodb-stats-persistent=0',
    ...(isRoot ? ['--user=root'] : []),
  ];
  const end = await startProcess(program, args, 'ready for connections');
  return {
    url: `mysql://rail@127.0.0.1:${port}/rail`,
    async stop() {
      await end('SIGKILL');
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
