/* global rail, panel, buy, unmount */
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { launchBrowser, serveFiles } from '../support/browser.js';

const PAGES = {
  '/': `<!doctype html><link rel="stylesheet" href="/page.css"><div id="inspector"></div>
    <script src="/dist/rail.umd.min.js"></script><script src="/dist/rail.inspect.umd.min.js"></script>
    <script src="/test/inspect/shop.js"></script>`,
  '/page.css': 'body { margin: 0 } #inspector { height: 560px } button { display: none }',
};
const POLICY =
  "default-src 'none'; img-src 'self'; script-src 'self'; style-src 'self'; require-trusted-types-for 'script'";

let browser, site;
beforeAll(async () => {
  [browser, site] = await Promise.all([launchBrowser(), serveFiles(PAGES, { 'content-security-policy': POLICY })]);
});
afterAll(() => Promise.all([browser?.close(), site?.close()]));

const eventually = (read) => expect.poll(read, { timeout: 30_000 });

/** Opens the shop after two purchases. Any error or policy violation fails the test. */
async function open() {
  const page = await browser.newPage({ viewport: { width: 1000, height: 600 } });
  const problems = [];
  page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
  page.on('pageerror', (error) => problems.push(error.message));
  onTestFinished(async () => {
    await page.close();
    expect(problems).toEqual([]);
  });
  await page.goto(site.url);
  await page.evaluate(() => buy(1041).then(() => buy(1042)));
  await page.getByText('11 events').waitFor();
  return {
    page,
    names: () => page.locator('.row .name').allTextContents(),
    title: () => page.getByRole('heading', { level: 2 }).textContent(),
    part: (name) => page.getByRole('group', { name }),
    select: (hasText) => page.getByRole('option').filter({ hasText }).last().click(),
    tab: (name) => page.getByRole('tab', { name }).click(),
    press: (name) => page.getByRole('button', { name, exact: true }).click(),
  };
}

const emitMany = (page, count) =>
  page.evaluate((count) => {
    for (let index = 0; index < count; index++) rail.emit(`tick.${(window.ticks = (window.ticks ?? 0) + 1)}`);
  }, count);

describe('the panel, by script tag under a strict policy', () => {
  test('an event shows what was passed by reference', async () => {
    const { page, select, part } = await open();
    await page.evaluate(() => rail.emit('form.sent', { id: 7, source: { form: document.createElement('form') } }));
    await select('form.sent');
    expect(await part('Passed by reference').innerText()).toContain('data.source.form: HTMLFormElement');
  });

  test('an event shows its data, its cause, its effects, and who handled it in what time', async () => {
    const { page, select, part, press, title } = await open();
    await select('order.placed');
    expect(await part('Data').innerText()).toContain('id: 1042');
    expect(await page.locator('.facts').innerText()).toContain('Emitted by checkout');
    expect(await part('Led to').getByRole('button').allTextContents()).toEqual(['payment.captured', 'stock.low']);
    await eventually(() => part('Handled by').innerText()).toMatch(
      /billing\s+[\d.]+ m?s\s+stock.+mailer\s+[\d.]+ m?s/s,
    );
    await press('cart.submitted');
    expect(await title()).toBe('cart.submitted');
    expect(await part('Context').innerText()).toContain('origin: "web"');
    expect(await part('Caused by').count()).toBe(0);
  });

  test('a listener shows as running until its promise settles, and its late failure is traced to it', async () => {
    const { page, select, part } = await open();
    await page.evaluate(() => {
      rail.on('job', () => new Promise((_, reject) => (window.reject = reject)), 'worker');
      rail.emit('job');
    });
    await select('job');
    expect(await part('Handled by').innerText()).toContain('running');
    await page.evaluate(() => window.reject(new Error('Disk is full')));
    await eventually(() => part('Handled by').innerText()).toContain('Disk is full');
    await select('rail.error');
    expect(await part('Caused by').getByRole('button').textContent()).toBe('job');
  });

  test('secrets in data and context never reach the page', async () => {
    const { page, select, part } = await open();
    await page.evaluate(() => rail.emit('login', { password: 'hunter2' }, { peer: { user: { token: 'hunter2' } } }));
    await select('login');
    expect(await part('Data').innerText()).toContain('password: ••••••');
    expect(await part('Context').innerText()).toContain('token: ••••••');
    expect(await page.locator('.panel').innerHTML()).not.toContain('hunter2');
  });

  test('data shows as it was emitted, also with cloning off', async () => {
    const { page, select, part } = await open();
    await page.evaluate(() => {
      rail.setClone(false);
      rail.on('count', (data) => data.value++);
      rail.emit('count', { value: 1 });
    });
    await select('count');
    expect(await part('Data').innerText()).toContain('value: 1');
  });

  test('markup in names, data and errors stays text in every view', async () => {
    const { page, select, tab } = await open();
    const markup = '"><img src=x onerror=alert(1)>';
    await page.evaluate((text) => {
      rail.emit(text);
      rail.on(text, () => Promise.reject(new Error(text)), text);
      return rail.emitAsync(text, { [text]: text }).then(() => {});
    }, markup);
    await select(markup);
    for (const name of ['Timeline', 'Errors', 'Unheard', 'Graph', 'Metrics']) {
      await tab(name);
      expect(await page.getByRole('tabpanel').textContent()).toContain(markup);
      expect(await page.locator('img').count()).toBe(0);
    }
  });

  test('the filter takes text, modules, patterns and exclusions', async () => {
    const { page, names } = await open();
    const filtered = async (text) => (await page.getByRole('searchbox').fill(text), [...new Set(await names())]);
    expect(await filtered('CART')).toEqual(['cart.submitted']);
    expect(await filtered('mailer')).toEqual(['order.placed', 'payment.captured']);
    expect(await filtered('*.low')).toEqual(['stock.low']);
    expect(await filtered('mailer -order.*')).toEqual(['payment.captured']);
    expect(await filtered('order.{')).toEqual([]);
    expect(await page.getByText('Nothing matches the filter.').count()).toBe(1);
  });

  test('pausing holds the view and loses nothing', async () => {
    const { page, names, press } = await open();
    const before = await names();
    await press('Pause');
    await emitMany(page, 2);
    await page.getByText('Paused, 2 new').waitFor();
    expect(await names()).toEqual(before);
    await press('Resume');
    expect(await names()).toEqual([...before, 'tick.1', 'tick.2']);
  });

  test('errors and unheard events have their own lists, which outlast the timeline', async () => {
    const { page, names, tab, select, part } = await open();
    await page.evaluate(() => {
      rail.on('noise', () => {});
      for (let index = 0; index < 2000; index++) rail.emit('noise');
    });
    await tab('Errors');
    expect(await names()).toEqual(['payment.captured']);
    await select('Mailbox is full');
    expect(await part('Caused by').innerText()).toContain('order.placed');
    await tab('Unheard');
    expect(await names()).toEqual(['stock.low']);
  });

  test('the graph and the metrics are drawn', async () => {
    const { page, tab } = await open();
    await tab('Graph');
    const picture = page.getByRole('img');
    expect(await picture.getAttribute('aria-label')).toContain(
      'order.placed: from checkout to billing, stock, mailer.',
    );
    expect(await picture.locator('.arrow').count()).toBe(12);
    expect(await picture.locator('.event.waiting title').textContent()).toBe('order.refunded');
    await tab('Metrics');
    const cells = await page.getByRole('row', { name: 'mailer' }).getByRole('cell').allTextContents();
    expect(cells.slice(0, 3)).toEqual(['0', '4', '1']);
  });

  test('Clear empties the lists and the counts', async () => {
    const { page, names, press } = await open();
    await press('Clear');
    expect(await names()).toEqual([]);
    expect(await page.evaluate(() => panel.metrics())).toEqual({ events: {}, modules: {} });
  });

  test('every control is reachable by keyboard, and the focus stays while events arrive', async () => {
    const { page, title, names } = await open();
    const keys = async (...keys) => {
      for (const key of keys) await page.keyboard.press(key);
    };
    await keys('Tab', 'Tab', 'Enter');
    await emitMany(page, 1);
    await page.getByText('Paused, 1 new').waitFor();
    await keys('Enter', 'Tab', 'Tab', 'ArrowRight');
    expect(await names()).toEqual(['payment.captured']);
    await keys('ArrowLeft', 'Tab', 'Home', 'ArrowDown');
    expect(await title()).toBe('price.quote');
    await keys('End', 'ArrowUp');
    expect(await title()).toBe('stock.low');
    await keys('Tab', 'Tab', 'Enter');
    expect(await title()).toBe('order.placed');
    await keys('Tab', 'Enter');
    expect(await title()).toBe('cart.submitted');
  });

  test('a burst of events causes no redraw while it runs, and then only visible rows are drawn', async () => {
    const { page, names } = await open();
    const changes = await page.evaluate(() => {
      const watcher = new MutationObserver(() => {});
      const everything = { subtree: true, childList: true, attributes: true, characterData: true };
      watcher.observe(document.querySelector('#inspector div').shadowRoot, everything);
      for (let index = 1; index <= 50_000; index++) rail.emit(`tick.${index}`, { index });
      return watcher.takeRecords().length;
    });
    expect(changes).toBe(0);
    await page.getByText('50,011 events').waitFor();
    expect((await names()).at(-1)).toBe('tick.50000');
    expect((await names()).length).toBeLessThan(30);
    expect(await page.getByRole('option').first().getAttribute('aria-setsize')).toBe('1000');
  });

  test('the list follows new events at its end, and holds still when scrolled back', async () => {
    const { page, names } = await open();
    await emitMany(page, 1000);
    await eventually(names).toContain('tick.1000');
    await page.getByRole('listbox').evaluate((list) => (list.scrollTop = list.scrollHeight / 2));
    await eventually(names).toContain('tick.505');
    const before = await names();
    await emitMany(page, 100);
    await page.getByText('1,111 events').waitFor();
    expect(await names()).toEqual(before);
    await page.getByRole('listbox').press('End');
    await emitMany(page, 100);
    await eventually(names).toContain('tick.1200');
  });

  test('at the width of a phone, the filter is usable and the count is visible', async () => {
    const { page } = await open();
    await page.setViewportSize({ width: 340, height: 600 });
    const count = await page.getByText('11 events').boundingBox();
    expect(count.x + count.width).toBeLessThan(340);
    expect((await page.getByLabel('Filter').boundingBox()).width).toBeGreaterThan(170);
  });

  test('the theme follows the system unless one is given', async () => {
    const { page } = await open();
    await page.evaluate(() => ['light', 'dark'].forEach((theme) => panel.mount(document.body, { theme })));
    const papers = () =>
      page.locator('.panel').evaluateAll((all) => all.map((one) => getComputedStyle(one).backgroundColor));
    const [light, dark] = ['rgb(255, 255, 255)', 'rgb(20, 23, 31)'];
    expect(await papers()).toEqual([light, light, dark]);
    await page.emulateMedia({ colorScheme: 'dark' });
    expect(await papers()).toEqual([dark, light, dark]);
    await expect(page.evaluate(() => panel.mount(document.body, { theme: 'pink' }))).rejects.toThrow("'theme'");
  });

  test('it works in a frame, and in an element that is added to the page later', async () => {
    const { page } = await open();
    await page.evaluate(() => {
      const { body } = document.body.appendChild(document.createElement('iframe')).contentDocument;
      const element = body.ownerDocument.createElement('div');
      panel.mount(element);
      body.append(element);
    });
    const last = page.frameLocator('iframe').getByRole('option', { name: 'stock.low' });
    await last.waitFor();
    expect((await last.boundingBox()).height).toBe(28);
  });

  test.for([
    ['unmounting', () => unmount()],
    ['detaching', () => rail.detach('inspector')],
    ['closing the bus', () => rail.close()],
  ])('%s removes the panel and its timer', async ([, end]) => {
    const { page } = await open();
    await page.evaluate(() => {
      // From here on no timer fires, so those that are left are the ones never cleared.
      window.timers = new Set();
      window.setTimeout = (callback) => (window.timers.add(callback), callback);
      window.clearTimeout = (callback) => window.timers.delete(callback);
    });
    await eventually(() => page.evaluate(() => (rail.emit('tick'), window.timers.size))).toBe(1);
    await page.evaluate(end);
    await emitMany(page, 1);
    expect(await page.evaluate(() => [window.timers.size, document.querySelector('#inspector').innerHTML])).toEqual([
      0,
      '',
    ]);
  });
});
