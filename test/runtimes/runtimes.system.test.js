import { expect, test } from 'vitest';
import { casesFor } from '../core/cases/index.js';
import { bunPath, denoPath, engineEnv, nodePath } from '../support/engines.js';
import { run } from '../support/machine.js';

const SCRIPT = 'test/runtimes/run-cases.mjs';
const PORTABLE = '../../dist/rail.esm.js';
const node = () => process.execPath;
const strict = '--unhandled-rejections=strict';

const node14 = () => nodePath(14);

test.for(
  [
    ['Node', node, [SCRIPT, 'rail-bus']],
    ['Node, the portable build', node, [SCRIPT, PORTABLE]],
    ['Node, without code from strings', node, ['--disallow-code-generation-from-strings', SCRIPT, 'rail-bus']],
    ['Node 14', node14, [strict, SCRIPT, 'rail-bus'], 'undefined'],
    ['Node 14, with the polyfill', node14, [strict, SCRIPT, 'rail-bus', 'polyfill']],
    ['Deno with no permissions', denoPath, ['run', '--no-prompt', 'test/runtimes/deno.mjs']],
    ['Bun', bunPath, ['--no-install', SCRIPT, 'rail-bus']],
  ].map(([name, path, args, structuredClone = 'function']) => ({ name, path, args, structuredClone })),
)('the built core passes every behaviour case in $name', async ({ path, args, structuredClone }) => {
  const outcome = JSON.parse(await run(path(), args, { env: engineEnv }));
  expect(outcome).toEqual({ passed: casesFor({}).length, failed: [], structuredClone });
});

test('Node, Deno, Bun and a browser bundler resolve one build', async () => {
  const runtimes = [
    [node()],
    [denoPath(), 'run', '--no-prompt'],
    [bunPath(), '--no-install'],
    [node(), '--conditions=browser'],
  ];
  for (const [command, ...args] of runtimes) {
    expect(await run(command, [...args, 'test/runtimes/resolve.mjs'], { env: engineEnv })).toContain('rail.esm.js');
  }
});

test('the polyfill leaves a native structuredClone alone', async () => {
  const script =
    "const native = structuredClone; require('rail-bus/polyfill'); console.log(native === structuredClone)";
  expect(await run(node(), ['--input-type=commonjs', '-e', script])).toBe('true\n');
});
