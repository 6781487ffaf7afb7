/** A program written against a release keeps working, and keeps compiling. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import ts from 'typescript';
import { afterAll, describe, expect, test } from 'vitest';
import { ROOT, run } from '../support/machine.js';
import { FIRST_RELEASE, RELEASES, SECOND_RELEASE } from './released.js';

const manifestIn = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
const now = manifestIn(ROOT);
const nameOf = (path) => `rail-bus${path.slice(1)}`;
const required = createRequire(import.meta.url);

/** The behaviour cases of each release that expected a wrong result, which has been corrected since. */
const CORRECTED = new Map([
  [FIRST_RELEASE, [/^copying: .*symbol/]],
  [SECOND_RELEASE, []],
]);

const surfaceOf = (api) =>
  Object.keys(api).flatMap((name) => [
    `${name}: ${typeof api[name]}`,
    ...Object.getOwnPropertyNames(api[name]?.prototype ?? {}).map((member) => `${name}#${member}`),
  ]);

function compileTypeTests(folder) {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2022 --types node';
  const tests = readdirSync(join(folder, 'test/types')).map((file) => join(folder, 'test/types', file));
  const files = [...tests, join(folder, 'examples/typed-bus.ts')];
  return run(process.execPath, ['node_modules/typescript/bin/tsc', ...flags.split(' '), ...files]);
}

test('the present type tests compile against the built declarations', async () => {
  expect(await compileTypeTests(ROOT)).toBe('');
});

describe.for(RELEASES)('release $commit', (release) => {
  const then = manifestIn(release.folder);
  const entries = Object.keys(then.exports).filter((path) => then.exports[path].import);

  // Inside the checkout, where `rail-bus` is the present package.
  const PROGRAMS = join(ROOT, '.samples', release.commit);
  mkdirSync(PROGRAMS, { recursive: true });
  execFileSync('tar', ['-xzf', release.programs], { cwd: PROGRAMS });
  afterAll(() => rmSync(PROGRAMS, { recursive: true }));

  test.for(entries.filter((path) => path !== './polyfill').map(nameOf))(
    '%s has every export and method that it had, by import and by require',
    async (name) => {
      const kept = expect.arrayContaining(surfaceOf(release.load(name)));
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
    const isPrivate = (declaration) =>
      declaration && ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.Private;
    const [before, today] = [namesIn(release.folder, then), new Set(namesIn(ROOT, now))];
    expect(before).toContain('. RailOptions.clone');
    expect(before.filter((name) => !today.has(name))).toEqual([]);
  });

  test('its type tests compile against the present declarations', async () => {
    expect(await compileTypeTests(PROGRAMS)).toBe('');
  });

  test('its behaviour cases pass, except those that expected a wrong result', async () => {
    const script = `import * as api from 'rail-bus';
    import { runCases } from './test/core/cases/index.js';
    console.log(JSON.stringify(await runCases(api)));`;
    const { passed, failed } = JSON.parse(
      await run(process.execPath, ['--input-type=module', '-e', script], { cwd: PROGRAMS }),
    );
    expect(passed).toBeGreaterThan(90);
    expect(failed).toEqual(CORRECTED.get(release).map((name) => expect.stringMatching(name)));
  });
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
