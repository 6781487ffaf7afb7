/** The second step of the build: bundles what build/compile.mjs has compiled. */
import { isAbsolute } from 'node:path';
import commonjs from '@rollup/plugin-commonjs';
import { nodeResolve } from '@rollup/plugin-node-resolve';
import terser from '@rollup/plugin-terser';
import { adapters, CORE, LEGACY, POLYFILL } from './build/entries.mjs';
import {
  compiled,
  compiledSourceMaps,
  coreByName,
  repeatBank,
  compact,
  withoutFunctionConstructor,
} from './build/plugins.mjs';

const isPackage = (id) => !/^(\.|\0)/.test(id) && !isAbsolute(id);

/** Only the polyfill does anything when it is imported, so every other bundle may drop the modules that it does not use. */
const PURE = { moduleSideEffects: false };

const output = (format, options) => ({
  format,
  exports: 'named',
  generatedCode: 'es2015',
  // A bundler warns of a bare import from a package that has no side effects.
  hoistTransitiveImports: false,
  plugins: [compact()],
  ...options,
});

const umd = (file, options) =>
  output('umd', { file, name: 'RailJS', extend: true, globals: { 'rail-bus': 'RailJS', react: 'React' }, ...options });

/** Only minified files get a source map, and only the core's holds the source text: the other files can be read as they are. */
const minified = (file, options) =>
  umd(file, {
    sourcemap: true,
    sourcemapExcludeSources: true,
    inlineDynamicImports: true,
    plugins: [terser({ ecma: 2020, compress: { passes: 3 } })],
    ...options,
  });

const bundle = (source, outputs, plugins = [], treeshake = PURE) => ({
  input: compiled(source),
  external: ['react'],
  treeshake,
  output: outputs,
  plugins: [compiledSourceMaps(), repeatBank(), ...plugins],
});

const withPackages = () => [
  nodeResolve({ browser: true }),
  commonjs({ strictRequires: true, transformMixedEsModules: true }),
];

const withCoreJs = (source, outputs) =>
  bundle(source, outputs, [withoutFunctionConstructor(), ...withPackages()], true);

const standalone = adapters.filter((adapter) => adapter.standalone);

/** The file that loads by URL has the adapter's name, so the package's entry is one level down. */
const entryFile = ({ name }) => (standalone.some((adapter) => adapter.name === name) ? '[name]/index.js' : '[name].js');

export default [
  withCoreJs(POLYFILL, [
    // Without an export, tools that guess at a file's format take it for CommonJS.
    output('es', { file: 'dist/polyfill.js', footer: 'export {};' }),
    output('cjs', { file: 'dist/polyfill.cjs' }),
    minified('dist/rail.polyfill.umd.min.js', { sourcemap: false }),
  ]),
  withCoreJs(LEGACY, [minified('dist/rail.legacy.umd.min.js', { sourcemap: false })]),
  {
    input: Object.fromEntries(adapters.map(({ name, input }) => [name, compiled(input)])),
    external: isPackage,
    treeshake: PURE,
    output: [
      // The package's `imports` map these two names to the library itself, or to a file of build/ws in a bundle for Node.
      output('es', {
        dir: 'dist',
        entryFileNames: entryFile,
        chunkFileNames: 'chunks/[name].js',
        paths: { ws: '#ws', 'isomorphic-ws': '#isomorphic-ws' },
      }),
      output('cjs', {
        dir: 'dist',
        entryFileNames: '[name].cjs',
        chunkFileNames: 'chunks/[name].cjs',
        interop: 'auto',
      }),
    ],
    plugins: [coreByName()],
  },
  {
    input: ['build/ws/bundled-client.js', 'build/ws/bundled-server.js'],
    external: ['ws', 'isomorphic-ws', 'node:module'],
    output: output('es', { dir: 'dist/ws', preserveModules: true }),
  },
  ...standalone.map(({ name, input }) => bundle(input, [output('es', { file: `dist/${name}.js` })], withPackages())),
  ...adapters
    .filter((adapter) => adapter.umd)
    .map(({ input, umd: name }) =>
      bundle(input, [minified(`dist/rail.${name}.umd.min.js`)], [coreByName(), ...withPackages()]),
    ),
  bundle(CORE, [
    output('es', { file: 'dist/rail.esm.js' }),
    output('cjs', { file: 'dist/rail.cjs' }),
    // For bundlers, which can drop a whole file of a package without side effects more surely than a part of one.
    output('es', {
      dir: 'dist/core',
      chunkFileNames: '[name].js',
      minifyInternalExports: false,
      manualChunks: { matcher: [compiled('src/core/routing/patterns.ts')], bus: [compiled('src/core/rail.ts')] },
    }),
    umd('dist/rail.umd.js'),
    minified('dist/rail.umd.min.js', { sourcemapExcludeSources: false }),
  ]),
];
