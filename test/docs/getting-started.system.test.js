/** Runs the programs of the getting-started guide in Deno. samples.system.test.js runs them in Node and a browser. */
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { denoPath, engineEnv } from '../support/engines.js';
import { ROOT, run } from '../support/machine.js';

const page = readFileSync(join(ROOT, 'docs/getting-started.md'), 'utf8');
const samples = [...page.matchAll(/^```js\n([^]*?)^```/gm)].map(({ 1: code, index }) => ({
  line: page.slice(0, index).split('\n').length,
  code,
}));

let project;
beforeAll(() => {
  project = mkdtempSync(join(tmpdir(), 'rail-deno-'));
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(ROOT, join(project, 'node_modules/rail-bus'));
  writeFileSync(join(project, 'package.json'), JSON.stringify({ type: 'module', dependencies: { 'rail-bus': '*' } }));
  copyFileSync(join(ROOT, 'dist/rail.esm.js'), join(project, 'rail.esm.js'));
});
afterAll(() => rmSync(project, { recursive: true, force: true }));

test.for(samples)('the sample at line $line prints what it says in Deno, with no permissions', async (sample) => {
  const file = `sample-${sample.line}.js`;
  writeFileSync(join(project, file), sample.code);
  const command = sample.code.includes('node:test') ? ['test', '--no-check'] : ['run'];
  const printed = await run(denoPath(), [...command, '--no-prompt', '--cached-only', file], {
    cwd: project,
    env: { ...engineEnv, FORCE_COLOR: undefined },
  });

  const expected = [...sample.code.matchAll(/\/\/ → (.*)/g)].map(([, line]) => line);
  expect(expected).not.toEqual([]);
  expect(printed.split('\n').filter((line) => expected.includes(line))).toEqual(expected);
});
