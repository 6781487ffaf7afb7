import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const MAIN = `
  import { judge, SETTINGS } from './judge.js';
  import * as frameworks from './frameworks.js';
  import * as page from './page.js';
  import * as portable from './portable.js';

  (async () => {
    const report = { actual: {}, stated: {} };
    for (const specimen of [portable, frameworks, page].flatMap((set) => set.specimens)) {
      for (const [setting, options] of Object.entries(SETTINGS)) {
        const name = specimen.name + ', ' + setting;
        report.stated[name] = specimen.arrives;
        report.actual[name] = await judge(RailJS.Rail, options, specimen);
      }
    }
    fetch('/report', { method: 'POST', body: JSON.stringify(report) });
  })();`;

const VUE_FLAGS = {
  __VUE_OPTIONS_API__: 'true',
  __VUE_PROD_DEVTOOLS__: 'false',
  __VUE_PROD_HYDRATION_MISMATCH_DETAILS__: 'false',
};

/** Bundles a script that judges every specimen that can run in a browser, and posts the verdicts. */
export async function bundle(options) {
  const stdin = { contents: MAIN, resolveDir: fileURLToPath(new URL('.', import.meta.url)) };
  const { outputFiles } = await build({
    stdin,
    bundle: true,
    format: 'esm',
    define: VUE_FLAGS,
    write: false,
    ...options,
  });
  return outputFiles[0].text;
}
