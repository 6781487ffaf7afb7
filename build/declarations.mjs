import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import ts from 'typescript';
import { adapters, CORE, POLYFILL } from './entries.mjs';
import { compiled, COMPILED } from './plugins.mjs';

const declarationOf = (script) => script.replace(/\.js$/, '.d.ts');

/** The declaration files that the package's entries import, directly or indirectly. */
function reachableDeclarations() {
  const entries = [CORE, POLYFILL, ...adapters.map(({ input }) => input)];
  const files = new Set(entries.map((entry) => declarationOf(compiled(entry))));
  for (const file of files) {
    for (const { fileName } of ts.preProcessFile(readFileSync(file, 'utf8')).importedFiles) {
      if (fileName.startsWith('.')) files.add(declarationOf(resolve(dirname(file), fileName)));
    }
  }
  return files;
}

/** TypeScript reads declarations as ESM or CommonJS by the nearest package.json, so each kind gets its own copy. */
export function copyDeclarations() {
  const files = reachableDeclarations();
  for (const type of ['module', 'commonjs']) {
    const folder = join('dist/types', type);
    for (const file of files) cpSync(file, join(folder, relative(COMPILED, file)));
    writeFileSync(join(folder, 'package.json'), `${JSON.stringify({ type })}\n`);
  }
}
