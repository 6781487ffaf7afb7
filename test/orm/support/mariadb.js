import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { freePort, startProcess } from '../../support/machine.js';
import { isRoot, mariadbPath } from '../../support/programs.js';

const program = mariadbPath();

/**
 * Does what `mariadb-install-db` does, which needs programs that Debian's core package lacks. Returns the server's
 * argument that creates the account.
 */
function createPrivilegeTables(folder, args) {
  const share = join(dirname(realpathSync(program)), '../share');
  const script = [
    'mysql/mysql_system_tables.sql',
    'mariadb/mariadb_system_tables.sql',
    'mysql/mariadb_system_tables.sql',
  ]
    .map((path) => join(share, path))
    .find(existsSync);
  const input = `CREATE DATABASE mysql;\nUSE mysql;\n${readFileSync(script, 'utf8')}`;
  execFileSync(program, [...args, '--bootstrap'], { input, stdio: 'pipe' });
  const accounts = join(folder, 'accounts.sql');
  writeFileSync(accounts, 'CREATE USER root;\nGRANT ALL ON *.* TO root WITH GRANT OPTION;\n');
  return `--init-file=${accounts}`;
}

/**
 * A MariaDB server of its own, on a free loopback port, with an empty database. It checks no privileges, unless
 * `withAccounts` is set. The URL is then that of `root`, who has no password.
 */
export async function startMariadb({ withAccounts = false } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'rail-mariadb-'));
  mkdirSync(join(folder, 'rail'));
  const port = await freePort();
  const args = [
    '--no-defaults',
    `--datadir=${folder}`,
    `--socket=${join(folder, 'socket')}`,
    '--bind-address=127.0.0.1',
    `--port=${port}`,
    withAccounts ? '--skip-name-resolve' : '--skip-grant-tables',
    '--character-set-server=utf8mb4',
    '--debug-no-sync',
    '--innodb-flush-log-at-trx-commit=0',
    '--innodb-flush-method=nosync',
    '--innodb-log-file-size=8M',
    '--innodb-stats-persistent=0',
    ...(isRoot ? ['--user=root'] : []),
  ];
  if (withAccounts) args.push(createPrivilegeTables(folder, args));
  const end = await startProcess(program, args, 'ready for connections');
  return {
    url: `mysql://${withAccounts ? 'root' : 'rail'}@127.0.0.1:${port}/rail`,
    async stop() {
      await end('SIGKILL');
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
