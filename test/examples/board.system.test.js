import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { freePort, run, startProcess } from '../support/machine.js';
import { fileURLToPath } from 'node:url';

const SERVER = fileURLToPath(new URL('../../examples/board/server.js', import.meta.url));

let browser, env, url, stop;
const start = () => startProcess(process.execPath, [SERVER], url, { env });

beforeAll(async () => {
  env = { ...process.env, PORT: await freePort() };
  url = `http://127.0.0.1:${env.PORT}/`;
  browser = await launchBrowser();
  stop = await start();
});
afterAll(() => Promise.all([browser?.close(), stop?.()]));

const eventually = (read) => expect.poll(read, { timeout: 60_000 });

async function openTab(shop = 'harbour') {
  const page = await browser.newPage({ viewport: { width: 1400, height: 800 } });
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.message));
  // A refused connection is logged too, and some tests cause one.
  page.on(
    'console',
    (line) => line.type() === 'error' && !/^WebSocket/.test(line.text()) && problems.push(line.text()),
  );
  onTestFinished(async () => {
    await page.close();
    expect(problems).toEqual([]);
  });
  await page.goto(`${url}?shop=${shop}`);
  await page.getByRole('listitem').first().waitFor();
  const press = (name, scope = page) => scope.getByRole('button', { name }).click();
  return {
    page,
    press,
    pressOn: (item, name) => press(name, page.getByRole('listitem').filter({ hasText: item })),
    add: (item) =>
      page
        .getByLabel('Item')
        .fill(item)
        .then(() => press('Add order')),
    column: (name) => page.getByRole('region', { name, exact: true }).locator('strong').allTextContents(),
    status: () => page.getByRole('status').textContent(),
    /** How many events of this name the tab's inspector has counted. */
    async count(name) {
      await page.getByRole('tab', { name: 'Metrics' }).click();
      return Number(await page.getByRole('row', { name }).getByRole('cell').first().textContent());
    },
  };
}

test('an order that is added, moved and served in one tab follows in the other', async () => {
  const [one, two] = [await openTab(), await openTab()];
  const item = "<b>Chef's</b> pie";
  await one.add(item);
  await eventually(() => two.column('New')).toContain(item);
  await two.pressOn(item, 'Start');
  await eventually(() => one.column('Making')).toContain(item);
  expect(await one.column('New')).not.toContain(item);
  await one.pressOn(item, 'Finish');
  await two.pressOn(item, 'Serve');
  await eventually(() => one.page.getByRole('listitem').filter({ hasText: item }).count()).toBe(0);

  await one.page.getByRole('option', { name: 'order.add' }).click();
  expect(await one.page.getByRole('group', { name: 'Data' }).innerText()).toContain(item);
});

test('a tab that was offline catches up, and sends what it did meanwhile once', async () => {
  const [away, home] = [await openTab(), await openTab()];
  await away.press('Go offline');
  await away.add('Scone');
  await home.pressOn('Lemon cake', 'Start');
  await home.pressOn('Lemon cake', 'Finish');
  await eventually(() => home.column('Ready')).toContain('Lemon cake');
  expect(await away.status()).toBe('Offline, 1 to send');
  expect(await away.column('New')).toContain('Lemon cake');
  expect(await home.column('New')).not.toContain('Scone');

  await away.press('Go online');
  for (const tab of [away, home]) {
    await eventually(() => tab.column('New')).toEqual(['Cheese toastie', 'Double espresso', 'Scone']);
    expect(await tab.column('Ready')).toEqual(['Cinnamon bun', 'Lemon cake']);
  }
  expect(await away.status()).toBe('Live');
  expect(await away.count('order.add')).toBe(1);
});

test('each shop sees only its own orders, and one that is passed on changes boards', async () => {
  const [harbour, station] = [await openTab(), await openTab('station')];
  expect(await station.column('Making')).toEqual(['Americano']);
  await harbour.pressOn('Mint tea', 'Pass');
  await eventually(() => station.column('Making')).toEqual(['Mint tea', 'Americano']);
  await eventually(() => harbour.column('Making')).toEqual(['Flat white']);
});

test('a tab reloads the orders after the server restarts', async () => {
  const tab = await openTab();
  await tab.add('Soup');
  await eventually(() => tab.column('New')).toContain('Soup');
  await stop();
  await eventually(tab.status).toBe('Connecting');
  stop = await start();
  await eventually(() => tab.column('New')).toEqual(['Cheese toastie', 'Double espresso', 'Lemon cake']);
});

test('the server gives out the page and nothing else', async () => {
  expect((await fetch(`${url}?tab=2`)).status).toBe(200);
  expect((await fetch(`${url}server.js`)).status).toBe(404);
});

test('a port that is taken ends the server with advice', async () => {
  await expect(run(process.execPath, [SERVER], { env })).rejects.toThrow('Set PORT to another');
});
