/** A live list, from a database to a client. Both ends are in this process, with a real socket between them. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import { PGlite } from '@electric-sql/pglite';
import { Rail } from 'rail-bus';
import { liveList } from 'rail-bus/live';
import { liveLists } from 'rail-bus/live/server';
import { postgresRecords } from 'rail-bus/postgres';
import { socketClient } from 'rail-bus/socket';
import { socketServer } from 'rail-bus/socket/server';
import { say } from './modules.js';

/** An HTTP server whose connections can be cut. */
async function startNetwork() {
  const http = createServer();
  const sockets = new Set();
  let online = true;
  http.on('connection', (socket) => (online ? sockets.add(socket) : socket.destroy()));
  await once(http.listen(0, '127.0.0.1'), 'listening');
  return {
    http,
    url: `ws://127.0.0.1:${http.address().port}`,
    cut() {
      online = false;
      for (const socket of sockets) socket.destroy();
    },
    mend: () => (online = true),
  };
}

export async function showPath() {
  console.log("\nA live list: one shop's orders go from PostgreSQL (PGlite) over a WebSocket to a tab.");
  const [db, network] = [new PGlite(), await startNetwork()];
  await db.exec(`CREATE TABLE orders (id serial PRIMARY KEY, shop text, item text);
    INSERT INTO orders (shop, item) VALUES ('harbour', 'tea'), ('station', 'pie')`);
  const write = (sql) => (say('database', sql), db.exec(sql));

  const feed = postgresRecords(db, { tables: ['orders'] });
  const sockets = socketServer({ server: network.http, authenticate: (shop) => ({ shop }) });
  const lists = liveLists(sockets, { orders: { from: feed, where: ({ user }) => ({ shop: user.shop }) } });
  const server = new Rail({ name: 'server' });
  await server.attach(feed).attach(sockets).attach(lists).ready();

  const client = socketClient({ url: network.url, auth: 'harbour' });
  const tab = new Rail({ name: 'tab' }).attach(client);
  const orders = liveList(client, 'orders');
  const stop = orders.subscribe(({ rows, status }) => say('tab', `${status}: [${rows.map(({ item }) => item)}]`));
  await orders.synced();
  await write(`INSERT INTO orders (shop, item) VALUES ('harbour', 'bun')`);
  await orders.synced();

  console.log('\nThe connection is cut. Meanwhile the shops swap two orders, and a delete rolls back.');
  network.cut();
  await tab.waitFor('rail.socket.close', 30_000);
  await write(`UPDATE orders SET shop = CASE item WHEN 'tea' THEN 'station' ELSE 'harbour' END`);
  await write('BEGIN; DELETE FROM orders; ROLLBACK');
  network.mend();
  await orders.synced();

  stop();
  await tab.close();
  await server.close();
  await db.close();
  network.http.close();
}
