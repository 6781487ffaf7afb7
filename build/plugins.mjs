import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

/** TypeScript runs once, into this folder; every bundle is then made from its output. */
export const COMPILED = resolve('.build');

export const compiled = (source) => join(COMPILED, source.replace(/^src\//, '').replace(/\.ts$/, '.js'));

/** Empties the output folders before the build. */
export const clean = (...folders) => ({
  name: 'clean',
  buildStart: () => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })),
});

/** Loads the compiler's source maps, so that each bundle maps back to the TypeScript. */
export const compiledSourceMaps = () => ({
  name: 'compiled-source-maps',
  load: (id) =>
    id.startsWith(COMPILED) && id.endsWith('.js')
      ? {
          code: readFileSync(id, 'utf8').replace(/\/\/# sourceMappingURL=.*/, ''),
          map: readFileSync(`${id}.map`, 'utf8'),
        }
      : null,
});

const SITES = 48;

/** Repeats the entry of the copier's bank; src/copy/specialize/specialized-copiers.ts says why. */
export const repeatBank = () => ({
  name: 'repeat-bank',
  transform(code, id) {
    if (id !== compiled('src/copy/specialize/specialized-copiers.ts')) return null;
    const bank = this.parse(code).body.find(({ declarations }) => declarations?.[0].id.name === 'BANK');
    const [{ start, end }] = bank.declarations[0].init.elements;
    // The bank ends its file, so the source map still holds for all that comes before the repeats.
    return {
      code: code.slice(0, end) + `,\n    ${code.slice(start, end)}`.repeat(SITES - 1) + code.slice(end),
      map: null,
    };
  },
});

// The compile step points an import from the index at the file that the index re-exports.
const CORE_FILES = ['src/index.ts', 'src/core/rail.ts', 'src/core/errors.ts', 'src/core/routing/patterns.ts'].map(
  compiled,
);

/** Adapters import the core by the package's name, so that a program has one core, chosen by export condition. */
export const coreByName = () => ({
  name: 'core-by-name',
  resolveId: (source, importer) =>
    importer && CORE_FILES.includes(resolve(dirname(importer), source)) ? { id: 'rail-bus', external: true } : null,
});

/** For files that run only where the platform has a WebSocket. */
export const withoutWs = () => ({
  name: 'without-ws',
  resolveId: (source) => (source === 'ws' ? resolve('build/ws/none.js') : null),
});

const FUNCTION_FALLBACKS = /\bFunction\('return (?:this|require\("' \+ name \+ '"\))'\)\(\)/g;

/** core-js falls back on `Function(...)` in engines older than any that Rail supports; browser builds must hold none. */
export const withoutFunctionConstructor = () => ({
  name: 'without-function-constructor',
  // Padded to the same length, so that the source map still holds.
  transform: (code) => ({ code: code.replace(FUNCTION_FALLBACKS, (call) => 'void 0'.padEnd(call.length)), map: null }),
});

/** TypeScript reads declarations as ESM or CommonJS by the nearest package.json, so each kind gets its own copy. */
export const declarations = () => ({
  name: 'declarations',
  writeBundle() {
    for (const type of ['module', 'commonjs']) {
      const folder = join('dist/types', type);
      cpSync(COMPILED, folder, { recursive: true, filter: (path) => !/\.(js|map)$/.test(path) });
      writeFileSync(join(folder, 'package.json'), `${JSON.stringify({ type })}\n`);
    }
  },
});
