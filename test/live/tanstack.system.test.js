/** Compiles the TanStack DB recipe of docs/live-client.md under `strict`, and runs it against a real list. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { liveList } from '../../src/live/index.js';
import { ROOT, run } from '../support/machine.js';
import { useDatabases } from './database.js';
import { blocksOf, createProject } from './docs.js';
import { connect, until } from './support.js';

const database = useDatabases();
const project = createProject();
afterAll(project.remove);

let liveCollection;
beforeAll(async () => {
  const { code } = blocksOf('live-client.md').find(({ code }) => code.includes('@tanstack/db'));
  ['rail-bus', '@tanstack/db'].forEach(project.link);
  writeFileSync(join(project.folder, 'recipe.mts'), code);
  const flags = '--strict --skipLibCheck --module nodenext --target es2022 recipe.mts'.split(' ');
  await run(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc'), ...flags], { cwd: project.folder });
  ({ liveCollection } = await import(join(project.folder, 'recipe.mjs')));
}, 180_000);

async function start(definition) {
  const { sql, serve } = await database();
  const far = await serve({ fields: ['id', 'item'], ...definition });
  const { client } = await connect(far);
  const statements = {
    insert: ({ id, item }) => sql(`INSERT INTO orders (id, tenant, item) VALUES ($1, 'a', $2)`, [id, item]),
    update: ({ id, item }) => sql('UPDATE orders SET item = $2 WHERE id = $1', [id, item]),
    delete: ({ id }) => sql('DELETE FROM orders WHERE id = $1', [id]),
  };
  const orders = liveCollection(liveList(client, 'orders'), ({ type, modified }) => statements[type](modified));
  onTestFinished(() => orders.cleanup());
  const items = () =>
    orders.toArray
      .map(({ item }) => item)
      .sort()
      .join();
  return { ...far, sql, orders, items };
}

test('a collection follows the database, and releases its list', async () => {
  const { sql, live, orders, items } = await start();
  await orders.preload();
  expect(items()).toBe('bun,tea');
  await sql(`UPDATE orders SET tenant = 'a', item = 'tart' WHERE id > 1; DELETE FROM orders WHERE id = 1`);
  await until(items).toBe('tart,tart');
  await orders.cleanup();
  await until(() => live.stats.lists).toBe(0);
});

test('optimistic writes never flicker, and a write that fails is undone', async () => {
  const { sql, orders, items } = await start();
  await orders.preload();
  const seen = [];
  orders.subscribeChanges(() => seen.at(-1) !== items() && seen.push(items()), { includeInitialState: true });
  await orders.update(1, (order) => void (order.item = 'chai')).isPersisted.promise;
  await orders.insert({ id: 4, item: 'jam' }).isPersisted.promise;
  await orders.delete(2).isPersisted.promise;
  // The other tenant has this id.
  await expect(orders.insert({ id: 3, item: 'egg' }).isPersisted.promise).rejects.toThrow('duplicate key');
  expect(seen).toEqual(['bun,tea', 'bun,chai', 'bun,chai,jam', 'chai,jam', 'chai,egg,jam', 'chai,jam']);
  expect(await sql(`SELECT item FROM orders WHERE tenant = 'a' ORDER BY id`)).toEqual([
    { item: 'chai' },
    { item: 'jam' },
  ]);
});

test('a collection reports a refusal, recovers from it, and loses its rows at the next one', async () => {
  let isAllowed = false;
  const { server, orders, items } = await start({ where: () => isAllowed && { tenant: 'a' } });
  await expect(orders.preload()).rejects.toMatchObject({ code: 'FORBIDDEN' });
  for (const expected of [
    ['ready', 'bun,tea'],
    ['error', ''],
  ]) {
    isAllowed = !isAllowed;
    server.peers[0].refresh();
    await until(() => [orders.status, items()]).toEqual(expected);
  }
});
