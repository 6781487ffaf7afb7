import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { launchBrowser, serveFiles } from '../support/browser.js';
import { startServer, until } from './support.js';

const SCRIPTS = ['/dist/rail.umd.min.js', '/dist/rail.socket.umd.min.js'];

const PAGES = {
  '/': SCRIPTS.map((path) => `<script src="${path}"></script>`).join(''),
  '/worker.js': `
    importScripts(...${JSON.stringify(SCRIPTS)});
    const rail = new RailJS.Rail();
    rail.handle('job.sum', (bytes) => (rail.emit('job.started', new Date(5)), bytes[0] + bytes[1]));
    setTimeout(() => rail.attach(RailJS.portLink({ port: self, send: 'job.*', receive: 'job.*' })), 50);`,
};

let browser, context, site;
beforeAll(async () => {
  [browser, site] = await Promise.all([launchBrowser(), serveFiles(PAGES)]);
  context = await browser.newContext({ viewport: { width: 700, height: 480 } });
});
afterAll(() => Promise.all([browser.close(), site.close()]));

async function open(url) {
  const page = await context.newPage();
  onTestFinished(() => page.close());
  await page.goto(url);
  return page;
}

describe('in Chromium', () => {
  test('a page of another origin connects only if it is listed', async () => {
    const page = await open(site.url);
    const outcome = async (origins) =>
      page.evaluate(
        (port) =>
          new Promise((resolve) => {
            const rail = new RailJS.Rail();
            rail.on('rail.socket.*', resolve);
            rail.attach(RailJS.socketClient({ url: `ws://127.0.0.1:${port}`, auth: 'ann' }));
          }),
        (await startServer({ origins })).port,
      );
    expect(await outcome()).toMatchObject({ code: 4403 });
    expect(await outcome([site.url])).toEqual({ resumed: false });
  });

  test('portLink joins a page and a Worker that attaches late', async () => {
    const outcome = await (
      await open(site.url)
    ).evaluate(async () => {
      const rail = new RailJS.Rail();
      rail.attach(RailJS.portLink({ port: new Worker('/worker.js'), send: 'job.*', receive: 'job.*' }));
      const started = rail.waitFor('job.started', 60_000);
      return [await rail.request('job.sum', Uint8Array.of(200, 55), { timeout: 60_000 }), (await started).getTime()];
    });
    expect(outcome).toEqual([255, 5]);
  });

  test('portLink joins two tabs', async () => {
    const tabs = [await open(site.url), await open(site.url)];
    for (const tab of tabs) {
      await tab.evaluate(() => {
        Object.assign(window, { rail: new RailJS.Rail(), heard: [] });
        window.rail.on('cart.add', (items) => window.heard.push(...items));
        window.rail.attach(RailJS.portLink({ port: new BroadcastChannel('cart'), send: 'cart.*', receive: 'cart.*' }));
      });
    }
    await tabs[0].evaluate(`rail.emit('cart.add', new Set(['tea']))`);
    await until(() => tabs[1].evaluate('heard')).toEqual(['tea']);
    await tabs[1].evaluate(`rail.emit('cart.add', new Set(['jam']))`);
    await until(() => Promise.all(tabs.map((tab) => tab.evaluate('heard')))).toEqual(Array(2).fill(['tea', 'jam']));
  });
});
