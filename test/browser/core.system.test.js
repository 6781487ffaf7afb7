import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { casesFor } from '../core/cases/index.js';
import { launchBrowser, serveFiles } from '../support/browser.js';

let browser;
beforeAll(async () => (browser = await launchBrowser()));
afterAll(() => browser.close());

const WATCH = `window.violations = [];
  document.addEventListener('securitypolicyviolation', ({ blockedURI }) => violations.push(blockedURI));`;

const tag = (file) => `<script src="/dist/${file}"></script>`;
const REMOVE = '<script src="/remove.js"></script>';

test.for([
  { name: 'by script tag', tags: tag('rail.umd.js') },
  { name: 'by script tag, minified', tags: tag('rail.umd.min.js') },
  { name: 'by module import', api: "await import('/dist/rail.esm.js')" },
  { name: 'with structuredClone removed', tags: REMOVE + tag('rail.umd.min.js'), structuredClone: 'undefined' },
  { name: 'with it removed, from the legacy file', tags: REMOVE + tag('rail.legacy.umd.min.js'), polyfilled: true },
  {
    name: 'with it removed, beside the polyfill add-on',
    tags: REMOVE + tag('rail.umd.min.js') + tag('rail.polyfill.umd.min.js'),
    polyfilled: true,
  },
])(
  "the built core passes every behaviour case in Chromium $name, under script-src 'self'",
  async ({ tags = '', api = 'RailJS', structuredClone = 'function', polyfilled = false }) => {
    const pages = {
      '/': `<script src="/watch.js"></script>${tags}<script type="module" src="/main.js"></script><body></body>`,
      '/watch.js': WATCH,
      '/remove.js': 'delete window.structuredClone;',
      '/main.js': `import { runCases } from '/test/core/cases/index.js';
        const outcome = await runCases(${api});
        console.log(JSON.stringify({ ...outcome, violations, structuredClone: typeof structuredClone,
          polyfilled: !!window['__core-js_shared__'] }));`,
    };
    const site = await serveFiles(pages, { 'content-security-policy': "script-src 'self'" });
    const page = await browser.newPage();
    onTestFinished(() => Promise.all([page.close(), site.close()]));
    const unhandled = [];
    page.on('pageerror', (error) => unhandled.push(error.message));
    const [message] = await Promise.all([page.waitForEvent('console', { timeout: 120_000 }), page.goto(site.url)]);
    expect(JSON.parse(message.text())).toEqual({
      passed: casesFor({}).length,
      failed: [],
      violations: [],
      structuredClone,
      polyfilled,
    });
    expect(unhandled).toEqual([]);
  },
);
