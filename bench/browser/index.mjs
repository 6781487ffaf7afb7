/**
 * The emit cases in Chromium and Firefox. Each contender has a browser context, and so a
 * process, to itself.
 */
import { fileURLToPath } from 'node:url';
import commonjs from '@rollup/plugin-commonjs';
import { nodeResolve } from '@rollup/plugin-node-resolve';
import { rollup } from 'rollup';
import { serveFiles } from '../../test/support/browser.js';
import { CHROMIUM, FIREFOX } from '../../test/support/browsers/index.js';
import { copyingCases, dispatchCases, measureCases } from '../core/cases.mjs';

// Isolation gives the page a precise clock.
const HEADERS = { 'cross-origin-opener-policy': 'same-origin', 'cross-origin-embedder-policy': 'require-corp' };

/** The task and its libraries as files by path. */
async function bundle() {
  const build = await rollup({
    input: fileURLToPath(new URL('../core/emitting.mjs', import.meta.url)),
    external: ['node:events'],
    plugins: [nodeResolve({ browser: true }), commonjs()],
    // tseep uses `eval`, which is all that there is to warn of.
    logLevel: 'silent',
  });
  const { output } = await build.generate({ format: 'es' });
  return Object.fromEntries(output.map(({ fileName, code }) => [`/${fileName}`, code]));
}

async function measureIn({ name, launch }, site, runner) {
  const cases = [...copyingCases(name.toLowerCase()), ...dispatchCases([])];
  const named = cases.map((each) => ({ ...each, name: `${name}, ${each.name}` }));
  if (!named.some(({ name }) => runner.wants(name))) return;
  const browser = await launch();
  console.error(`${name} ${browser.version}`);
  try {
    await measureCases(runner, named, async (task) => {
      const page = await browser.open(site.url);
      await page.evaluate(async (task) => {
        globalThis.round = await (await import('/emitting.js')).emitting(task);
      }, task);
      return { round: () => page.evaluate(() => globalThis.round()), stop: () => page.close() };
    });
  } finally {
    await browser.close();
  }
}

export default async function run(runner) {
  const site = await serveFiles({ '/': '<!doctype html>', ...(await bundle()) }, HEADERS);
  try {
    for (const browser of [CHROMIUM, FIREFOX]) await measureIn(browser, site, runner);
  } finally {
    await site.close();
  }
}
