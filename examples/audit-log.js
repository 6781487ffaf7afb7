// node examples/audit-log.js
// An audit log that misses no committed change, whoever made it, even while the auditor is not running.
import { PGlite } from '@electric-sql/pglite';
import { Rail } from 'rail-bus';
import { postgresRecords } from 'rail-bus/postgres';

const db = new PGlite();
await db.exec(`
  CREATE TABLE users (id serial PRIMARY KEY, email text, role text, password_hash text);
  CREATE TABLE audit (position serial, id text PRIMARY KEY, event text, data json)`);

const audit = {
  name: 'audit',
  connect(rail) {
    // Delivery is at least once, and a repeat has the same id.
    const sql = 'INSERT INTO audit (id, event, data) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING';
    rail.on('db.**', (data, { id, event }) => db.query(sql, [id, event, data]));
  },
};

async function startAuditor() {
  const feed = postgresRecords(db, { tables: ['users'], consumer: 'audit', batch: 1, retries: Infinity });
  const rail = new Rail().attach(audit).attach(feed);
  await rail.ready();
  return rail;
}

// The first start installs the triggers. The writes below happen while the auditor is down.
await (await startAuditor()).close();
await db.exec(`INSERT INTO users (email, role, password_hash) VALUES ('first@example.com', 'member', 'secret')`);
await db.exec(`BEGIN; UPDATE users SET role = 'owner'; ROLLBACK`);
await db.exec(`UPDATE users SET role = 'admin', password_hash = 'new secret'`);
await db.exec('DELETE FROM users');

const rail = await startAuditor();
await rail.waitFor('db.users.deleted', 60_000);
await rail.close();

for (const { event, data } of (await db.query('SELECT event, data FROM audit ORDER BY position')).rows) {
  const { record, previous, changed } = data;
  const changes = changed?.map((field) => `${field}: ${previous[field]} -> ${record[field]}`);
  console.log(event, changes?.join(', ') ?? JSON.stringify(record));
}
await db.close();
