import { expect, test } from 'vitest';
import { casesFor } from '../core/cases/index.js';
import { inEachBrowser, tags } from './support.js';

const WATCH = `window.problems = [];
  document.addEventListener('securitypolicyviolation', ({ blockedURI }) => problems.push('blocked: ' + blockedURI));
  addEventListener('error', ({ message }) => problems.push(message));
  addEventListener('unhandledrejection', ({ reason }) => problems.push(String(reason)));`;

const REMOVE = '<script src="/remove.js"></script>';

const BUILDS = [
  { name: 'by script tag', scripts: tags('rail.umd.js'), only: 'Chromium' },
  { name: 'by script tag, minified', scripts: tags('rail.umd.min.js') },
  { name: 'by module import', api: "await import('/dist/rail.esm.js')" },
  { name: 'with structuredClone removed', scripts: REMOVE + tags('rail.umd.min.js'), structuredClone: 'undefined' },
  { name: 'with it removed, from the legacy file', scripts: REMOVE + tags('rail.legacy.umd.min.js'), polyfilled: true },
  {
    name: 'with it removed, beside the polyfill add-on',
    scripts: REMOVE + tags('rail.umd.min.js', 'rail.polyfill.umd.min.js'),
    polyfilled: true,
    only: 'Chromium',
  },
];

inEachBrowser((open, browser) => {
  test.for(BUILDS.filter(({ only = browser }) => only === browser))(
    "the built core passes every behaviour case $name, under script-src 'self'",
    async ({ scripts = '', api = 'RailJS', structuredClone = 'function', polyfilled = false }) => {
      const page = await open({
        '/': `<script src="/watch.js"></script>${scripts}<script type="module" src="/main.js"></script><body></body>`,
        '/watch.js': WATCH,
        '/remove.js': 'delete window.structuredClone;',
        // The page does it all: a driver's scripts may be exempt from the policy, and set timers that cases count.
        '/main.js': `import { runCases } from '/test/core/cases/index.js';
          const outcome = await runCases(${api}).catch((error) => ({ failed: [String(error)] }));
          // Violations and rejections are reported in a later task.
          await new Promise((resolve) => setTimeout(resolve));
          const polyfilled = !!window['__core-js_shared__'];
          const report = JSON.stringify({ ...outcome, problems, structuredClone: typeof structuredClone, polyfilled });
          fetch('/report', { method: 'POST', body: report });`,
      });
      const outcome = await page.report;
      expect(outcome).toEqual({ passed: casesFor({}).length, failed: [], problems: [], structuredClone, polyfilled });
    },
  );
});
