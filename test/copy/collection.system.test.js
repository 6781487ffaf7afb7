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
const halves = ({ firstHalf, secondHalf }) => [...firstHalf, ...secondHalf];

const specimens = [await load('portable.js'), await load('server.js')].flatMap(halves);
const { bundle } = await load('bundle.js');

describe('in Node', () => {
  let database;
  beforeAll(async () => void (database = await startPostgres()));
  afterAll(() => database?.stop());

  test.for(specimens)('$name works, and is $arrives', async (specimen) => {
    for (const [setting, options] of Object.entries(SETTINGS)) {
      expect(await judge(Rail, options, specimen, { url: database.url }), setting).toBe(specimen.arrives);
    }
  });
});

inEachBrowser((open, browser) => {
  const builds = [['as written', { target: 'esnext' }]];
  // Compilers turn private fields into WeakMaps, and minifiers rename what the rule might have gone by.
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
