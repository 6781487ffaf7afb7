/** A live order board: a row changes in PGlite, and every open tab hears of it over a socket. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import { PGlite } from '@electric-sql/pglite';
import { Rail } from 'rail-bus';
import { postgresRecords } from 'rail-bus/postgres';
import { socketServer } from 'rail-bus/socket/server';
import { serveFile } from './files.js';
import { orders, SCHEMA } from './orders.js';

const port = process.env.PORT || '3000';

const db = await PGlite.create();
await db.exec(SCHEMA);

const server = createServer(serveFile);
const rail = new Rail({ name: 'kitchen' });
rail.attach(orders(db));
rail.attach(postgresRecords(db, { tables: ['orders'] }));
rail.attach(
  socketServer({
    server,
    path: '/rail',
    // Anyone on this machine may join. A real server checks the credentials that it is given here.
    authenticate: () => ({ name: 'guest' }),
    accept: ['order.list', 'order.add', 'order.move', 'order.serve'],
    publish: ['db.orders.*'],
  }),
);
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
