/** Each ORM on each database, with what that pair can do. */
import { openSequelize, openTypeorm } from './drivers.js';
import { library } from './libraries.js';
import { SQLITE_TABLES } from './servers.js';

/** A DECIMAL as the driver gives it. */
const money = (amount) => amount.toFixed(2);

// `returns`: a write returns its rows. `returnsKeys`: an insert returns their keys. `overlaps`: two transactions can
// write at once. `defers`: a constraint can wait for the commit.
const POSTGRES = {
  server: 'postgres',
  family: 'postgres',
  returns: true,
  returnsKeys: true,
  overlaps: true,
  defers: true,
  money,
};
const MARIADB = { server: 'mariadb', family: 'mysql', overlaps: true, money };
const SQLITE = { family: 'sqlite', defers: true, money: Number };

function sequelize(from, dialect, database) {
  const driver = { postgres: 'pg', mariadb: 'mariadb', mysql: 'mysql2', sqlite: 'sqlite3' }[dialect];
  const open = (url, more) => {
    const place = dialect === 'sqlite' ? 'sqlite:' : url.replace(/^mysql/, dialect);
    return openSequelize(library(from), place, { dialectModule: library(driver), storage: url, ...more });
  };
  // After a COMMIT that failed, Sequelize neither rolls back nor closes its connection to a SQLite file.
  const quirks = { staysLocked: dialect === 'sqlite', oneConnection: { pool: { max: 1 } } };
  return { name: `${from} on ${dialect}`, orm: 'sequelize', library: from, ...quirks, ...database, open };
}

function typeorm(from, type, database) {
  const driver = { postgres: 'pg', mariadb: 'mysql2', mysql: 'mysql2', sqlite: 'sqlite3' }[type] ?? type;
  const open = (url, more) => {
    const place = type === 'sqljs' ? {} : database.family === 'sqlite' ? { database: url } : { url };
    return openTypeorm(library(from), {
      type,
      driver: library(type === 'sqljs' ? 'sql.js' : driver),
      ...(driver === 'mysql2' && from !== 'typeorm' && { connectorPackage: driver }),
      ...place,
      ...more,
    });
  };
  // TypeORM 0.3 marks a row as deleted even if it is marked already.
  const quirks = {
    shared: database.family === 'sqlite',
    deletesTwice: from !== 'typeorm',
    oneConnection: { poolSize: 1 },
  };
  return { name: `${from} on ${type}`, orm: 'typeorm', library: from, ...quirks, ...database, open };
}

/** A database that only the ORM's one connection can reach. */
const inMemory = (target) => ({
  ...target,
  name: `${target.name} in memory`,
  shared: true,
  async open(_, more) {
    const db = await target.open(':memory:', more);
    for (const sql of SQLITE_TABLES) await db.sql(sql);
    return db;
  },
});

const FILE = { ...SQLITE, server: 'sqlite3' };

/** These run every shared test. With `shared`, all writers use one connection. */
export const targets = [
  sequelize('sequelize', 'postgres', POSTGRES),
  sequelize('sequelize', 'mariadb', { ...MARIADB, money: Number }),
  sequelize('sequelize', 'sqlite', FILE),
  typeorm('typeorm', 'postgres', POSTGRES),
  typeorm('typeorm', 'mariadb', { ...MARIADB, returnsKeys: true }),
  typeorm('typeorm', 'better-sqlite3', { ...SQLITE, server: 'better-sqlite3' }),
  typeorm('typeorm-0.3', 'postgres', POSTGRES),
  typeorm('typeorm-0.3', 'mysql', MARIADB),
  typeorm('typeorm-0.3', 'sqlite', FILE),
];

export const sequelizeOnMysql = sequelize('sequelize', 'mysql', MARIADB);

/** The other drivers, and the oldest releases. */
export const otherTargets = [
  sequelizeOnMysql,
  inMemory(sequelize('sequelize', 'sqlite', FILE)),
  sequelize('sequelize-6.3', 'postgres', POSTGRES),
  inMemory(typeorm('typeorm', 'sqljs', FILE)),
  typeorm('typeorm-0.3.18', 'postgres', POSTGRES),
  typeorm('typeorm-0.3.18', 'mariadb', MARIADB),
];

export const tooOld = {
  sequelize: sequelize('sequelize-5', 'postgres', POSTGRES),
  typeorm: typeorm('typeorm-0.3.17', 'postgres', POSTGRES),
};

export const targetNamed = (name) => targets.find((target) => target.name === name);

/** For `describe.for`, with `'%s'` as the title. */
export const eachOf = (list) => list.map((target) => [target.name, target]);
