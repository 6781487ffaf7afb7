import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ROOT, run } from '../support/machine.js';
import { brokenLinks } from '../support/markdown.js';
import { npmEnv } from '../support/packages.js';

const TIMEOUT = 900_000;
const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const entries = Object.keys(manifest.exports)
  .filter((key) => !/\*|json/.test(key))
  .map((key) => key.replace('.', 'rail-bus'));

const npm = (cwd, ...args) => run('npm', args, { cwd, env: npmEnv, timeout: TIMEOUT });

let folder;
let source;
let tarball;
let firstStart;

/** Works on a copy, which starts as a fresh clone does, with nothing installed or built. */
beforeAll(async () => {
  folder = mkdtempSync(join(tmpdir(), 'rail-install-'));
  source = join(folder, 'source');
  const files = (await run('git', ['ls-files', '--cached', '--others', '--exclude-standard'])).trim().split('\n');
  for (const file of files.filter((name) => existsSync(join(ROOT, name)))) cpSync(join(ROOT, file), join(source, file));
  const identity = ['-c', 'user.name=Test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
  for (const args of [['init'], ['add', '.'], [...identity, 'commit', '-m', 'Snapshot']])
    await run('git', args, { cwd: source });

  firstStart = await npm(source, 'start');
  await npm(source, 'pack', '--ignore-scripts', '--pack-destination', folder);
  tarball = join(folder, `rail-bus-${manifest.version}.tgz`);
  await run('tar', ['-xzf', tarball], { cwd: folder });
}, TIMEOUT);

afterAll(() => rmSync(folder, { recursive: true, force: true }));

const packedFiles = () =>
  readdirSync(join(folder, 'package'), { recursive: true }).filter((file) =>
    statSync(join(folder, 'package', file)).isFile(),
  );

test('npm start works on a fresh clone', () => {
  expect(firstStart).toMatch(/live list/i);
});

test('the package is under 5 MB', () => {
  const sizes = packedFiles().map((file) => statSync(join(folder, 'package', file)).size);
  expect(sizes.reduce((sum, size) => sum + size)).toBeLessThan(5_000_000);
});

test('every link in the packed pages leads to a packed file and a heading', () => {
  const pages = packedFiles().filter((file) => file.endsWith('.md'));
  expect(pages).toContain('docs/api.md');
  expect(brokenLinks(join(folder, 'package'), pages)).toEqual([]);
});

const PROGRAM = `
  const rail = new Rail<{ greet: { name: string } }>();
  rail.on('greet', ({ name }) => console.log('hello', name));
  rail.emit('greet', { name: 'world' });
  // @ts-expect-error There is no such event.
  rail.emit('wave');`;

test.for([
  ['a tarball', () => tarball],
  ['a git URL', () => `git+${pathToFileURL(source)}`],
])(
  'installed from %s, every entry can be imported, required and compiled under NodeNext',
  { timeout: TIMEOUT },
  async ([name, spec]) => {
    const cwd = join(folder, name.replace(/\W/g, '-'));
    mkdirSync(cwd);
    writeFileSync(join(cwd, 'package.json'), '{ "private": true }');
    await npm(cwd, 'install', '--prefer-offline', spec());
    symlinkSync(join(ROOT, 'node_modules/react'), join(cwd, 'node_modules/react'), 'junction');

    const imports = entries.map((entry, index) => `import * as entry${index} from '${entry}'; void entry${index};`);
    for (const file of ['esm.mts', 'common.cts'])
      writeFileSync(join(cwd, file), `import { Rail } from 'rail-bus';\n${imports.join('\n')}${PROGRAM}`);
    const flags = [
      '--strict',
      '--module',
      'nodenext',
      '--target',
      'es2020',
      '--types',
      'node',
      '--typeRoots',
      join(ROOT, 'node_modules/@types'),
    ];
    await run(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc'), ...flags, 'esm.mts', 'common.cts'], {
      cwd,
    });
    for (const file of ['esm.mjs', 'common.cjs'])
      expect(await run(process.execPath, [file], { cwd })).toBe('hello world\n');
  },
);

test('publint finds nothing to warn of', async () => {
  expect(await run('npx', ['publint', 'run', tarball, '--strict'])).not.toMatch(/Errors|Warnings/);
});

test('the types are right for every way of resolving them', async () => {
  expect(await run('npx', ['attw', tarball, '--no-definitely-typed'])).toContain('No problems found');
});
