import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const MAIN = `
  import { judge, SETTINGS } from './judge.js';
  import * as page from './page.js';
  import * as portable from './portable.js';

  (async () => {
    const report = { actual: {}, stated: {} };
    for (const specimen of [portable, page].flatMap((set) => [...set.firstHalf, ...set.secondHalf])) {
      for (const [setting, options] of Object.entries(SETTINGS)) {
        const name = specimen.name + ', ' + setting;
        report.stated[name] = specimen.arrives;
        report.actual[name] = await judge(RailJS.Rail, options, specimen);
      }
    }
    fetch('/report', { method: 'POST', body: JSON.stringify(report) });
  })();`;

/** A page's script, which judges every specimen that a browser has and posts the verdicts. */
export async function bundle(options) {
  const stdin = { contents: MAIN, resolveDir: fileURLToPath(new URL('.', import.meta.url)) };
  const { outputFiles } = await build({ stdin, bundle: true, format: 'esm', write: false, ...options });
  return outputFiles[0].text;
}
