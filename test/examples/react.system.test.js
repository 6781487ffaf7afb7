import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { freePort, startProcess } from '../support/machine.js';

const SERVER = fileURLToPath(new URL('../../examples/react/server.js', import.meta.url));

test('a to-do that is added in one tab of the React example is ticked off in the other', async () => {
  const env = { ...process.env, PORT: await freePort() };
  const url = `http://127.0.0.1:${env.PORT}/`;
  const [stop, browser] = await Promise.all([startProcess(process.execPath, [SERVER], url, { env }), launchBrowser()]);
  onTestFinished(() => Promise.all([browser.close(), stop()]));
  const [one, two] = [await browser.newPage(), await browser.newPage()];
  for (const page of [one, two]) await page.goto(url);

  await one.getByLabel('Title').fill('Slice the cake');
  await one.getByRole('button', { name: 'Add' }).click();
  await two.getByLabel('Slice the cake').click();
  const done = () => one.getByRole('region', { name: 'Done' }).locator('label').allTextContents();
  await expect.poll(done, { timeout: 60_000 }).toEqual(['Slice the cake', 'Grind the beans']);
});
