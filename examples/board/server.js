/** An order board for two shops: a row changes in PGlite, and every tab of its shop shows it. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import { PGlite } from '@electric-sql/pglite';
import { Rail } from 'rail-bus';
import { liveLists } from 'rail-bus/live/server';
import { postgresRecords } from 'rail-bus/postgres';
import { socketServer } from 'rail-bus/socket/server';
import { serveFile } from './files.js';
import { orders, SCHEMA, SHOPS } from './orders.js';

const port = process.env.PORT || '3000';

const db = await PGlite.create();
await db.exec(SCHEMA);

const server = createServer(serveFile);
const feed = postgresRecords(db, { tables: ['orders'] });
const sockets = socketServer({
  server,
  path: '/rail',
  // Anyone on this machine may name a shop. A real server checks a token here.
  authenticate: (shop) => SHOPS.includes(shop) && { shop },
  accept: ['order.*'],
});
const lists = liveLists(sockets, {
  orders: { from: feed, where: ({ user }) => ({ shop: user.shop }), fields: ['id', 'item', 'status', 'placed_at'] },
});

const rail = new Rail({ name: 'kitchen' });
rail.attach(orders(db)).attach(feed).attach(sockets).attach(lists);
await rail.ready();

async function stop() {
  await rail.close();
  server.close();
  server.closeAllConnections();
  await db.close();
}

try {
  await once(server.listen(Number(port), '127.0.0.1'), 'listening');
  process.once('SIGINT', stop).once('SIGTERM', stop);
  console.log(`Order board: http://127.0.0.1:${server.address().port}/\nOpen it in two tabs. Ctrl+C stops it.`);
} catch (error) {
  console.error(`Cannot listen on port ${port} (${error.code}). Set PORT to another, or to 0 for any free one.`);
  await stop();
  process.exitCode = 1;
}
