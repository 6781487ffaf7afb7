/** A server for the tests of memory. Its parent asks for the application's own query, and for the cost of a load. */
import pg from 'pg';
import { Rail } from 'rail-bus';
import { liveLists } from 'rail-bus/live/server';
import { postgresRecords } from 'rail-bus/postgres';
import { socketServer } from 'rail-bus/socket/server';

const pool = new pg.Pool({ connectionString: process.argv[2] }).on('error', () => {});
const from = postgresRecords(pool, { tables: ['notes', 'articles', 'files', 'locked'] });
const server = socketServer({ port: 0, authenticate: (id) => ({ id }) });

/** `copy` changes the filter and not the rows, so that clients need not share the list. */
const where = (_, { folder = 0, copy = 0 }) => ({ folder: [folder, -1 - copy] });
const selectAll = (table) => ({
  from,
  query: (_, { folder = 0 }, connection) => connection.query(`SELECT * FROM ${table} WHERE folder = $1`, [folder]),
});
const lists = liveLists(server, {
  notes: { from, where },
  articles: { from, where },
  files: { from, where },
  fileNames: { from, model: 'files', where, fields: ['id'] },
  locked: { from, where },
  noteQuery: selectAll('notes'),
  articleQuery: selectAll('articles'),
  fileQuery: selectAll('files'),
  lockedQuery: selectAll('locked'),
});
const rail = new Rail();
rail.on('rail.error', () => {});
await rail.attach(from).attach(server).attach(lists).ready();

let measurement;
const sample = () => (measurement.peak = Math.max(measurement.peak, process.memoryUsage().heapUsed));
const answers = {
  query: async () => (await pool.query('SELECT count(*)::int FROM notes')).rows[0].count,
  stats: () => lists.stats,
  startMeasuring() {
    globalThis.gc();
    measurement = { heap: process.memoryUsage().heapUsed, peak: 0, cpu: process.cpuUsage() };
    pool.on('release', sample);
    return true;
  },
  stopMeasuring() {
    const { user, system } = process.cpuUsage(measurement.cpu);
    pool.off('release', sample);
    return { time: user + system, memory: sample() - measurement.heap };
  },
};
process.on('message', async (question) => process.send(await answers[question]()));
process.on('disconnect', () => process.exit());
process.send(server.port);
