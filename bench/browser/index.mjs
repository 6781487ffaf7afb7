/** The emit cases in Chromium, with the portable build. Each contender has a browser context, and so a process, to itself. */
import { fileURLToPath } from 'node:url';
import commonjs from '@rollup/plugin-commonjs';
import { nodeResolve } from '@rollup/plugin-node-resolve';
import { rollup } from 'rollup';
import { launchBrowser, serveFiles } from '../../test/support/browser.js';
import { copyingCases, dispatchCases, measureCases, noHistoryCases } from '../core/cases.mjs';

// Isolation gives the page a precise clock.
const HEADERS = { 'cross-origin-opener-policy': 'same-origin', 'cross-origin-embedder-policy': 'require-corp' };

const cases = [
  ...copyingCases((payload, count) => (count === 10 && ['nested', 'large'].includes(payload) ? 2 : undefined)),
  ...noHistoryCases,
  ...dispatchCases([]),
].map((each) => ({ ...each, name: `Chromium, ${each.name}` }));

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

export default async function run(runner) {
  const site = await serveFiles({ '/': '<!doctype html>', ...(await bundle()) }, HEADERS);
  const browser = await launchBrowser();
  try {
    await measureCases(runner, cases, async (task) => {
      const page = await browser.newPage();
      await page.goto(site.url);
      await page.evaluate(async (task) => {
        globalThis.round = await (await import('/emitting.js')).emitting(task);
      }, task);
      return { round: () => page.evaluate(() => globalThis.round()), stop: () => page.close() };
    });
  } finally {
    await Promise.all([browser.close(), site.close()]);
  }
}
