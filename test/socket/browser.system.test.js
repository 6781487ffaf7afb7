import { once } from 'node:events';
import { createServer } from 'node:net';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { launchBrowser, serveFiles } from '../support/browser.js';
import { listen } from '../support/machine.js';
import { startProxy } from '../support/proxy.js';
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

  describe('a page whose connection dies without being closed', () => {
    const HOUR = 3_600_000;

    /** Only the page's return can make this client check its connection. */
    async function connect() {
      const far = await startServer({ origins: site.url, heartbeat: { interval: HOUR } });
      const proxy = await startProxy(far.port);
      onTestFinished(() => proxy.close());
      const page = await open(site.url);
      await page.evaluate(
        ([url, delay]) => {
          const limits = { probeTime: 1000, connectTime: delay };
          const client = RailJS.socketClient({
            url,
            auth: 'ann',
            receive: 'down.*',
            limits,
            reconnect: { maxDelay: delay },
          });
          Object.assign(window, { client, rail: new RailJS.Rail(), heard: [] });
          window.rail.on('down.*', (data) => void window.heard.push(data));
          return window.rail.attach(client).ready();
        },
        [`ws://127.0.0.1:${proxy.port}`, HOUR],
      );
      return { far, proxy, page };
    }

    async function comeOnline(page) {
      await context.setOffline(true);
      await page.waitForFunction('!navigator.onLine');
      await context.setOffline(false);
    }

    // Playwright keeps every page visible, so the event is raised by hand.
    const comeIntoView = (page) => page.evaluate(`document.dispatchEvent(new Event('visibilitychange'))`);

    test.for([
      ['online', comeOnline],
      ['into view', comeIntoView],
    ])('notices the dead connection when it comes back %s', async ([, comeBack]) => {
      const { far, proxy, page } = await connect();
      proxy.swallow();
      far.rail.emit('down.a', 'missed');
      await comeBack(page);
      await until(() => page.evaluate('heard')).toEqual(['missed']);
    });

    test('gives up an attempt that hangs, when it comes back', async () => {
      const { far, proxy, page } = await connect();
      const hole = createServer((socket) => socket.resume().on('error', () => {}));
      onTestFinished(() => void hole.close());
      proxy.targetPort = await listen(hole);
      proxy.cut();
      await once(hole, 'connection');
      proxy.targetPort = far.port;
      far.rail.emit('down.a', 'missed');
      await comeIntoView(page);
      await until(() => page.evaluate('heard')).toEqual(['missed']);
    });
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
