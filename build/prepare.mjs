/**
 * Installs the dependencies if they are missing, and builds the package if it is out of date, so that `npm start` and
 * `npm test` work on a fresh clone. It imports nothing but Node's own modules, since nothing else may be installed yet.
 */
import { execSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const modifiedAt = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0);
const filesIn = (folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name));
const isOlder = (output, inputs) => inputs.some((input) => modifiedAt(output) < modifiedAt(input));
const run = (command) => execSync(command, { stdio: ['ignore', process.stderr, process.stderr] });

if (!existsSync('node_modules')) run('npm ci --include=dev');

// The build writes this file last, so it is missing after a build that failed.
const LAST_OUTPUT = 'dist/rail.umd.min.js';

if (isOlder(LAST_OUTPUT, ['rollup.config.mjs', 'tsconfig.json', ...filesIn('build'), ...filesIn('src')])) {
  run('npm run build');
}
