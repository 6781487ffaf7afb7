import { isAbsolute } from 'node:path';
import commonjs from '@rollup/plugin-commonjs';
import { nodeResolve } from '@rollup/plugin-node-resolve';
import terser from '@rollup/plugin-terser';
import typescript from '@rollup/plugin-typescript';
import { adapters } from './build/entries.mjs';
import {
  clean,
  compiled,
  COMPILED,
  compiledSourceMaps,
  coreByName,
  declarations,
  repeatBank,
  withoutWs,
  withoutFunctionConstructor,
} from './build/plugins.mjs';

const CORE = 'src/index.ts';
const POLYFILL = 'src/polyfill.ts';
const LEGACY = 'src/legacy.ts';

const isPackage = (id) => !/^(\.|\0|src\/)/.test(id) && !isAbsolute(id);

const minify = () => terser({ ecma: 2020, compress: { passes: 3 } });

const output = (format, options) => ({
  format,
  sourcemap: true,
  exports: 'named',
  generatedCode: 'es2015',
  // A bundler warns of a bare import from a package that has no side effects.
  hoistTransitiveImports: false,
  ...options,
});
const modules = (esm, cjs) => [output('es', { file: esm }), output('cjs', { file: cjs })];
const umd = (file, ...plugins) =>
  output('umd', { file, name: 'RailJS', extend: true, globals: { 'rail-bus': 'RailJS', react: 'React' }, plugins });

const bundle = (source, outputs, ...plugins) => ({
  input: compiled(source),
  external: ['react'],
  output: outputs,
  plugins: [compiledSourceMaps(), repeatBank(), ...plugins],
});

const withPackages = () => [
  withoutWs(),
  nodeResolve({ browser: true }),
  commonjs({ strictRequires: true, transformMixedEsModules: true }),
];
const withCoreJs = () => [withoutFunctionConstructor(), ...withPackages()];

const standalone = adapters.filter((adapter) => adapter.standalone);

/** The file that loads by URL has the adapter's name, so the package's entry is one level down. */
const entryFile = ({ name }) => (standalone.some((adapter) => adapter.name === name) ? '[name]/index.js' : '[name].js');

export default [
  {
    input: [CORE, POLYFILL, LEGACY, ...adapters.map(({ input }) => input)],
    external: isPackage,
    treeshake: false,
    output: { dir: COMPILED, preserveModules: true, preserveModulesRoot: 'src', sourcemap: true },
    plugins: [
      clean(COMPILED, 'dist'),
      typescript({ noEmit: false, noEmitOnError: true, declaration: true, outDir: COMPILED, inlineSources: true }),
      declarations(),
    ],
  },
  bundle(CORE, [
    ...modules('dist/rail.esm.js', 'dist/rail.cjs'),
    umd('dist/rail.umd.js'),
    umd('dist/rail.umd.min.js', minify()),
  ]),
  bundle(
    POLYFILL,
    [
      // Without an export, tools that guess at a file's format take it for CommonJS.
      output('es', { file: 'dist/polyfill.js', footer: 'export {};' }),
      output('cjs', { file: 'dist/polyfill.cjs' }),
      umd('dist/rail.polyfill.umd.min.js', minify()),
    ],
    ...withCoreJs(),
  ),
  bundle(LEGACY, [umd('dist/rail.legacy.umd.min.js', minify())], ...withCoreJs()),
  {
    input: Object.fromEntries(adapters.map(({ name, input }) => [name, compiled(input)])),
    external: isPackage,
    output: [
      // `#ws` is in the package's `imports`, which choose among `ws` and the files of build/ws.
      output('es', {
        dir: 'dist',
        entryFileNames: entryFile,
        chunkFileNames: 'shared/[name].js',
        paths: { ws: '#ws' },
      }),
      output('cjs', {
        dir: 'dist',
        entryFileNames: '[name].cjs',
        chunkFileNames: 'shared/[name].cjs',
        interop: 'auto',
      }),
    ],
    plugins: [compiledSourceMaps(), coreByName()],
  },
  {
    input: ['build/ws/none.js', 'build/ws/bundled.js'],
    external: ['ws', 'node:module'],
    output: output('es', { dir: 'dist/ws', preserveModules: true }),
  },
  ...standalone.map(({ name, input }) => bundle(input, [output('es', { file: `dist/${name}.js` })], withoutWs())),
  ...adapters
    .filter((adapter) => adapter.umd)
    .map(({ input, umd: name }) =>
      bundle(
        input,
        [{ ...umd(`dist/rail.${name}.umd.min.js`, minify()), inlineDynamicImports: true }],
        coreByName(),
        ...withPackages(),
      ),
    ),
];
