/** The React hooks, and the recipes of docs/live-client.md, in Chromium. */
import { renderToString } from 'react-dom/server';
import { socketClient } from 'rail-bus/socket';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { launchBrowser, serveFiles } from '../support/browser.js';
import { startProxy } from '../support/proxy.js';
import { bundle } from './bundle.js';
import { ORDERS, useDatabases } from './database.js';
import { app } from './pages/app.js';
import { gate, serve, until } from './support.js';

const database = useDatabases();

let browser;
beforeAll(async () => void (browser = await launchBrowser()));
afterAll(() => browser?.close());

async function open(script, markup = '') {
  const db = await database(`${ORDERS}; ALTER TABLE orders ADD status text DEFAULT 'new'`);
  const opened = [];
  let paused;
  async function where({ user }, { status }) {
    opened.push(status);
    await paused;
    return status !== 'secret' && { tenant: user.tenant, status };
  }
  const socket = { origins: '*', accept: ['order.*'], identify: ({ tenant }) => tenant };
  const query = (_peer, { search, limit }, connection) =>
    connection.query('SELECT id, item FROM orders WHERE strpos(item, $1) > 0 ORDER BY item LIMIT $2', [search, limit]);
  const lists = { orders: { where }, archive: { model: 'orders', where }, results: { query } };
  const far = await serve(db.feed(), lists, { socket });
  const html = `<!doctype html><div id="root">${markup}</div><script type="module" src="/page.js"></script>`;
  const site = await serveFiles({ '/': html, '/page.js': await bundle(script) });
  const [proxy, page, problems] = [await startProxy(far.port), await browser.newPage(), []];
  page.on('pageerror', ({ message }) => problems.push(message));
  page.on('console', (line) => {
    // A refused connection is logged too, and a test causes one.
    if (['error', 'warning'].includes(line.type()) && !/^WebSocket/.test(line.text())) problems.push(line.text());
  });
  onTestFinished(async () => {
    await Promise.all([page.close(), site.close(), proxy.close()]);
    expect(problems).toEqual([]);
  });
  await page.goto(`${site.url}/#${proxy.port}`);
  return {
    ...db,
    opened,
    page,
    rail: far.rail,
    proxy,
    /** Keeps lists from opening, and returns a function that lets them continue. */
    pause: () => (paused = gate()).open,
    lists: () => far.live.stats.lists,
    run: (code) => page.evaluate(code),
    items: () => page.getByRole('listitem').allTextContents(),
    status: () => page.getByRole('status').textContent(),
  };
}

test.for(['react', 'vue', 'svelte'])('the %s recipe follows rows and props, and releases its lists', async (name) => {
  const { sql, opened, lists, run, items } = await open(name);
  await run(`show({ status: 'new' })`);
  await until(items).toEqual(['tea', 'bun']);
  await sql(`UPDATE orders SET status = 'ready' WHERE id = 1`);
  await until(items).toEqual(['bun']);
  await run(`show({ status: 'ready' })`);
  await until(items).toEqual(['tea']);
  await until(lists).toBe(1);
  await run(`show({ status: 'ready', client: null })`);
  await until(items).toEqual([]);
  await until(lists).toBe(0);
  await run(`show({ status: 'ready' })`);
  await until(items).toEqual(['tea']);
  await run('unmount()');
  await until(lists).toBe(0);
  expect(opened).toEqual(['new', 'ready', 'ready']);
});

test('the search recipe loads more, and never goes blank', async () => {
  const { page, run, items } = await open('react');
  await run(`show({ recipe: 'Results', search: '' })`);
  await page.getByText('Load more').click();
  await until(items).toEqual(['bun', 'pie', 'tea']);
  await run(`show({ recipe: 'Results', search: 'e' })`);
  await until(items).toEqual(['pie', 'tea']);
  expect(await run('texts')).toEqual(['', 'bunpie', 'bunpietea', 'pietea']);
});

test('the optimistic recipe shows an edit at once, never flickers, and undoes a failed write', async () => {
  const { sql, page, rail, run, items } = await open('react');
  const mayWrite = gate();
  rail.handle('order.rename', async ({ id, item }) => {
    await mayWrite;
    if (id === 2) throw new Error('Sold out');
    await sql('UPDATE orders SET item = $2 WHERE id = $1', [id, item]);
  });
  await run(`show({ recipe: 'Rename' })`);
  await page.getByText('tea').click();
  await until(items).toEqual(['tea!', 'bun']);
  mayWrite.open();
  await page.getByText('bun').click();
  await until(() => run('texts')).toEqual(['', 'teabun', 'tea!bun', 'tea!bun!', 'tea!bun']);
  expect(await run('failure')).toBe('Sold out');
});

const MARKUP = '<main><output>connecting loading</output><ul></ul></main>';

test('on a server the hooks render as loading, with a client or without', () => {
  for (const client of [null, socketClient({ url: 'ws://127.0.0.1:1' })]) {
    expect(renderToString(app({ client, seen: { renders: [] } }))).toBe(MARKUP);
  }
});

test('under StrictMode the hooks hydrate, open a list once, and take inline arguments', async () => {
  const { opened, proxy, run, items, status } = await open('hooks', MARKUP);
  await until(status).toBe('open live');
  expect(await items()).toEqual(['tea', 'bun']);

  await run('seen.renders = seen.renders.slice(-1); show({}); show({})');
  expect(await run('new Set(seen.renders.map(({ state }) => state)).size')).toBe(1);
  await run('show({ sign: -1 })');
  expect([await items(), opened]).toEqual([['bun', 'tea'], ['new']]);

  await run(`rail.emit('bell.rang', 1); show({ label: 'second' }); rail.emit('bell.rang', 2)`);
  await run(`show({ rail: null }); rail.emit('bell.rang', 3)`);
  expect(await run('seen.heard')).toEqual(['first bell.rang 1', 'second bell.rang 2']);

  proxy.refusing = true;
  proxy.cut();
  await until(status).toBe('connecting stale');
  expect(await items()).toEqual(['tea', 'bun']);
  proxy.refusing = false;
  await until(status).toBe('open live');

  await run(`show({ status: 'ready' })`);
  await until(status).toBe('open live');
  // No render may combine the new params with the rows of the previous ones.
  expect(await run(`seen.renders.some(({ status, state }) => status === 'ready' && state.rows.length)`)).toBe(false);

  await run('show({ client: null })');
  expect([await status(), await items()]).toEqual(['connecting loading', []]);
  await run(`unmount(); rail.emit('bell.rang', 4)`);
  expect(await run('seen.heard.length')).toBe(2);
});

test('keepRows keeps rows across a change of params, but never those of another list, another user or a failed list', async () => {
  const { sql, proxy, pause, run, status } = await open('search');
  await sql(`UPDATE orders SET status = 'ready' WHERE id > 1`);
  /** Checks what the page shows while the server keeps the list waiting, and then afterwards. */
  async function expectChange(props, during, after) {
    const resume = pause();
    for (const each of props) await run(`show(${JSON.stringify(each)})`);
    expect(await status()).toBe(during);
    resume();
    await until(status).toBe(after);
  }
  await expectChange([{ status: 'new' }], 'loading', 'live tea');
  await expectChange([{ status: 'r' }, { status: 'ready' }], 'stale tea', 'live bun');
  await expectChange([{ status: 'secret' }], 'stale bun', 'failed');
  await expectChange([{ status: 'new' }], 'loading', 'live tea');
  await expectChange([{ name: 'archive', status: 'ready' }], 'loading', 'live bun');

  const resume = pause();
  await run(`show({ name: 'archive', status: 'new' }); tenant = 'b'`);
  expect(await status()).toBe('stale bun');
  proxy.cut();
  await until(status).toBe('loading');
  await run(`renders.length = 0; show({ name: 'archive', status: 'ready' })`);
  resume();
  await until(status).toBe('live pie');
  expect(await run('[...new Set(renders.map(({ text }) => text))]')).toEqual(['loading', 'live pie']);
});

test("the hook's synced keeps its identity, and waits for the list of the latest params", async () => {
  const { sql, pause, run, status } = await open('search');
  await run(`show({ status: 'new' })`);
  await until(status).toBe('live tea bun');
  await sql(`UPDATE orders SET status = 'ready' WHERE id = 1`);
  const resume = pause();
  await run(`void (shown = renders.at(-1).synced().then(() => renders.at(-1).text)); show({ status: 'ready' })`);
  await sql('SELECT pg_sleep(0.2)');
  resume();
  expect(await run('shown')).toBe('live tea');
  expect(await run('new Set(renders.slice(2).map(({ synced }) => synced)).size')).toBe(1);
});
