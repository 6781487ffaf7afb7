/** The databases. Each starts as `{ url, rows, reset, stop }`; `rows` runs SQL on a connection that is not the ORM's. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { startPostgres } from '../../support/postgres.js';
import { library } from './libraries.js';
import { startMariadb } from './mariadb.js';

export const tablesOf = ({ id, json, time, parent = '', partitioned = '' }) => [
  `CREATE TABLE orders (
    id ${id}, title varchar(50) UNIQUE, total integer NOT NULL DEFAULT 0, price decimal(8, 2), details ${json},
    parent_id integer ${parent}, pass_word text, password_hash text, api_key text, notes text
  )`,
  `CREATE TABLE posts (id ${id}, title text, deleted_at ${time} NULL)`,
  'CREATE TABLE seats (hall varchar(50), place integer, holder text, PRIMARY KEY (hall, place))',
  `CREATE TABLE visits (id integer PRIMARY KEY, title text) ${partitioned}`,
];

const DEFERRED = 'REFERENCES orders DEFERRABLE INITIALLY DEFERRED';

export const SQLITE_TABLES = tablesOf({
  id: 'integer PRIMARY KEY AUTOINCREMENT',
  json: 'json',
  time: 'datetime',
  parent: DEFERRED,
});

async function postgres() {
  const server = await startPostgres({ deadlock_timeout: '20ms' });
  const client = new pg.Client(server.url);
  await client.connect();
  const types = { id: 'serial PRIMARY KEY', json: 'jsonb', time: 'timestamptz' };
  const schema = [
    'DROP SCHEMA public CASCADE; CREATE SCHEMA public',
    ...tablesOf({ ...types, parent: DEFERRED, partitioned: 'PARTITION BY HASH (id)' }),
    'CREATE TABLE visits_all PARTITION OF visits FOR VALUES WITH (MODULUS 1, REMAINDER 0)',
  ];
  return {
    url: server.url,
    rows: async (sql) => (await client.query(sql)).rows,
    reset: () => client.query(schema.join(';')),
    stop: () => client.end().then(server.stop),
  };
}

async function mariadb() {
  const server = await startMariadb();
  const client = await library('mysql2/promise').createConnection({ uri: server.url, multipleStatements: true });
  const tables = tablesOf({ id: 'integer PRIMARY KEY AUTO_INCREMENT', json: 'json', time: 'datetime(6)' });
  return {
    url: server.url,
    rows: async (sql) => (await client.query(sql))[0],
    reset: () => client.query(['DROP DATABASE rail; CREATE DATABASE rail; USE rail', ...tables].join(';')),
    stop: () => client.end().then(server.stop),
  };
}

/** Read through the ORM's own driver: two copies of SQLite in one process would undo each other's file locks. */
const sqlite = (connect) => async () => {
  const folder = mkdtempSync(join(tmpdir(), 'rail-sqlite-'));
  let files = 0;
  let client;
  const server = {
    rows: (sql) => client.rows(sql),
    async reset() {
      await client?.close();
      server.url = join(folder, `${++files}.db`);
      client = connect(server.url);
      for (const sql of ['PRAGMA synchronous = OFF', 'PRAGMA journal_mode = WAL', ...SQLITE_TABLES])
        await client.rows(sql);
    },
    async stop() {
      await client?.close();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  return server;
};

export const servers = {
  postgres,
  mariadb,
  sqlite3: sqlite((path) => {
    const db = new (library('sqlite3').Database)(path);
    return {
      rows: (sql) =>
        new Promise((resolve, reject) => db.all(sql, (error, rows) => (error ? reject(error) : resolve(rows)))),
      close: () => new Promise((resolve) => db.close(resolve)),
    };
  }),
  'better-sqlite3': sqlite((path) => {
    const db = library('better-sqlite3')(path);
    const run = (statement) => (statement.reader ? statement.all() : statement.run());
    return { rows: async (sql) => run(db.prepare(sql)), close: () => db.close() };
  }),
};
