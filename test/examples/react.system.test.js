import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { freePort, ROOT, run, startProcess } from '../support/machine.js';

const EXAMPLE = join(ROOT, 'examples/react');
const until = (read) => expect.poll(read, { timeout: 60_000 });

let url, stop, browser;
beforeAll(async () => {
  const env = { ...process.env, PORT: await freePort(), NODE_ENV: undefined };
  url = `http://127.0.0.1:${env.PORT}/`;
  stop = await startProcess(process.execPath, [join(EXAMPLE, 'start.js')], url, { env });
  browser = await launchBrowser();
}, 180_000);
afterAll(() => Promise.all([browser?.close(), stop?.()]));

/** Signs in with a browser profile of its own. `wire` is all that the socket has received. */
async function signIn(name) {
  const context = await browser.newContext();
  const page = await context.newPage();
  const problems = [];
  const user = {
    page,
    wire: '',
    button: (name) => page.getByRole('button', { name }),
    titles: () => page.locator('.issue .title').allTextContents(),
    counts: () => page.locator('.toolbar button').allTextContents(),
    projects: () => page.getByRole('navigation').getByRole('button').allTextContents(),
    async add(title) {
      await page.getByLabel('Title').fill(title);
      await user.button('Add issue').click();
      await page.getByLabel(title).waitFor();
      await until(() => page.getByLabel('Title').inputValue()).toBe('');
    },
  };
  page.on('websocket', (socket) => socket.on('framereceived', ({ payload }) => (user.wire += payload)));
  page.on('pageerror', ({ message }) => problems.push(message));
  page.on('console', (line) => line.type() === 'error' && problems.push(line.text()));
  onTestFinished(() => context.close().then(() => expect(problems).toEqual([])));
  await page.goto(url);
  await user.button(name).click();
  await page.locator('.issue').first().waitFor();
  return user;
}

test('the issue tracker compiles under strict', { timeout: 180_000 }, async () => {
  expect(await run(process.execPath, ['node_modules/typescript/bin/tsc', '--project', EXAMPLE])).toBe('');
});

test('a user searches, sorts, counts and loads more', async () => {
  const { page, button, titles, counts } = await signIn('Heron');
  await until(counts).toEqual(['Open 12', 'Closed 3']);
  await until(titles).toHaveLength(8);
  await button('Load more').click();
  await until(titles).toHaveLength(12);
  await button('Load more').waitFor({ state: 'detached' });

  await page.getByRole('searchbox').fill('CHECKOUT');
  await until(counts).toEqual(['Open 2', 'Closed 0']);
  const found = ['Checkout button is hidden on small phones', 'Offer gift wrapping at checkout'];
  await until(titles).toEqual(found);
  await page.getByLabel('Order', { exact: true }).selectOption('assignee');
  await until(titles).toEqual(found.toReversed());
  await page.getByRole('searchbox').fill('%');
  await until(titles).toEqual(['Discount of 100% leaves one cent to pay']);
});

test("two users see each other's edits, and a removed member is sent nothing more", async () => {
  const [otter, heron] = [await signIn('Otter'), await signIn('Heron')];
  const title = '<b>Prices</b> are rounded twice';
  await heron.add(title);
  await otter.page.getByLabel('Assignee of #19').selectOption('Heron');
  await until(() => heron.page.getByLabel('Assignee of #19').inputValue()).toBe('2');
  // No message can arrive between the click and the microtask, so this sees the optimistic value.
  const isClosedAtOnce = await heron.page.getByLabel(title).evaluate(async (box) => {
    await box.click();
    return box.closest('li').dataset.closed;
  });
  expect(isClosedAtOnce).toBe('true');
  await until(otter.counts).toEqual(['Open 12', 'Closed 4']);
  await otter.button('Closed').click();
  await until(otter.titles).toContain(title);
  await otter.page.getByLabel(title).click();
  await otter.button('Open').click();
  await until(heron.projects).toEqual(['Web shop 13']);

  await otter.button('Remove Heron').click();
  await otter.button('Add Heron').waitFor();
  await otter.add('Change the locks');
  await heron.page.getByRole('heading', { name: 'No projects' }).waitFor();
  expect([await heron.titles(), heron.wire]).toEqual([[], expect.not.stringContaining('Change the locks')]);

  await otter.button('Add Heron').click();
  await until(heron.titles).toContain('Change the locks');
});

test('signing out in one tab signs out the other', async () => {
  const { page, button } = await signIn('Badger');
  const other = await page.context().newPage();
  await other.goto(url);
  await other.locator('.issue').first().waitFor();
  await button('Sign out').click();
  for (const tab of [page, other]) await tab.getByRole('heading', { name: 'Sign in' }).waitFor();
  expect(await other.locator('.issue').count()).toBe(0);
});
