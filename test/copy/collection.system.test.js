/** The copy rule, tried on real objects of libraries and of the platform. */
import { join } from 'node:path';
import { Rail } from 'rail-bus';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { inEachBrowser, tags } from '../browser/support.js';
import { installPackage } from '../support/packages.js';
import { startPostgres } from '../support/postgres.js';
import { judge, SETTINGS } from './libraries/judge.js';

const folder = installPackage(new URL('libraries', import.meta.url), '--ignore-scripts');
const load = (file) => import(join(folder, file));

const sets = await Promise.all(['portable.js', 'frameworks.js', 'server.js', 'services.js'].map(load));
const specimens = sets.flatMap((set) => set.specimens);
const { BUILDS, buildDomain } = await load('build-domain.js');
const { bundle } = await load('bundle.js');

async function expectVerdict(specimen, setting, options, url) {
  const warnings = [];
  const verdict = await judge(Rail, options, specimen, { url, onWarnings: (texts) => warnings.push(...texts) });
  expect(verdict, `${setting} ${warnings.join('\n')}`).toBe(specimen.arrives);
}

describe('in Node', () => {
  let database;
  beforeAll(async () => void (database = await startPostgres()));
  afterAll(() => database?.stop());

  test.for(specimens)('$name works, and is $arrives', async (specimen) => {
    for (const [setting, options] of Object.entries(SETTINGS)) {
      await expectVerdict(specimen, setting, options, database.url);
    }
  });
});

for (const build of Object.keys(BUILDS)) {
  const domain = await import(buildDomain(build));
  describe(`domain classes, ${build}`, () => {
    test.for(domain.specimens)('$name works, and is $arrives', async (specimen) => {
      for (const [setting, options] of Object.entries(SETTINGS)) await expectVerdict(specimen, setting, options);
    });
  });
}

inEachBrowser((open, browser) => {
  const builds = [['as written', { target: 'esnext' }]];
  // Compilers turn private fields into WeakMaps, and minifiers rename what the copy rule might rely on.
  if (browser === 'Chromium')
    builds.push(['compiled for old browsers and minified', { target: 'es2020', minify: true }]);

  test.for(builds)('every object works and is isolated or shared as stated, with libraries %s', async ([, build]) => {
    const page = await open({
      '/': `<body>${tags('rail.umd.min.js')}<script type="module" src="/main.js"></script>`,
      '/main.js': await bundle(build),
    });
    const { actual, stated } = await page.report;
    expect(Object.keys(stated).length).toBeGreaterThan(40 * Object.keys(SETTINGS).length);
    expect(actual).toEqual(stated);
  });
});
