import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startClient, until } from '../socket/support.js';
import { launchBrowser } from '../support/browser.js';
import { freePort, ROOT, startProcess } from '../support/machine.js';
import { startProxy } from '../support/proxy.js';

let browser;
beforeAll(async () => {
  browser = await launchBrowser();
});
afterAll(() => browser.close());

async function startChat(seconds = 600) {
  const port = await freePort();
  const stop = await startProcess(process.execPath, ['examples/chat/server.js', port, seconds], 'Open', { cwd: ROOT });
  onTestFinished(() => stop());
  return port;
}

async function open(port, account) {
  const page = await browser.newPage({ viewport: { width: 700, height: 480 } });
  onTestFinished(() => page.close());
  await page.goto(`http://127.0.0.1:${port}/?as=${account}`);
  return {
    page,
    lines: () => page.locator('li').allTextContents(),
    async say(room, text) {
      await page.selectOption('select', room);
      await page.fill('input', text);
      await page.click('button');
    },
  };
}

test('the chat keeps rooms apart, and loses nothing through a network cut', async () => {
  const port = await startChat();
  const proxy = await startProxy(port);
  onTestFinished(() => proxy.close());
  const [admin, guest] = [await open(port, 'admin'), await open(proxy.port, 'guest')];

  await admin.page.selectOption('select', 'lobby');
  await guest.say('lobby', '<b>hello</b>');
  await until(guest.lines).toHaveLength(1);
  proxy.refusing = true;
  proxy.cut();
  await until(() => guest.page.textContent('#status')).toBe('offline');
  await admin.say('staff', 'secret');
  await admin.say('lobby', 'still there?');
  await until(admin.lines).toHaveLength(3);
  await guest.say('lobby', 'typed offline');
  await guest.page.evaluate(() => document.querySelector('select').add(new Option('staff')));
  await guest.say('staff', 'let me in');
  proxy.refusing = false;

  const lobby = ['#lobby guest: <b>hello</b>', '#lobby admin: still there?', '#lobby guest: typed offline'];
  await until(guest.lines).toEqual(lobby);
  await until(() => guest.page.textContent('#problem')).toBe('You are not in that room');
  await until(admin.lines).toEqual(lobby.toSpliced(1, 0, '#staff admin: secret'));
});

test('a page keeps working after its first token expires, and that token is then refused', async () => {
  const port = await startChat(4);
  const guest = await open(port, 'guest');
  await guest.say('lobby', 'first');
  const token = await (await fetch(`http://127.0.0.1:${port}/token?as=guest`)).text();
  const { expiresAt } = JSON.parse(Buffer.from(token.split('.')[0], 'base64url'));
  await until(Date.now).toBeGreaterThan(expiresAt);

  await guest.say('lobby', 'second');
  await until(guest.lines).toEqual(['#lobby guest: first', '#lobby guest: second']);
  expect((await startClient(port, { auth: token })).closes).toMatchObject([{ code: 4401 }]);
});

test("a guest can neither join the staff's room nor forge a token", async () => {
  const port = await startChat();
  const token = await (await fetch(`http://127.0.0.1:${port}/token?as=guest`)).text();
  const { client } = await startClient(port, { auth: token });
  await expect(client.join('room.staff')).rejects.toMatchObject({ code: 'FORBIDDEN' });

  const claims = Buffer.from(JSON.stringify({ id: 'admin', rooms: ['staff'], expiresAt: 9e12 })).toString('base64url');
  const forger = await startClient(port, { auth: `${claims}.${token.split('.')[1]}` });
  expect(forger.closes).toMatchObject([{ code: 4401 }]);
});
