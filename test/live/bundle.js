/** Bundles a script of pages/ with the frameworks' development builds, which warn of misuse. */
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'vite';
import { blocksOf, installLibraries } from './docs.js';

const manifest = join(installLibraries(), 'package.json');
const library = createRequire(manifest);

const COMPILERS = {
  jsx: (code) => code,
  svelte: (code) => library('svelte/compiler').compile(code, { dev: true }).js.code,
  vue(code) {
    const { compileScript, parse } = library('vue/compiler-sfc');
    return compileScript(parse(code).descriptor, { id: 'recipe', inlineTemplate: true }).content;
  },
};

/** `./recipe.<language>` is the first block of docs/live-client.md in that language; `./recipe.Name.jsx` defines `Name`. */
const recipes = {
  name: 'recipes',
  enforce: 'pre',
  resolveId(id, importer) {
    if (id.startsWith('./recipe.')) return join(importer, '..', id);
    if (/^(vue|svelte)(\/|$)/.test(id)) return this.resolve(id, manifest);
  },
  load(id) {
    if (id.endsWith('held.svelte')) return COMPILERS.svelte(readFileSync(id, 'utf8'));
    const [, component, wanted] = /recipe\.(?:(\w+)\.)?(\w+)$/.exec(id) ?? [];
    if (!wanted) return;
    const blocks = blocksOf('live-client.md').filter(({ language }) => language === wanted);
    return COMPILERS[wanted](blocks.find(({ code }) => !component || code.includes(`function ${component}(`)).code);
  },
};

export async function bundle(name) {
  const input = fileURLToPath(new URL(`pages/${name}.js`, import.meta.url));
  const { output } = await build({
    configFile: false,
    logLevel: 'error',
    mode: 'development',
    define: {
      'process.env.NODE_ENV': '"development"',
      __VUE_OPTIONS_API__: 'true',
      __VUE_PROD_DEVTOOLS__: 'false',
      __VUE_PROD_HYDRATION_MISMATCH_DETAILS__: 'false',
    },
    plugins: [recipes],
    build: { write: false, minify: false, rolldownOptions: { input } },
  });
  return output[0].code;
}
