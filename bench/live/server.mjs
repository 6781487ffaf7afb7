/** The server of the live benchmark: live lists, or the hand-made way. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import pg from 'pg';
import { Rail } from 'rail-bus';
import { liveLists } from 'rail-bus/live/server';
import { postgresRecords } from 'rail-bus/postgres';
import { socketServer } from 'rail-bus/socket/server';
import { Server } from 'socket.io';
import { serve } from '../support/side.mjs';

const [library, connectionString] = process.argv.slice(2);
const pool = new pg.Pool({ connectionString });
const http = createServer();
let live;

const NOTIFY = `CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS
    'BEGIN PERFORM pg_notify(''orders'', row_to_json(NEW)::text); RETURN NULL; END';
  CREATE TRIGGER announce AFTER INSERT OR UPDATE ON orders FOR EACH ROW EXECUTE FUNCTION announce()`;

const OUTBOX = `CREATE TABLE outbox (id serial PRIMARY KEY, fields json);
  CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS
    'BEGIN INSERT INTO outbox (fields) VALUES (row_to_json(NEW)); NOTIFY orders; RETURN NULL; END';
  CREATE TRIGGER announce AFTER INSERT OR UPDATE ON orders FOR EACH ROW EXECUTE FUNCTION announce()`;

/** Starts socket.io, and returns a function that sends a row to its tenant's room. */
function serveRooms() {
  const io = new Server(http, { transports: ['websocket'] });
  io.on('connection', (socket) =>
    socket.on('open', async (tenant, reply) => {
      socket.join(`${tenant}`);
      reply((await pool.query('SELECT * FROM orders WHERE tenant = $1', [tenant])).rows);
    }),
  );
  return (row) => io.to(`${row.tenant}`).emit('row', row);
}

const start = {
  async rail() {
    const feed = postgresRecords(pool, { tables: ['orders'] });
    const server = socketServer({ server: http, authenticate: () => true });
    live = liveLists(server, { orders: { from: feed, where: (_, { tenant }) => ({ tenant }) } });
    await new Rail().attach(feed).attach(server).attach(live).ready();
  },
  async 'hand-made'() {
    const send = serveRooms();
    const listener = await pool.connect();
    listener.on('notification', ({ payload }) => send(JSON.parse(payload)));
    await listener.query(`${NOTIFY}; LISTEN orders`);
  },
  /** The least that any reader of an outbox does. It would skip changes if there were more than one writer. */
  async 'bare outbox'() {
    const send = serveRooms();
    const listener = await pool.connect();
    const query = { name: 'read', text: 'SELECT * FROM outbox WHERE id > $1 ORDER BY id' };
    let [last, reading] = [0, Promise.resolve()];
    async function read() {
      for (const { id, fields } of (await listener.query(query, [last])).rows) {
        last = id;
        send(fields);
      }
    }
    listener.on('notification', () => (reading = reading.then(read)));
    await listener.query(`${OUTBOX}; LISTEN orders`);
  },
}[library];

serve({
  async start() {
    await start();
    await once(http.listen({ port: 0, host: '127.0.0.1', backlog: 2000 }), 'listening');
    return http.address().port;
  },
  stats: () => live.stats,
  cpu() {
    const { user, system } = process.cpuUsage();
    return user + system;
  },
  memory() {
    globalThis.gc();
    const { heapUsed, external } = process.memoryUsage();
    return heapUsed + external;
  },
});
