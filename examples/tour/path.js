/** A row's way from a database to another bus. Both ends are in this process, with a real socket between them. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import { PGlite } from '@electric-sql/pglite';
import { Rail } from 'rail-bus';
import { postgresRecords } from 'rail-bus/postgres';
import { socketClient } from 'rail-bus/socket';
import { socketServer } from 'rail-bus/socket/server';
import { say } from './modules.js';

const ORDERS = ['db.orders.*'];
const PATIENCE = 30_000;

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
  console.log('\nA row goes from PostgreSQL (PGlite) over a WebSocket to a second bus.');
  const [db, network] = [new PGlite(), await startNetwork()];
  await db.exec('CREATE TABLE orders (id serial PRIMARY KEY, status text)');
  const write = (sql) => (say('database', sql), db.exec(sql));

  const server = new Rail({ name: 'server' });
  server.attach(socketServer({ server: network.http, authenticate: () => true, publish: ORDERS }));
  await server.attach(postgresRecords(db, { tables: ['orders'] })).ready();

  const tab = new Rail({ name: 'tab' });
  const hears = (status) =>
    tab.waitFor(ORDERS[0], { filter: ({ record }) => record.status === status, timeout: PATIENCE });
  tab.on('db.orders.*', ({ id, record }, { event }) => say('tab', `${event}: order ${id} is ${record.status}`));
  tab.on('rail.socket.open', ({ resumed }) => say('tab', resumed ? 'is back, and catches up' : 'connects'));
  await tab.attach(socketClient({ url: network.url, receive: ORDERS })).ready();
  await Promise.all([hears('new'), write(`INSERT INTO orders (status) VALUES ('new')`)]);

  console.log('\nThe connection is cut. Two changes commit meanwhile, and one rolls back.');
  network.cut();
  await tab.waitFor('rail.socket.close', PATIENCE);
  await write(`UPDATE orders SET status = 'paid'`);
  await write(`BEGIN; UPDATE orders SET status = 'cancelled'; ROLLBACK`);
  await write(`UPDATE orders SET status = 'shipped'`);
  network.mend();
  await hears('shipped');

  await tab.close();
  await server.close();
  await db.close();
  network.http.close();
}
