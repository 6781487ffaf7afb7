import { readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { minify } from 'terser';

/** TypeScript runs once, into this folder; every bundle is then made from its output. */
export const COMPILED = resolve('.build');

export const compiled = (source) => join(COMPILED, source.replace(/^src\//, '').replace(/\.ts$/, '.js'));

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

const SITES = 32;

/** Repeats the entry of each bank of copiers; src/copy/specialize/specialized-copiers.ts says why. */
export const repeatBank = () => ({
  name: 'repeat-bank',
  async transform(code, id) {
    if (!id.endsWith('-layout-copiers.js')) return null;
    const statements = this.parse(code).body.map((statement) => statement.declaration ?? statement);
    const bank = statements.find(({ declarations }) => declarations?.[0].id.name.endsWith('BANK'));
    const [{ start, end }] = bank.declarations[0].init.elements;
    // Nobody needs to read the entry twice, so the repeats are minified.
    const { code: repeat } = await minify(`(${code.slice(start, end)})`, { ecma: 2020, compress: false });
    // The bank ends its file, so the source map still holds for all that comes before the repeats.
    return {
      code: code.slice(0, end) + `,\n${repeat.replace(/;$/, '')}`.repeat(SITES - 1) + code.slice(end),
      map: null,
    };
  },
});

/** Adapters import the core by the package's name, so that a program has one core, chosen by export condition. */
export const coreByName = () => ({
  name: 'core-by-name',
  resolveId: (source, importer) =>
    importer && resolve(dirname(importer), source) === compiled('src/index.ts')
      ? { id: 'rail-bus', external: true }
      : null,
});

const FUNCTION_FALLBACKS = /\bFunction\('return (?:this|require\("' \+ name \+ '"\))'\)\(\)/g;

/** core-js falls back on `Function(...)` in engines older than any that Rail supports; browser builds must hold none. */
export const withoutFunctionConstructor = () => ({
  name: 'without-function-constructor',
  // Padded to the same length, so that the source map still holds.
  transform: (code) => ({ code: code.replace(FUNCTION_FALLBACKS, (call) => 'void 0'.padEnd(call.length)), map: null }),
});

const COMMENT_OR_INDENT = /^[ \t]*(?:\/\*\*(?:(?!\*\/)[^])*\*\/|\/\/.*)\n|^((?: {4})+)/gm;

/**
 * Drops whole-line comments from a bundle and indents it with tabs, which saves about a third of its size and leaves it
 * readable. The declarations keep the documentation comments, which is where editors look for them.
 */
export const compact = () => ({
  name: 'compact',
  renderChunk(code) {
    // The text inside a template literal, such as SQL, must stay as it is.
    const literals = [];
    JSON.stringify(this.parse(code), (key, node) => {
      if (node?.type === 'TemplateLiteral') literals.push(node);
      return typeof node === 'bigint' ? undefined : node;
    });
    const isText = (index) => literals.some(({ start, end }) => start <= index && index < end);
    return code.replace(COMMENT_OR_INDENT, (text, indent, index) => {
      if (isText(index)) return text;
      return indent ? '\t'.repeat(indent.length / 4) : '';
    });
  },
});
