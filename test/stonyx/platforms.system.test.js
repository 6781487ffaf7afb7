import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { stonyxServer } from '../../src/stonyx/server/index.js';
import { launchBrowser, serveFiles } from '../support/browser.js';
import { bunPath, denoPath, engineEnv, nodePath } from '../support/engines.js';
import { run } from '../support/machine.js';
import { busWith, upTo } from './bus.js';
import { KEY, MODES, stockServer, until } from './stock.js';

const PAGE = `<!doctype html>
<script src="/dist/rail.umd.min.js"></script>
<script src="/dist/rail.stonyx.umd.min.js"></script>`;

describe.for(MODES)('stonyxClient in Chromium by script tag, $mode', ({ encryption }) => {
  let browser, site;
  beforeAll(async () => {
    const headers = { 'content-security-policy': "script-src 'self'" };
    [browser, site] = await Promise.all([launchBrowser(), serveFiles({ '/': PAGE }, headers)]);
  });
  afterAll(() => Promise.all([browser?.close(), site?.close()]));

  async function open(port, authKey = KEY) {
    const page = await browser.newPage();
    onTestFinished(() => page.close());
    await page.goto(site.url);
    await page.evaluate(
      (options) => {
        window.rail = new RailJS.Rail();
        window.heard = {};
        for (const pattern of ['news', 'rail.**']) {
          window.rail.on(pattern, (data, { event }) => (window.heard[event] ??= []).push(data?.cause?.code ?? data));
        }
        window.rail.attach(RailJS.stonyxClient({ ...options, send: ['say', 'echo'], receive: ['news'] }));
      },
      { url: `ws://127.0.0.1:${port}`, authKey, encryption, reconnect: { minDelay: 10, maxDelay: 50 } },
    );
    const heard = (event) => page.evaluate((event) => window.heard[event] ?? [], event);
    const echo = (data) => page.evaluate((data) => window.rail.request('echo', data), data);
    const opens = (count) => until(async () => expect(await heard('rail.socket.open')).toHaveLength(count));
    return { page, heard, echo, opens };
  }

  test('talks to a stock server in order, both ways, and again after a cut', async () => {
    const server = await stockServer({ encryption, handlers: { echo: (data) => data } });
    const { page, heard, echo, opens } = await open(server.port);
    // Large and small by turns, so that a frame could overtake the one before it.
    const texts = upTo(100).map((index) => `${index} é🚂`.repeat(index % 2 ? 1 : 2000));
    await page.evaluate((texts) => texts.forEach((text) => window.rail.emit('say', text)), texts);
    await until(() => expect(server.dataOf('say')).toEqual(texts));
    for (const text of texts) server.broadcast('news', text);
    for (const client of server.clients) client.close();
    await opens(2);
    expect(await heard('news')).toEqual(texts);
    expect(await echo({ a: 1 })).toEqual({ a: 1 });
    expect([(await heard('rail.socket.gap')).length, await heard('rail.error')]).toEqual([1, []]);
    expect(new Set(server.frames.map(({ binary }) => binary))).toEqual(new Set([encryption]));
  });

  test('is told of a wrong key', async () => {
    const { heard } = await open((await stockServer({ encryption })).port, 'wrong');
    await until(async () => expect(await heard('rail.error')).toEqual(['REFUSED']));
  });

  test('reaches a stonyxServer that lists its origin, and no other', async () => {
    const servers = [[site.url], []].map((origins) =>
      stonyxServer({ port: 0, authKey: KEY, encryption, origins, accept: ['echo'] }),
    );
    const [listing, other] = servers.map(busWith);
    listing.rail.handle('echo', (data) => data);
    await Promise.all([listing.rail.ready(), other.rail.ready()]);

    const welcome = await open(servers[0].port);
    await welcome.opens(1);
    expect(await welcome.echo('hello')).toBe('hello');
    const refused = await open(servers[1].port);
    await until(async () => expect(await refused.heard('rail.error')).toEqual(['REFUSED']));
    expect(other.heard('rail.socket.join')).toEqual([]);
  });
});

const engines = [
  { name: 'Node', path: () => process.execPath, flags: [] },
  { name: 'Deno', path: denoPath, flags: ['run', '--allow-all'] },
  { name: 'Bun', path: bunPath, flags: [] },
  { name: 'Node 14', path: () => nodePath(14), flags: [] },
];

test.for(engines)('client and server run in $name, and leave nothing that keeps it alive', async ({ path, flags }) => {
  const printed = await run(path(), [...flags, 'test/stonyx/round-trip.mjs'], { env: engineEnv, timeout: 90_000 });
  expect(JSON.parse(printed)).toEqual({ plain: 1225, encrypted: 1225 });
});
