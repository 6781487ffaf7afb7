/** Every public function and class, and every method of `Rail`, has an `@example` in its doc comment, and it compiles. */
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT, run } from '../support/machine.js';

const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const files = Object.values(exports).flatMap((entry) => (entry.import ? [join(ROOT, entry.import.types)] : []));
const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext, lib: ['lib.es2020.d.ts'], types: [] });
const checker = program.getTypeChecker();

const isPrivate = ({ valueDeclaration }) => ts.getCombinedModifierFlags(valueDeclaration) & ts.ModifierFlags.Private;

function publicValues() {
  const values = files
    .map((file) => checker.getSymbolAtLocation(program.getSourceFile(file)))
    .flatMap((module) => (module ? checker.getExportsOfModule(module) : []))
    .map((symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol))
    .filter(({ flags }) => flags & ts.SymbolFlags.Value);
  const methods = [...values.find(({ name }) => name === 'Rail').members.values()].filter(
    (member) => member.flags & ts.SymbolFlags.Method && !member.name.startsWith('_') && !isPrivate(member),
  );
  return [...new Set([...values, ...methods])];
}

/** The code blocks of the `@example` tags in `text`, without the comment's leading stars. */
const examplesIn = (text) =>
  [...text.replace(/^\s*\* ?/gm, '').matchAll(/@example.*\n+```tsx?\n([^]*?)```/g)].map(([, code]) => code);

test('each public function and class has an example', () => {
  const hasExample = ({ declarations }) => declarations.some((node) => ownComment(node).includes('@example'));
  const ownComment = (node) =>
    ts
      .getJSDocCommentsAndTags(node)
      .map((comment) => comment.getText())
      .join('\n');
  const values = publicValues();
  expect(values.length).toBeGreaterThan(50);
  expect(values.filter((symbol) => !hasExample(symbol)).map(({ name }) => name)).toEqual([]);
});

test('each example compiles under strict', async () => {
  const folder = join(ROOT, '.samples/examples');
  mkdirSync(folder, { recursive: true });
  onTestFinished(() => rmSync(folder, { recursive: true }));

  const declarations = program.getSourceFiles().filter(({ fileName }) => fileName.includes('/dist/types/'));
  const paths = declarations.flatMap(({ fileName, text }) => {
    const examples = examplesIn(text);
    expect(examples.length, `an @example in ${fileName} has no ts block`).toBe(text.split('@example').length - 1);
    return examples.map((code, index) => {
      const path = join(folder, `${fileName.split('/dist/types/module/')[1].replace(/\W/g, '-')}-${index}.tsx`);
      writeFileSync(path, `${code}\nexport {};\n`);
      return path;
    });
  });
  expect(paths.length).toBeGreaterThan(50);

  const flags =
    '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2022 --types node --jsx react-jsx';
  expect(await run(process.execPath, ['node_modules/typescript/bin/tsc', ...flags.split(' '), ...paths])).toBe('');
});
