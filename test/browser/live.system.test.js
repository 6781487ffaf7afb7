import { expect, onTestFinished, test } from 'vitest';
import { useDatabases } from '../live/database.js';
import { until } from '../live/support.js';
import { startProxy } from '../support/proxy.js';
import { inEachBrowser, tags } from './support.js';

const ORDERS = `CREATE TABLE orders (id integer PRIMARY KEY, tenant text, item text, due timestamptz DEFAULT 'epoch');
  INSERT INTO orders VALUES (1, 'a', 'tea'), (2, 'a', '<b>cake</b>'), (3, 'b', 'secret')`;

const FILES = ['', '.socket', '.live'].map((part) => `rail${part}.umd.min.js`);

const LOADINGS = [
  { name: 'script tags', scripts: tags(...FILES), modules: [] },
  { name: 'module imports', scripts: '', modules: ['rail.esm', 'socket', 'live'] },
];

const createDatabase = useDatabases();

/** Runs in the page: draws the list, and tries one that the server does not have. */
async function draw([url, modules]) {
  const { Rail, socketClient, liveList } = modules.length ? await window.loaded : RailJS;
  const client = socketClient({ url, auth: 'a', reconnect: { minDelay: 10, maxDelay: 50 } });
  new Rail().attach(client);
  window.orders = liveList(client, 'orders');
  window.unknown = liveList(client, 'odrers');
  window.unknown.subscribe(() => {});
  window.orders.subscribe(({ rows, status }) => {
    document.title = status;
    const items = rows.map(({ item }) => Object.assign(document.createElement('li'), { textContent: item }));
    document.querySelector('ul').replaceChildren(...items);
  });
}

inEachBrowser((open) => {
  test.for(LOADINGS)('a live list, loaded by $name, follows the database across a lost connection', async (loading) => {
    const { pool, serve } = await createDatabase(ORDERS);
    const page = await open({
      '/': `${loading.scripts}<script src="/load.js"></script><ul></ul>`,
      '/load.js': `window.loaded = Promise.all(${JSON.stringify(loading.modules)}.map((name) => import('/dist/' + name + '.js')))
        .then((modules) => Object.assign({}, ...modules));`,
    });
    const far = await serve({ order: 'id' }, { socket: { origins: [page.origin] } });
    const proxy = await startProxy(far.port);
    onTestFinished(() => proxy.close());
    const shown = () =>
      page.evaluate(() => [document.title, ...[...document.querySelectorAll('li')].map((li) => li.textContent)]);

    await page.evaluate(draw, [`ws://127.0.0.1:${proxy.port}`, loading.modules]);
    await until(shown).toEqual(['live', 'tea', '<b>cake</b>']);
    await until(() => page.evaluate(() => window.unknown.get().error?.code)).toBe('UNKNOWN_LIST');

    await page.evaluate(() => void (window.first = window.orders.get().rows[0]));
    await pool.query(`UPDATE orders SET tenant = 'b' WHERE id = 2; INSERT INTO orders VALUES (4, 'a', 'é🚂')`);
    const synced = await page.evaluate(async () => {
      await window.orders.synced();
      const { rows } = window.orders.get();
      return { isSame: rows[0] === window.first, due: rows[1].due };
    });
    expect([synced.isSame, new Date(synced.due), await shown()]).toEqual([true, new Date(0), ['live', 'tea', 'é🚂']]);

    proxy.refusing = true;
    proxy.cut();
    await until(shown).toEqual(['stale', 'tea', 'é🚂']);
    await pool.query(`DELETE FROM orders WHERE id = 1; UPDATE orders SET tenant = 'a' WHERE id = 2`);
    proxy.refusing = false;
    await until(shown).toEqual(['live', '<b>cake</b>', 'é🚂']);
    expect(far.errors).toEqual([]);
  });
});
