/** The server of the live query benchmark: live queries, or a NOTIFY that makes a socket.io room fetch again. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { Rail } from 'rail-bus';
import { liveLists } from 'rail-bus/live/server';
import { postgresRecords } from 'rail-bus/postgres';
import { socketServer } from 'rail-bus/socket/server';
import { Server } from 'socket.io';
import { median } from '../../support/runner.mjs';
import { serve } from '../../support/side.mjs';

const [library, connectionString] = process.argv.slice(2);
const pool = new pg.Pool({ connectionString });
const sockets = [];
const http = createServer().on('connection', (socket) => sockets.push(socket));
const totals = { queries: 0, queryTime: 0 };

const BOARD = `SELECT issues.id, title, users.name AS assignee, round, stamp FROM issues
  JOIN members ON members.project_id = issues.project_id AND members.user_id = $1
  LEFT JOIN users ON users.id = assignee_id
  WHERE issues.project_id = $2`;

const NOTIFY = `CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS
    'BEGIN PERFORM pg_notify(''issues'', NEW.project_id::text); RETURN NULL; END';
  CREATE TRIGGER announce AFTER INSERT OR UPDATE ON issues FOR EACH ROW EXECUTE FUNCTION announce()`;

async function readBoard(connection, { user, project }, { isSlow }) {
  const start = performance.now();
  const pause = isSlow ? 'AND (SELECT pg_sleep(0.02)) IS NOT NULL' : '';
  const { rows } = await connection.query(`${BOARD} ${pause} ORDER BY issues.id`, [user, project]);
  totals.queries++;
  totals.queryTime += performance.now() - start;
  return rows;
}

const start = {
  async rail(options) {
    const feed = postgresRecords(pool, { tables: ['issues', 'members', 'users'] });
    const server = socketServer({ server: http, authenticate: (id) => ({ id }) });
    const query = ({ user }, { project }, connection) => readBoard(connection, { user: user.id, project }, options);
    const watch = ({ user }, { project }) => ({ issues: { project_id: project }, members: { user_id: user.id } });
    const lists = liveLists(server, { board: { from: feed, query, ...(options.hasWatch && { watch }) } });
    await new Rail().attach(feed).attach(server).attach(lists).ready();
  },
  async 'hand-made'(options) {
    const io = new Server(http, { transports: ['websocket'] });
    io.on('connection', (socket) =>
      socket.on('fetch', async (request, reply) => {
        socket.join(`${request.project}`);
        reply(await readBoard(pool, request, options));
      }),
    );
    const listener = await pool.connect();
    // Without `watch`, neither contender knows which project a change belongs to.
    listener.on('notification', ({ payload }) => (options.hasWatch ? io.to(payload) : io).emit('changed'));
    await listener.query(`${NOTIFY}; LISTEN issues`);
  },
}[library];

serve({
  async start(options) {
    await start(options);
    await once(http.listen({ port: 0, host: '127.0.0.1', backlog: 2000 }), 'listening');
    return http.address().port;
  },
  totals: () => ({ ...totals, bytes: sockets.reduce((sum, { bytesWritten }) => sum + bytesWritten, 0) }),
  /** Runs the application's own query on the same pool for `duration` ms, and returns its median time. */
  async timeOwnQuery(duration) {
    const times = [];
    for (const end = performance.now() + duration; performance.now() < end; await sleep(10)) {
      const start = performance.now();
      await pool.query(BOARD, [0, 0]);
      times.push(performance.now() - start);
    }
    return median(times);
  },
});
