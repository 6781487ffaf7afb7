/**
 * Runs the workload through Sequelize and TypeORM. Each `open` gives `{ records, queued, client, close }`, where
 * `client()` returns the function that runs one client's operations. The kind `sql` sends its `text` as it is.
 */
import { sequelizeRecords } from '../../../src/orm/sequelize/index.js';
import { typeormRecords } from '../../../src/orm/typeorm/index.js';
import { library } from '../../orm/support/libraries.js';

/** The workload never reads `salary`, so a role can run it without that column. */
const SELECTED = { authors: ['id', 'email', 'name', 'score'], articles: ['id', 'author_id', 'title'] };

/** The sqlite3 driver, failing at once on a locked file. A step must not depend on how long a lock is held. */
function impatientSqlite() {
  const driver = library('sqlite3');
  function Database(...args) {
    return new driver.Database(...args).configure('busyTimeout', 0);
  }
  return { ...driver, Database };
}

async function sequelize({ family, url }, poolSize) {
  const { Sequelize, DataTypes } = library('sequelize');
  const { INTEGER, STRING } = DataTypes;
  const orm = new Sequelize(family === 'sqlite' ? 'sqlite:' : url, {
    dialectModule: family === 'sqlite' ? impatientSqlite() : library({ postgres: 'pg', mysql: 'mysql2' }[family]),
    storage: url,
    logging: false,
    retry: { max: 1 },
    pool: { max: poolSize, idle: 600_000, acquire: 600_000 },
    define: { timestamps: false, freezeTableName: true },
  });
  const id = () => ({ type: INTEGER, primaryKey: true });
  orm.define('authors', { id: id(), email: STRING, name: STRING, score: INTEGER, salary: INTEGER });
  orm.define('articles', { id: id(), author_id: INTEGER, title: STRING });

  function client() {
    let transaction;
    function end(how) {
      const ending = transaction;
      transaction = undefined;
      return ending[how]().then(() => how);
    }
    return ({ kind, isolation, table, rows, ids, values, column, text }) => {
      const Model = orm.models[table];
      const options = { transaction, returning: false };
      const many = { transaction, where: { id: ids }, attributes: SELECTED[table] };
      const instance = () => Model.build({ id: ids[0] }, { isNewRecord: false, raw: true });
      return {
        begin: async () => void (transaction = await orm.transaction({ isolationLevel: isolation })),
        commit: () => end('commit'),
        rollback: () => end('rollback'),
        insert: () => (rows.length > 1 ? Model.bulkCreate(rows, options) : Model.create(rows[0], options)),
        upsert: () => Model.upsert(rows[0], { ...options, conflictFields: ['id'] }),
        update: () =>
          ids.length > 1
            ? Model.update(values, { ...many, individualHooks: true })
            : instance().update(values, { transaction }),
        increment: () => Model.increment(column, { transaction, where: { id: ids } }),
        delete: () =>
          ids.length > 1 ? Model.destroy({ ...many, individualHooks: true }) : instance().destroy({ transaction }),
        select: () => Model.findAll(many),
        sql: () => orm.query(text, { transaction }).then(() => 'done'),
      }[kind]();
    };
  }
  const { pool } = orm.connectionManager;
  return {
    client,
    records: (options) => sequelizeRecords(orm, options),
    queued: () => (pool.using >= poolSize ? pool.waiting : 0),
    close: () => orm.close(),
  };
}

async function typeorm({ family, url }, poolSize) {
  const { DataSource, EntitySchema, In } = library('typeorm');
  const [integer, text] = ['integer', 'varchar'].map((type) => ({ type, nullable: true }));
  const entity = (name, columns) =>
    new EntitySchema({ name, columns: { id: { type: 'integer', primary: true }, ...columns } });
  const type = { postgres: 'postgres', mysql: 'mariadb', sqlite: 'better-sqlite3' }[family];
  const orm = await new DataSource({
    type,
    driver: library({ postgres: 'pg', mysql: 'mysql2' }[family] ?? type),
    ...(family === 'sqlite' ? { database: url, timeout: 0 } : { url, poolSize }),
    entities: [
      entity('authors', { email: text, name: text, score: { type: 'integer', default: 0 }, salary: integer }),
      entity('articles', { author_id: integer, title: text }),
    ],
  }).initialize();

  function client() {
    let runner;
    async function end(method) {
      const ending = runner;
      runner = undefined;
      await ending[method]()
        .catch((error) => ending.rollbackTransaction().then(() => Promise.reject(error)))
        .finally(() => ending.release());
    }
    return ({ kind, isolation, table, rows, ids, values, column, text }) => {
      const { manager } = runner ?? orm;
      const copies = structuredClone(rows);
      const select = Object.fromEntries(SELECTED[table]?.map((name) => [name, true]) ?? []);
      return {
        begin: () => (runner = orm.createQueryRunner()).startTransaction(isolation),
        commit: () => end('commitTransaction'),
        rollback: () => end('rollbackTransaction'),
        insert: () => manager.insert(table, copies),
        upsert: () => manager.upsert(table, copies, ['id']),
        update: () => manager.update(table, ids, values),
        increment: () => manager.increment(table, { id: In(ids) }, column, 1),
        delete: () => manager.delete(table, ids),
        select: () => manager.find(table, { where: { id: In(ids) }, select }),
        sql: () => manager.query(text).then(() => 'done'),
      }[kind]();
    };
  }
  const { master, pool } = orm.driver;
  return {
    client,
    records: (options) => typeormRecords(orm, options),
    queued: () =>
      master
        ? master.totalCount >= poolSize && !master.idleCount
          ? master.waitingCount
          : 0
        : pool._connectionQueue.length,
    close: () => orm.destroy(),
  };
}

export const ORMS = { Sequelize: sequelize, TypeORM: typeorm };
