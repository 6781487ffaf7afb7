/** Test packages: folders with a package.json of their own, for libraries that would slow down `npm install`. */
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { exclusively } from './lock.js';

/** The environment without the settings that `npm test` adds for this project, which would reach other installs. */
export const npmEnv = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name)),
);

/**
 * Installs the test package at `url` unless it matches its lock file, and returns its folder.
 * Call it at the top of a test file, where no timeout runs.
 */
export function installPackage(url, ...flags) {
  const folder = fileURLToPath(url);
  const wanted = readFileSync(join(folder, 'package-lock.json'), 'utf8');
  const record = join(folder, 'node_modules/.installed-from');
  exclusively(folder, () => {
    if (existsSync(record) && readFileSync(record, 'utf8') === wanted) return;
    const args = ['ci', '--prefer-offline', '--no-audit', '--no-fund', ...flags];
    execFileSync('npm', args, { cwd: folder, env: npmEnv, stdio: ['ignore', 2, 2] });
    writeFileSync(record, wanted);
  });
  return folder;
}
