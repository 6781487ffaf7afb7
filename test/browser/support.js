import { json } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, onTestFinished } from 'vitest';
import { serveFiles } from '../support/browser.js';
import { CHROMIUM, FIREFOX, installBrowsers, WEBKIT } from '../support/browsers/index.js';

installBrowsers();

export const tags = (...files) => files.map((file) => `<script src="/dist/${file}"></script>`).join('');

/**
 * Runs `suite(open, name)` for each browser. `open(pages)` serves the checkout with `pages` laid over it, under
 * `script-src 'self'`, and gives the page at `/` with its `origin`, and a promise of the JSON that it posts as `report`.
 */
export function inEachBrowser(suite) {
  describe.each([CHROMIUM, FIREFOX, WEBKIT].map(({ name, launch }) => [name, launch]))('in %s', (name, launch) => {
    let browser;
    beforeAll(async () => void (browser = await launch()));
    afterAll(() => browser?.close());

    suite(async (pages) => {
      const site = await serveFiles({ '/report': '', ...pages }, { 'content-security-policy': "script-src 'self'" });
      onTestFinished(() => site.close());
      const report = new Promise((resolve) => {
        site.server.prependListener('request', (request) => request.url === '/report' && resolve(json(request)));
      });
      const page = await browser.open(site.url);
      onTestFinished(() => page.close());
      return { ...page, origin: site.url, report };
    }, name);
  });
}
