import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { ROOT, run } from '../support/machine.js';

const read = (file) => readFileSync(join(ROOT, 'dist', file), 'utf8');
const scripts = () => readdirSync(join(ROOT, 'dist'), { recursive: true }).filter((file) => /\.c?js$/.test(file));

test('the minified core is at most 8,000 bytes gzipped', () => {
  expect(gzipSync(read('rail.umd.min.js'), { level: 9 }).length).toBeLessThanOrEqual(8000);
});

test('only the server builds of the core can make code from strings', () => {
  const generating = scripts().filter((file) => /(?<![\w$.])(eval|Function)\(/.test(read(file)));
  expect(generating.sort()).toEqual(['rail.server.cjs', 'rail.server.js']);
});

test('core-js is in the polyfill and the legacy file only', () => {
  expect(
    scripts()
      .filter((file) => read(file).includes('__core-js_shared__'))
      .sort(),
  ).toEqual(['polyfill.cjs', 'polyfill.js', 'rail.legacy.umd.min.js', 'rail.polyfill.umd.min.js']);
});

test('the core imports nothing', () => {
  for (const file of ['rail.esm.js', 'rail.server.js', 'rail.cjs'])
    expect(read(file)).not.toMatch(/^import |\brequire\(/m);
});

test("every script has a source map, and the core's leads to the TypeScript", () => {
  for (const file of scripts()) expect(JSON.parse(read(`${file}.map`)).version).toBe(3);
  const { sources, sourcesContent } = JSON.parse(read('rail.umd.min.js.map'));
  expect(sourcesContent[sources.indexOf('../src/core/rail.ts')]).toContain('export class Rail<Events');
});

test('the type tests compile against the built declarations', async () => {
  const files = readdirSync(join(ROOT, 'test/types')).map((file) => `test/types/${file}`);
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2022 --types node'.split(
    ' ',
  );
  expect(
    await run(process.execPath, ['node_modules/typescript/bin/tsc', ...flags, ...files, 'examples/typed-bus.ts']),
  ).toBe('');
});
