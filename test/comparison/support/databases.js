/**
 * The databases for the ORMs' comparisons. Each starts as `{ family, url, rows, monitor, stop }`. The servers also have
 * `urlAs(grants)`, which gives the role `clerk` only those privileges, and returns its URL.
 */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { library } from '../../orm/support/libraries.js';
import { startMariadb } from '../../orm/support/mariadb.js';
import { startPostgres } from '../../support/postgres.js';
import { mariadbMonitor, POSTGRES_SETTINGS, postgresMonitor } from './monitors.js';

const asClerk = (url) => url.replace(/\/\/\w+@/, '//clerk@');

async function postgres() {
  const server = await startPostgres(POSTGRES_SETTINGS);
  const client = new pg.Client(server.url);
  await client.connect();
  const rows = async (sql) => (await client.query(sql)).rows;
  await rows('CREATE ROLE clerk LOGIN');
  return {
    family: 'postgres',
    url: server.url,
    rows,
    monitor: postgresMonitor(rows),
    async urlAs(grants) {
      for (const grant of grants) await rows(`GRANT ${grant} TO clerk`);
      return asClerk(server.url);
    },
    stop: () => client.end().then(server.stop),
  };
}

async function mariadb() {
  const server = await startMariadb({ withAccounts: true });
  const client = await library('mysql2/promise').createConnection(server.url);
  const rows = async (sql) => (await client.query(sql))[0];
  // InnoDB locks a deleted row until a background thread purges it, so whether a statement waits would depend on timing.
  // A snapshot that stays open stops all purging.
  const snapshot = await library('mysql2/promise').createConnection(server.url);
  await snapshot.query('START TRANSACTION WITH CONSISTENT SNAPSHOT');
  return {
    family: 'mysql',
    url: server.url,
    rows,
    monitor: await mariadbMonitor(rows),
    async urlAs(grants) {
      await rows('CREATE OR REPLACE USER clerk');
      for (const grant of grants) await rows(`GRANT ${grant} TO clerk`);
      return asClerk(server.url);
    },
    stop: () => Promise.all([client.end(), snapshot.end()]).then(server.stop),
  };
}

/** Closing one copy of SQLite would drop another's file locks, so `rows` is used only while no client has any. */
async function sqlite() {
  const folder = mkdtempSync(join(tmpdir(), 'rail-comparison-'));
  const url = join(folder, 'test.db');
  async function rows(sql) {
    const db = library('better-sqlite3')(url);
    try {
      db.pragma('synchronous = OFF');
      const statement = db.prepare(sql);
      return statement.reader ? statement.all() : statement.run();
    } finally {
      db.close();
    }
  }
  return { family: 'sqlite', url, rows, stop: async () => rmSync(folder, { recursive: true, force: true }) };
}

export const DATABASES = { PostgreSQL: postgres, MariaDB: mariadb, SQLite: sqlite };
