import { linkSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

function isAbandoned(lock) {
  try {
    process.kill(Number(readFileSync(lock, 'utf8')), 0);
  } catch (error) {
    return error.code === 'ESRCH';
  }
}

function tryToTake(lock) {
  // The lock file is created by a link, so that nobody can read it before it names its owner.
  const claim = `${lock}.${process.pid}`;
  writeFileSync(claim, `${process.pid}`);
  try {
    linkSync(claim, lock);
    return true;
  } catch (error) {
    if (error.code !== 'EEXIST') throw error;
  } finally {
    rmSync(claim);
  }
}

/** Runs `action` in one process at a time: test files run side by side, and installers cannot. */
export function exclusively(name, action) {
  const lock = join(tmpdir(), `rail-${name.replace(/\W/g, '-')}.lock`);
  while (!tryToTake(lock)) {
    if (isAbandoned(lock)) rmSync(lock, { force: true });
    else Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
  }
  try {
    return action();
  } finally {
    rmSync(lock, { force: true });
  }
}
