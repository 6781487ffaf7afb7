/** Runs the benchmarks on Node 24, along with every process that they start. It takes the arguments of run.mjs. */
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { installEngines, nodePath } from '../test/support/engines.js';

installEngines();
const program = fileURLToPath(new URL('run.mjs', import.meta.url));
process.exitCode = spawnSync(nodePath(24), [program, ...process.argv.slice(2)], { stdio: 'inherit' }).status ?? 1;
