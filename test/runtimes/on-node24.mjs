/** Runs the tests of the core, the sockets and the live lists on Node 24, along with every process that they start. */
import { spawnSync } from 'node:child_process';
import { delimiter, dirname } from 'node:path';
import { installEngines, nodePath } from '../support/engines.js';
import { ROOT } from '../support/machine.js';

const FOLDERS = ['core', 'copy', 'net', 'socket', 'live'].map((folder) => `test/${folder}/`);

installEngines();
const node = nodePath(24);
const { status } = spawnSync(node, ['node_modules/vitest/vitest.mjs', 'run', ...FOLDERS], {
  cwd: ROOT,
  env: { ...process.env, PATH: dirname(node) + delimiter + process.env.PATH },
  stdio: 'inherit',
});
process.exitCode = status ?? 1;
