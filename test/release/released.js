/** Release 0.1.0 as it was built, less its source maps and most script-tag files. The archive never changes. */
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { exclusively } from '../support/lock.js';
import { ROOT } from '../support/machine.js';

// Below node_modules, where it finds its dependencies and no tool rewrites it.
const CACHE = join(ROOT, 'node_modules/.cache');

/** The folder of the unpacked package. */
export const RELEASED = join(CACHE, 'rail-bus-0.1.0');

exclusively(RELEASED, () => {
  if (existsSync(RELEASED)) return;
  mkdirSync(CACHE, { recursive: true });
  execFileSync('tar', ['-xzf', join(ROOT, 'test/release/fixtures/rail-bus-0.1.0.tar.gz')], { cwd: CACHE });
  renameSync(join(CACHE, 'package'), RELEASED);
});

/** Loads an entry of the release, such as `released('rail-bus/socket')`. Its adapters use its own core. */
export const released = createRequire(join(RELEASED, 'package.json'));
