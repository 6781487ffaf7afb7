/** A program written against the release keeps working, and keeps compiling. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import ts from 'typescript';
import { afterAll, expect, test } from 'vitest';
import { ROOT, run } from '../support/machine.js';
import { released, RELEASED } from './released.js';

const manifestIn = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
const [then, now] = [RELEASED, ROOT].map(manifestIn);
const entries = Object.keys(then.exports).filter((path) => then.exports[path].import);
const nameOf = (path) => `rail-bus${path.slice(1)}`;
const required = createRequire(import.meta.url);

/** The release's own type tests and behaviour cases, unpacked where `rail-bus` is today's package. */
const PROGRAMS = join(ROOT, '.samples/release');
mkdirSync(PROGRAMS, { recursive: true });
execFileSync('tar', ['-xzf', join(ROOT, 'test/release/fixtures/programs-0.1.0.tar.gz')], { cwd: PROGRAMS });
afterAll(() => rmSync(PROGRAMS, { recursive: true }));

const surfaceOf = (api) =>
  Object.keys(api).flatMap((name) => [
    `${name}: ${typeof api[name]}`,
    ...Object.getOwnPropertyNames(api[name]?.prototype ?? {}).map((member) => `${name}#${member}`),
  ]);

test.for(entries.filter((path) => path !== './polyfill').map(nameOf))(
  '%s has every export and method that it had, by import and by require',
  async (name) => {
    const kept = expect.arrayContaining(surfaceOf(released(name)));
    expect(surfaceOf(await import(name))).toEqual(kept);
    expect(surfaceOf(required(name))).toEqual(kept);
  },
);

test('every path that the package exported is still there', () => {
  expect(Object.keys(now.exports)).toEqual(expect.arrayContaining(Object.keys(then.exports)));
  expect([now.unpkg, now.jsdelivr]).toEqual([then.unpkg, then.jsdelivr]);
});

test('every exported type is still there, with each of its members', () => {
  const namesIn = (folder, { exports }) => {
    const files = entries.map((path) => join(folder, exports[path].import.types));
    const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext, lib: ['lib.es2020.d.ts'], types: [] });
    const checker = program.getTypeChecker();
    return files.flatMap((file, index) => {
      const module = checker.getSymbolAtLocation(program.getSourceFile(file));
      return (module ? checker.getExportsOfModule(module) : []).flatMap((symbol) => {
        const members = checker
          .getPropertiesOfType(checker.getDeclaredTypeOfSymbol(symbol))
          .filter(({ name, valueDeclaration }) => !name.startsWith('__@') && !isPrivate(valueDeclaration));
        return ['', ...members.map(({ name }) => `.${name}`)].map((end) => `${entries[index]} ${symbol.name}${end}`);
      });
    });
  };
  const isPrivate = (declaration) => declaration && ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.Private;
  const [before, today] = [namesIn(RELEASED, then), new Set(namesIn(ROOT, now))];
  expect(before).toContain('. RailOptions.clone');
  expect(before.filter((name) => !today.has(name))).toEqual([]);
});

test("the type tests, today's and the release's, compile against the built declarations", async () => {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2022 --types node';
  const files = [ROOT, PROGRAMS].flatMap((folder) => [
    ...readdirSync(join(folder, 'test/types')).map((file) => join(folder, 'test/types', file)),
    join(folder, 'examples/typed-bus.ts'),
  ]);
  expect(await run(process.execPath, ['node_modules/typescript/bin/tsc', ...flags.split(' '), ...files])).toBe('');
});

test("the release's behaviour cases pass, but for the wrong result that one of them held", async () => {
  const script = `import * as api from 'rail-bus';
    import { runCases } from './test/core/cases/index.js';
    console.log(JSON.stringify(await runCases(api)));`;
  const { passed, failed } = JSON.parse(
    await run(process.execPath, ['--input-type=module', '-e', script], { cwd: PROGRAMS }),
  );
  expect(passed).toBeGreaterThan(90);
  expect(failed).toEqual([expect.stringMatching(/^copying: .*symbol/)]);
});

test("an error from any build is an instance of every build's RailError", async () => {
  const builds = [await import('rail-bus'), required('rail-bus')];
  class Refusal extends builds[0].RailError {}
  expect(builds[0].RailError).not.toBe(builds[1].RailError);
  for (const { Rail } of builds) {
    const error = await new Rail().request('nobody').catch((cause) => cause);
    expect([...builds.map(({ RailError }) => error instanceof RailError), error instanceof Refusal]).toEqual([
      true,
      true,
      false,
    ]);
  }
  expect([new Error('plain'), null].some((value) => value instanceof builds[0].RailError)).toBe(false);
});
