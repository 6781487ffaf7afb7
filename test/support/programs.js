/** Finds the programs that tests and benchmarks drive, and installs those that are missing where it can. */
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { exclusively } from './lock.js';

export const isRoot = process.getuid?.() === 0;

export const PATH = (process.env.PATH ?? '').split(delimiter);

export const lookIn = (folders, names) =>
  folders.flatMap((folder) => names.map((name) => join(folder, name))).find(existsSync);

const run = (command, ...args) =>
  execFileSync(command, args, { stdio: ['ignore', 2, 2], env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' } });

/** The path in the `setting` variable, or else from `find`, after installing the `debian` packages if necessary. */
export function findOrInstall({ setting, find, debian, otherwise, advice }) {
  const chosen = process.env[setting];
  if (chosen && !existsSync(chosen)) throw new Error(`${setting} names ${chosen}, which does not exist.`);
  if (chosen || find()) return chosen || find();

  let cause;
  try {
    if (isRoot && existsSync('/etc/debian_version')) {
      exclusively('apt', () => {
        run('apt-get', 'update');
        run('apt-get', 'install', '--yes', '--no-install-recommends', ...debian);
      });
    } else otherwise?.();
  } catch (error) {
    cause = error;
  }
  if (find()) return find();
  throw new Error(`Cannot find ${debian[0]}. Set ${setting} to its path, or run: ${advice}`, { cause });
}

export const browserPath = () =>
  findOrInstall({
    setting: 'RAIL_BROWSER',
    find: () =>
      lookIn(PATH, ['chromium', 'chromium-browser', 'google-chrome']) ?? [chromium.executablePath()].find(existsSync),
    debian: ['chromium', 'fonts-dejavu-core'],
    otherwise: () => run('npx', 'playwright-core', 'install', 'chromium'),
    advice: 'npx playwright-core install --with-deps chromium',
  });

const DEBIAN_POSTGRES = '/usr/lib/postgresql';

/** The path of `initdb`; the server is in the same folder. */
export const initdbPath = () =>
  findOrInstall({
    setting: 'RAIL_INITDB',
    find: () => {
      const versions = existsSync(DEBIAN_POSTGRES) ? readdirSync(DEBIAN_POSTGRES).sort((a, b) => b - a) : [];
      return lookIn([...versions.map((version) => join(DEBIAN_POSTGRES, version, 'bin')), ...PATH], ['initdb']);
    },
    debian: ['postgresql'],
    advice: 'sudo apt-get install postgresql (macOS: brew install postgresql)',
  });

export const redisPath = () =>
  findOrInstall({
    setting: 'RAIL_REDIS',
    find: () => lookIn(PATH, ['redis-server']),
    debian: ['redis-server'],
    advice: 'sudo apt-get install redis-server (macOS: brew install redis)',
  });

export const firefoxPath = () =>
  findOrInstall({
    setting: 'RAIL_FIREFOX',
    find: () => lookIn(PATH, ['firefox-esr', 'firefox']),
    debian: ['firefox-esr'],
    advice: 'sudo apt-get install firefox-esr',
  });

export const webkitDriverPath = () =>
  findOrInstall({
    setting: 'RAIL_WEBKIT_DRIVER',
    find: () => lookIn(PATH, ['WebKitWebDriver']),
    debian: ['webkit2gtk-driver'],
    advice: 'sudo apt-get install webkit2gtk-driver',
  });

/** A display for WebKitGTK, which has no headless mode. */
export const xvfbPath = () =>
  findOrInstall({
    setting: 'RAIL_XVFB',
    find: () => lookIn(PATH, ['Xvfb']),
    debian: ['xvfb'],
    advice: 'sudo apt-get install xvfb',
  });

export const mariadbPath = () =>
  findOrInstall({
    setting: 'RAIL_MARIADB',
    find: () => lookIn([...PATH, '/usr/sbin'], ['mariadbd']),
    debian: ['mariadb-server-core'],
    advice: 'sudo apt-get install mariadb-server-core (macOS: brew install mariadb)',
  });
