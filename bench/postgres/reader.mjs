/** Receives a given number of rows, and reports the most memory that was live while it did. */
import pg from 'pg';
import { Rail } from 'rail-bus';
import { postgresRecords } from 'rail-bus/postgres';

const [url, table] = process.argv.slice(2);
const rows = Number(process.argv[4]);
const pool = new pg.Pool({ connectionString: url });
const rail = new Rail();
let seen = 0;
let bytes = 0;

await new Promise((resolve) => {
  rail.on(`db.${table}.created`, () => {
    if (++seen % (rows / 20)) return;
    globalThis.gc?.();
    const { heapUsed, external } = process.memoryUsage();
    bytes = Math.max(bytes, heapUsed + external);
    if (seen === rows) resolve();
  });
  rail.attach(postgresRecords(pool, { tables: [table] }));
  rail.ready().then(() => process.send('ready'));
});
await rail.close();
await pool.end();
process.send({ seen, bytes }, () => process.disconnect());
