import { expect, onTestFinished, test } from 'vitest';
import { launchBrowser, serveFiles } from '../support/browser.js';
import { denoPath, engineEnv } from '../support/engines.js';
import { run } from '../support/machine.js';

const linesOf = (output) =>
  output
    .trim()
    .split('\n')
    .map((line) => line.trim().replace(/ +/g, ' '));
const node = async (file) => linesOf(await run(process.execPath, [file]));
const deno = async (file) => linesOf(await run(denoPath(), ['run', '--no-prompt', file], { env: engineEnv }));

test('npm start shows a sign-up, a login, a crash, a swap and a live list through a cut, and ends by itself', async () => {
  const expected = [
    'logger notifications crashed: the push service is down',
    'email welcomes first@example.com (member) by SMTP',
    'auth answers false',
    'auth answers true',
    'email welcomes second@example.com (member) by HTTP API',
  ];
  const lines = linesOf(await run('npm', ['start']));
  expect(lines.filter((line) => expected.includes(line))).toEqual(expected);
  const states = lines.filter((line) => line.startsWith('tab '));
  expect(states.slice(0, 4)).toEqual([
    'tab loading: []',
    'tab live: [tea]',
    'tab live: [tea,bun]',
    'tab stale: [tea,bun]',
  ]);
  expect(states.at(-1)).toBe('tab live: [pie,bun]');
});

test('the plugin host is not affected by a plugin that misbehaves', async () => {
  expect(await node('examples/plugin-host.js')).toEqual([
    'vandal: failed',
    'counter: 3 words',
    "speller: did you mean 'the'?",
    'still attached: counter, speller; the document: mind teh gap',
  ]);
});

test('a late view of event-sourced state catches up', async () => {
  expect(await node('examples/event-sourcing.js')).toEqual([
    'balance: 65',
    'statement: credited 100, debited 30, debited 5',
  ]);
});

test('the Deno example runs with no permissions', async () => {
  expect(await deno('examples/deno.js')).toEqual(['sensor.kitchen: 21 °C', 'sensor.cellar: 12 °C']);
});

test('the typed bus runs', async () => {
  expect(await deno('examples/typed-bus.ts')).toEqual(['total: 60', 'cancelled: too late']);
});

test('the script-tag page fills its basket', async () => {
  const [browser, site] = await Promise.all([launchBrowser(), serveFiles()]);
  onTestFinished(() => Promise.all([browser.close(), site.close()]));
  const page = await browser.newPage();
  await page.goto(`${site.url}/examples/script-tag.html`);
  await page.getByRole('button').dblclick();
  expect(await page.getByRole('status').textContent()).toBe('Items in the basket: 2');
});
