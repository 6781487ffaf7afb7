/**
 * The released packages as they were built, without source maps and most script-tag files. The archives never change.
 * Both were numbered 0.1.0, so they are named by their commits.
 */
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { exclusively } from '../support/lock.js';
import { ROOT } from '../support/machine.js';

// Below node_modules, where a package finds its dependencies and no tool rewrites it.
const CACHE = join(ROOT, 'node_modules/.cache');

function unpack(commit) {
  const folder = join(CACHE, `rail-bus-${commit}`);
  const archive = (kind) => join(ROOT, `test/release/fixtures/${kind}-${commit}.tar.gz`);
  exclusively(CACHE, () => {
    if (existsSync(folder)) return;
    mkdirSync(CACHE, { recursive: true });
    execFileSync('tar', ['-xzf', archive('rail-bus')], { cwd: CACHE });
    renameSync(join(CACHE, 'package'), folder);
  });
  return {
    commit,
    folder,
    /** An archive of the release's own type tests and behaviour cases. */
    programs: archive('programs'),
    /** Loads an entry, such as `load('rail-bus/socket')`. The release's adapters use its own core. */
    load: createRequire(join(folder, 'package.json')),
  };
}

/** It has outbox format 1, and no channels or live lists. */
export const FIRST_RELEASE = unpack('60d784e');

/** It has outbox format 2, and version 1 of the live list messages. */
export const SECOND_RELEASE = unpack('cda387f');

export const RELEASES = [FIRST_RELEASE, SECOND_RELEASE];

/** All the exports of several entries of a release, such as `exportsOf(release, '', '/socket')`. */
export const exportsOf = ({ load }, ...paths) => Object.assign({}, ...paths.map((path) => load(`rail-bus${path}`)));
