/** Checks the table of Node versions in docs/api.md. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { nodePath } from '../support/engines.js';
import { ROOT, run } from '../support/machine.js';
import { startPostgres } from '../support/postgres.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');

const entries = Object.entries(JSON.parse(read('package.json')).exports)
  .filter(([, targets]) => targets.import)
  .map(([path]) => `rail-bus${path.slice(1)}`);

const documented = [...read('docs/api.md').matchAll(/^\| Node (\d+) \| (.+) \|$/gm)].flatMap(([, major, cell]) =>
  [...cell.matchAll(/`(.+?)`/g)].map(([, name]) => ({
    major: Number(major),
    entry: name === 'rail-bus' ? name : `rail-bus/${name}`,
  })),
);

const exportsIn = async (node) => JSON.parse(await run(node, ['test/runtimes/load-entries.mjs', ...entries]));

test('the docs give one oldest version for each entry', () => {
  expect(documented.map(({ entry }) => entry).sort()).toEqual([...entries].sort());
});

test.for([...new Set(documented.map(({ major }) => major))])(
  'every entry has all its exports on Node %i, by import and by require',
  async (major) => {
    const expected = await exportsIn(process.execPath);
    expect(expected['rail-bus'].required).toContain('Rail');
    expect(await exportsIn(nodePath(major))).toEqual(expected);
  },
);

test('the first sample of live lists runs on the oldest version that the docs give for them', async () => {
  const { major } = documented.find(({ entry }) => entry === 'rail-bus/live/server');
  const [, sample] = /^```js\n([^]*?)^```/m.exec(read('docs/live.md'));
  const postgres = await startPostgres();
  onTestFinished(() => postgres.stop());

  const env = { ...process.env, NO_COLOR: '1', FORCE_COLOR: undefined, DATABASE_URL: await postgres.createDatabase() };
  const printed = await run(nodePath(major), ['--input-type=module', '--eval', sample], { env });
  const expected = [...sample.matchAll(/\/\/ → (.*)/g)].map(([, line]) => line);
  expect(printed.split('\n').filter((line) => expected.includes(line))).toEqual(expected);
});
