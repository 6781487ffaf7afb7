/** Compiles domain.ts in the ways that applications are built. */
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { transformSync } from 'esbuild';
import ts from 'typescript';

const source = readFileSync(new URL('domain.ts', import.meta.url), 'utf8');

const tsc = (options) =>
  ts.transpileModule(source, {
    compilerOptions: { target: 'ES2022', module: 'ES2022', experimentalDecorators: true, ...options },
  }).outputText;

const minified = (target) => transformSync(tsc(), { minify: true, target }).code;

export const BUILDS = {
  'tsc with comments': () => tsc(),
  'tsc without comments': () => tsc({ removeComments: true }),
  'tsc for ES2016': () => tsc({ target: 'ES2016' }),
  minified: () => minified('es2022'),
  'minified for ES2020': () => minified('es2020'),
};

/** Returns the URL of the compiled module. It is under node_modules, so that the test runner does not rewrite it. */
export function buildDomain(name) {
  const file = fileURLToPath(new URL(`node_modules/.domain-${name.replace(/\W/g, '-')}.mjs`, import.meta.url));
  const absolute = (_, path) => `from ${JSON.stringify(new URL(path, import.meta.url))}`;
  writeFileSync(file, BUILDS[name]().replace(/from\s*['"](\.[^'"]+)['"]/g, absolute));
  return pathToFileURL(file).href;
}
