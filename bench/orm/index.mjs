/**
 * What an ORM adapter adds to a write. One writer creates, updates or deletes single rows outside a transaction, with
 * the adapter and one listener, and with neither. Each case's name has the statements that one write sends: without
 * the adapter, with it, and with `previous: false`. The servers are local and do not wait for the disk, so the adapter's share is at its largest;
 * over a network, count a round trip for each added statement.
 */
import { Rail } from 'rail-bus';
import { sequelizeRecords } from 'rail-bus/orm/sequelize';
import { typeormRecords } from 'rail-bus/orm/typeorm';
import { library } from '../../test/orm/support/libraries.js';
import { servers } from '../../test/orm/support/servers.js';

const WRITES = 100;

async function sequelize(dialect, url, onStatement) {
  const { Sequelize, DataTypes } = library('sequelize');
  const dialectModule = library({ postgres: 'pg', mysql: 'mysql2', sqlite: 'sqlite3' }[dialect]);
  const options = { dialectModule, storage: url, logging: onStatement };
  const orm = new Sequelize(dialect === 'sqlite' ? 'sqlite:' : url, options);
  const columns = { title: DataTypes.TEXT, total: DataTypes.INTEGER };
  const Order = orm.define('Order', columns, { tableName: 'orders', timestamps: false });
  return {
    records: (options) => sequelizeRecords(orm, options),
    sql: (text) => orm.query(text),
    create: () => Order.create({ total: 1 }),
    update: (row) => row.update({ total: 2 }),
    delete: (row) => row.destroy(),
    close: () => orm.close(),
  };
}

async function typeorm(type, url, onStatement) {
  const { DataSource, EntitySchema } = library('typeorm');
  const columns = {
    id: { type: 'integer', primary: true, generated: true },
    title: { type: 'text', nullable: true },
    total: { type: 'integer' },
  };
  const orm = await new DataSource({
    type,
    driver: library({ postgres: 'pg', mysql: 'mysql2' }[type] ?? type),
    ...(type === 'better-sqlite3' ? { database: url } : { url }),
    entities: [new EntitySchema({ name: 'Order', tableName: 'orders', columns })],
  }).initialize();
  orm.logger.logQuery = onStatement;
  const orders = orm.getRepository('Order');
  return {
    records: (options) => typeormRecords(orm, options),
    sql: (text) => orm.query(text),
    create: () => orders.save({ total: 1 }),
    update: (row) => orders.save(Object.assign(row, { total: 2 })),
    delete: (row) => orders.remove(row),
    close: () => orm.destroy(),
  };
}

/** The name, the ORM, its name for the database, and the server. */
const PAIRS = [
  ['Sequelize, PostgreSQL', sequelize, 'postgres', 'postgres'],
  ['Sequelize, MariaDB', sequelize, 'mysql', 'mariadb'],
  ['Sequelize, SQLite', sequelize, 'sqlite', 'sqlite3'],
  ['TypeORM, PostgreSQL', typeorm, 'postgres', 'postgres'],
  ['TypeORM, MariaDB', typeorm, 'mysql', 'mariadb'],
  ['TypeORM, SQLite', typeorm, 'better-sqlite3', 'better-sqlite3'],
];

const KINDS = ['create', 'update', 'delete'];

/** How each contender attaches the adapter. */
const CONTENDERS = {
  'with the adapter': (rail, db) => rail.attach(db.records()),
  'with previous: false': (rail, db) => rail.attach(db.records({ previous: false })),
  'with a before-event listener': (rail, db) => rail.attach(db.records()).on('rail.db.**', () => {}),
  'the ORM alone': undefined,
};

/** Returns the microseconds and the statements that one write takes. */
async function round(db, sent, kind, attach) {
  const rows = [];
  while (rows.length <= WRITES) rows.push(kind === 'create' ? undefined : await db.create());
  const rail = new Rail();
  let heard = 0;
  rail.on(`db.order.${kind}d`, () => void heard++);
  attach?.(rail, db);
  // The first write on a connection also asks about it.
  await db[kind](rows.pop());

  const [start, before] = [performance.now(), sent.count];
  for (const row of rows) await db[kind](row);
  const time = ((performance.now() - start) * 1000) / WRITES;
  await rail.close();
  if (heard !== (attach ? WRITES + 1 : 0)) throw new Error(`${heard} events for ${WRITES + 1} writes`);
  return { time, statements: (sent.count - before) / WRITES };
}

export default async ({ wants, measure }) => {
  for (const [pair, open, type, place] of PAIRS) {
    const kinds = KINDS.filter((kind) => wants(`orm: ${pair}, ${kind}`));
    if (!kinds.length) continue;
    const server = await servers[place]();
    const sent = { count: 0 };
    let db;
    try {
      await server.reset();
      db = await open(type, server.url, () => void sent.count++);
      if (type.includes('sqlite')) await db.sql('PRAGMA synchronous = OFF');
      for (const kind of kinds) {
        const count = async (name) => (await round(db, sent, kind, CONTENDERS[name])).statements;
        const statements = `${await count('the ORM alone')} → ${await count('with the adapter')} or ${await count('with previous: false')}`;
        const timed = ([name, attach]) => [name, async () => (await round(db, sent, kind, attach)).time];
        await measure({
          name: `orm: ${pair}, ${kind} (${statements} statements)`,
          unit: 'µs',
          baseline: 'the ORM alone',
          contenders: Object.fromEntries(Object.entries(CONTENDERS).map(timed)),
        });
      }
    } finally {
      await db?.close();
      await server.stop();
    }
  }
};
