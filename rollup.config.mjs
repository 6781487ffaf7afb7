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
  serverCopier,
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
  ...options,
});
const modules = (esm, cjs) => [output('es', { file: esm }), output('cjs', { file: cjs })];
const umd = (file, ...plugins) =>
  output('umd', { file, name: 'RailJS', extend: true, globals: { 'rail-bus': 'RailJS' }, plugins });

const bundle = (source, outputs, ...plugins) => ({
  input: compiled(source),
  output: outputs,
  plugins: [compiledSourceMaps(), ...plugins],
});

const withPackages = () => [
  nodeResolve({ browser: true }),
  commonjs({ strictRequires: true, transformMixedEsModules: true }),
];
const withCoreJs = () => [withoutFunctionConstructor(), ...withPackages()];

export default [
  {
    input: [CORE, POLYFILL, LEGACY, 'src/copy/copier.server.ts', ...adapters.map(({ input }) => input)],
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
  bundle(CORE, modules('dist/rail.server.js', 'dist/rail.server.cjs'), serverCopier()),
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
      output('es', { dir: 'dist', chunkFileNames: 'shared/[name].js' }),
      output('cjs', {
        dir: 'dist',
        entryFileNames: '[name].cjs',
        chunkFileNames: 'shared/[name].cjs',
        interop: 'auto',
      }),
    ],
    plugins: [compiledSourceMaps(), coreByName()],
  },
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
