import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { nodeResolve } from '@rollup/plugin-node-resolve';
import terser from '@rollup/plugin-terser';
import { rollup } from 'rollup';
import { expect, test } from 'vitest';
import { ROOT } from '../support/machine.js';

const read = (file) => readFileSync(join(ROOT, 'dist', file), 'utf8');
const scripts = () => readdirSync(join(ROOT, 'dist'), { recursive: true }).filter((file) => /\.c?js$/.test(file));

const KB = 1024;
const gzipped = (code) => gzipSync(code, { level: 9 }).length;

/** What a page pays for these exports, bundled from the package as an application's would be. */
async function bundledSize(exports) {
  const entry = join(ROOT, 'page.js');
  const code = Object.entries(exports).map(([name, from]) => `export { ${name} } from '${from}';`);
  const bundle = await rollup({
    input: entry,
    plugins: [
      { resolveId: (id) => (id === entry ? id : null), load: (id) => (id === entry ? code.join('') : null) },
      nodeResolve({ browser: true }),
    ],
  });
  const { output } = await bundle.generate({ plugins: [terser({ ecma: 2020, compress: { passes: 3 } })] });
  expect(output.map(({ imports }) => imports)).toEqual([[]]);
  return gzipped(output[0].code);
}

// The goals are 16 KiB for the core and 24 KiB with the socket client. Both are missed, as docs/performance.md says,
// so these two tests only stop the sizes from growing.
test('the minified core is at most 20 KiB gzipped', () => {
  expect(gzipped(read('rail.umd.min.js'))).toBeLessThanOrEqual(20 * KB);
});

test('the core and the socket client are at most 27.25 KiB gzipped, and the live client 3 KiB more', async () => {
  const client = { Rail: 'rail-bus', socketClient: 'rail-bus/socket' };
  const size = await bundledSize(client);
  expect.soft(size).toBeLessThanOrEqual(27.25 * KB);
  expect((await bundledSize({ ...client, liveList: 'rail-bus/live' })) - size).toBeLessThanOrEqual(3 * KB);
});

test('no build makes code from strings', () => {
  const generating = scripts().filter((file) => /(?<![\w$.])(eval|Function)\(/.test(read(file)));
  expect(generating).toEqual([]);
});

test('core-js is in the polyfill and the legacy file only', () => {
  expect(
    scripts()
      .filter((file) => read(file).includes('__core-js_shared__'))
      .sort(),
  ).toEqual(['polyfill.cjs', 'polyfill.js', 'rail.legacy.umd.min.js', 'rail.polyfill.umd.min.js']);
});

test('the core imports nothing', () => {
  for (const file of ['rail.esm.js', 'rail.cjs']) expect(read(file)).not.toMatch(/^import |\brequire\(/m);
});

test("every minified file of Rail's own code has a source map, and the core's holds the TypeScript", () => {
  const minified = scripts().filter((file) => file.endsWith('.min.js') && !/polyfill|legacy/.test(file));
  expect(minified).toContain('rail.socket.umd.min.js');
  for (const file of minified) expect(JSON.parse(read(`${file}.map`)).version).toBe(3);
  const { sources, sourcesContent } = JSON.parse(read('rail.umd.min.js.map'));
  expect(sourcesContent[sources.indexOf('../src/core/rail.ts')]).toContain('export class Rail<Events');
});
