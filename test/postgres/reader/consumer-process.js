/** A consumer for tests to kill. It sends each event to its parent, and never finishes the one with the given id. */
import pg from 'pg';
import { Rail } from 'rail-bus';
import { postgresRecords } from 'rail-bus/postgres';

const [url, stuckAt] = process.argv.slice(2);
const rail = new Rail();
rail.on('db.**', ({ id }, meta) => {
  process.send({ id, metaId: meta.id });
  if (id === Number(stuckAt)) return new Promise(() => {});
});
const pool = new pg.Pool({ connectionString: url });
await rail.attach(postgresRecords(pool, { tables: ['orders'], consumer: 'mail', batch: 2, lease: 1000 })).ready();
process.on('disconnect', () => process.exit()).send('ready');
