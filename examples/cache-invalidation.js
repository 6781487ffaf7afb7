// node examples/cache-invalidation.js
// A cache that forgets a row once a change to it has committed, whoever made the change.
import { PGlite } from '@electric-sql/pglite';
import { Rail } from 'rail-bus';
import { postgresRecords } from 'rail-bus/postgres';

const MAX_ENTRIES = 1000;

const db = new PGlite();
await db.exec('CREATE TABLE products (id integer PRIMARY KEY, price integer); INSERT INTO products VALUES (1, 10)');

const prices = {
  name: 'prices',
  connect(rail) {
    // It holds promises, so that a change also evicts a read that is still under way.
    const cache = new Map();
    rail.handle('price.get', async ({ id }) => {
      const cached = cache.has(id);
      if (!cached) cache.set(id, db.query('SELECT price FROM products WHERE id = $1', [id]));
      if (cache.size > MAX_ENTRIES) cache.delete(cache.keys().next().value);
      try {
        return { price: (await cache.get(id)).rows[0]?.price ?? null, cached };
      } catch (error) {
        cache.delete(id);
        throw error;
      }
    });
    rail.on('db.products.*', ({ id, previous, operation }) => {
      if (operation) return cache.clear(); // A bulk event does not say which rows.
      cache.delete(id);
      cache.delete(previous?.id); // The key itself may have changed.
    });
    rail.on('rail.db.gap', () => cache.clear());
  },
};

const rail = new Rail().attach(prices).attach(postgresRecords(db, { tables: ['products'] }));
await rail.ready();

const show = async (label) => console.log(label, await rail.request('price.get', { id: 1 }));
const write = (sql) => Promise.all([rail.waitFor('db.products.*', 60_000), db.exec(sql)]);

await show('first read');
await db.exec('BEGIN; UPDATE products SET price = 0; ROLLBACK');
await show('after a rollback');
await write('UPDATE products SET price = 12');
await show('after an update');
await write('TRUNCATE products');
await show('after a truncate');

await rail.close();
await db.close();
