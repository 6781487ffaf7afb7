/** Installs the drivers and older ORMs of ../drivers. Import it at the top of a test file, where no timeout runs. */
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { exclusively } from '../../support/lock.js';
import { installPackage, npmEnv } from '../../support/packages.js';

// The SQLite drivers' own install scripts download binaries from outside the registry.
const folder = installPackage(new URL('../drivers/', import.meta.url), '--ignore-scripts', '--legacy-peer-deps');

// With Node's own headers where it has them, so that node-gyp downloads none.
const home = join(process.execPath, '../..');
const headers = existsSync(join(home, 'include/node/node.h')) && { npm_config_nodedir: home };

exclusively(folder, () => {
  if (existsSync(join(folder, 'node_modules/better-sqlite3/build/Release/better_sqlite3.node'))) return;
  // Unoptimised, they compile in under a minute.
  const env = { ...headers, ...npmEnv, CFLAGS: '-O0', CXXFLAGS: '-O0' };
  execFileSync('npm', ['run', 'compile'], { cwd: folder, env, stdio: 'pipe', maxBuffer: 2 ** 26 });
});

/** Loads a package of ../drivers, or else of the project. */
export const library = createRequire(join(folder, 'package.json'));
