/** Follows docs/guide.md, with links in place of `npm install`. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { freePort, run, startProcess } from '../support/machine.js';
import { npmEnv } from '../support/packages.js';
import { blocksOf, createProject } from './docs.js';
import { until } from './support.js';

const project = createProject();
afterAll(project.remove);

/** Makes the project, and returns the command that starts it. */
async function follow(cwd) {
  const [setUp, ...files] = blocksOf('guide.md');
  const start = files.pop();
  for (const line of setUp.code.trim().split('\n')) {
    const names = line
      .replace(/\S+\.tgz/, 'rail-bus')
      .split(' ')
      .slice(2);
    if (line.startsWith('npm install ')) names.forEach(project.link);
    else await run('sh', ['-c', line], { cwd, env: npmEnv });
  }
  for (const { lead, code } of files) writeFileSync(join(cwd, /Save this as `(.+)`/.exec(lead)[1]), code);
  return start.code.trim().split(' ');
}

test(
  'following the guide gives a list that is live, private, and survives a restart',
  { timeout: 600_000 },
  async () => {
    const cwd = project.folder;
    const [command, ...args] = await follow(cwd);
    const env = { ...process.env, PORT: await freePort() };
    const url = `http://127.0.0.1:${env.PORT}/`;
    const start = () => startProcess(command, args, url, { cwd, env });
    let stop = await start();
    onTestFinished(() => stop());
    const browser = await launchBrowser();
    onTestFinished(() => browser.close());

    async function signIn(page, name, password, outcome = 'live') {
      await page.getByPlaceholder('Name').fill(name);
      await page.getByPlaceholder('Password').fill(password);
      await page.getByRole('button', { name: 'Sign in' }).click();
      const says = (text) => page.getByRole('status').getByText(text).waitFor({ timeout: 60_000 });
      await says(outcome);
      const field = page.getByPlaceholder('To do');
      return {
        page,
        says,
        add: (title) => field.fill(title).then(() => field.press('Enter')),
        items: () => page.getByRole('listitem').allTextContents(),
      };
    }

    const context = await browser.newContext();
    const pages = await Promise.all([1, 2, 3].map(() => context.newPage()));
    await Promise.all(pages.map((page) => page.goto(url)));
    const one = await signIn(pages[0], 'first', 'a');
    await signIn(pages[1], 'first', 'b', 'Wrong password');
    const [two, other] = await Promise.all([signIn(pages[1], 'first', 'a'), signIn(pages[2], 'second', 'b')]);
    await other.add('Rest');
    await one.add('<b>Shop</b>');
    await one.add('Cook');
    await two.page.getByText('Cook').click();
    await until(one.items).toEqual(['<b>Shop</b>']);
    await until(other.items).toEqual(['Rest']);

    await stop('SIGINT');
    await one.says('stale');
    await one.add('Wash up');
    stop = await start();
    await until(two.items).toEqual(['<b>Shop</b>', 'Wash up']);
    await two.page.getByText('2 to do').waitFor();
    await other.page.getByText('1 to do').waitFor();

    await two.page.evaluate(() => (sessionStorage.token = 'forged'));
    await two.page.reload();
    await two.says('failed');
    expect(await two.page.getByRole('button').allTextContents()).toEqual(['Sign in']);
  },
);
