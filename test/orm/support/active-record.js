/** The test doubles of Ninots and neko-orm on each database that they support, behind one interface. */
import pg from 'pg';
import { nekoRecords } from '../../../src/orm/neko/index.js';
import { ninotsRecords } from '../../../src/orm/ninots/index.js';
import { neko, ninots } from './doubles.js';
import { library } from './libraries.js';

function openSqlite(path) {
  const db = library('better-sqlite3')(path, { timeout: 0 });
  db.pragma('synchronous = OFF');
  return db;
}

const DRIVERS = {
  postgres: async (url) => new pg.Client(url).connect(),
  mysql: (url) => library('mysql2/promise').createConnection(url),
  sqlite: openSqlite,
};

export const NINOTS = {
  name: 'Ninots on SQLite',
  server: 'better-sqlite3',
  adapter: ninotsRecords,
  open(path, { driver } = {}) {
    const db = openSqlite(path);
    const orm = ninots(db, driver);
    const { connection, Order, Post } = orm;
    return {
      ...orm,
      records: (options) => ninotsRecords([Order, Post], { connection, name: 'orm', ...options }),
      run: (sql) => connection.run(sql),
      transaction: (work) => connection.begin(work),
      where: (Model, column, operator, value) => Model.query().where(column, operator, value),
      close: () => db.close(),
    };
  },
};

const nekoOn = (name, dialect, server) => ({
  name: `neko-orm on ${name}`,
  server,
  adapter: nekoRecords,
  open(url, more) {
    const opened = [];
    const orm = neko(dialect, () => opened[opened.push(DRIVERS[dialect](url)) - 1], more);
    const { Connection, Order, Post } = orm;
    return {
      ...orm,
      records: (options) => nekoRecords([Order, Post], { connection: Connection, name: 'orm', ...options }),
      run: (sql) => Order.getConnection().runQuery(sql),
      async transaction(work) {
        const connection = Order.getConnection();
        await connection.beginTransaction();
        try {
          await work();
          await connection.commit();
        } catch (error) {
          await connection.rollback();
          throw error;
        }
      },
      where: (Model, column, operator, value) => Model.getQuery().whereOp(column, operator, value),
      close: async () => Promise.all((await Promise.all(opened)).map((each) => (each.end ?? each.close).call(each))),
    };
  },
});

export const NEKO_POSTGRES = nekoOn('PostgreSQL', 'postgres', 'postgres');
export const NEKO_MARIADB = nekoOn('MariaDB', 'mysql', 'mariadb');
export const NEKO_SQLITE = nekoOn('SQLite', 'sqlite', 'better-sqlite3');
export const NEKO = [NEKO_POSTGRES, NEKO_MARIADB, NEKO_SQLITE];
