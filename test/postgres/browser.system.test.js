import { expect, onTestFinished, test } from 'vitest';
import { launchBrowser, serveFiles } from '../support/browser.js';

const PAGE = '<script src="/dist/rail.umd.min.js"></script><script src="/dist/rail.postgres.umd.min.js"></script>';

test('in Chromium, the script-tag build delivers what PGlite commits', async () => {
  const [browser, site] = await Promise.all([launchBrowser(), serveFiles({ '/': PAGE })]);
  onTestFinished(() => Promise.all([browser.close(), site.close()]));
  const page = await browser.newPage();
  await page.goto(site.url);
  await page.addScriptTag({
    type: 'module',
    content: `import { PGlite } from '/node_modules/@electric-sql/pglite/dist/index.js'; window.PGlite = PGlite;`,
  });
  await page.waitForFunction('window.PGlite');
  const record = await page.evaluate(async () => {
    const db = await window.PGlite.create();
    await db.exec('CREATE TABLE orders (id bigint PRIMARY KEY, at timestamptz, bytes bytea, password text)');
    const rail = new RailJS.Rail();
    await rail.attach(RailJS.postgresRecords(db, { tables: ['orders'], consumer: 'tab', poll: 3600_000 })).ready();
    const created = rail.waitFor('db.orders.created', 60_000);
    await db.exec('BEGIN; INSERT INTO orders VALUES (1); ROLLBACK');
    await db.exec(`INSERT INTO orders VALUES (9007199254740993, '2026-01-02 03:04+00', '\\x00ff', 'secret')`);
    const { record } = await created;
    await rail.close();
    return record;
  });
  expect(record).toEqual({ id: '9007199254740993', at: new Date('2026-01-02T03:04Z'), bytes: Uint8Array.of(0, 255) });
});
