/** Sequelize and TypeORM behind one set of verbs, over the same tables. `tx` is the ORM's own transaction handle. */
import { DataTypes, Sequelize } from 'sequelize';
import { DataSource, EntitySchema } from 'typeorm';
import { sequelizeRecords } from '../../../src/orm/sequelize/index.js';
import { typeormRecords } from '../../../src/orm/typeorm/index.js';

export const SCHEMA = `
  DROP SCHEMA public CASCADE; CREATE SCHEMA public;
  CREATE TABLE orders (
    id serial PRIMARY KEY, title text UNIQUE, total integer NOT NULL DEFAULT 0, price numeric(8, 2), details jsonb,
    parent_id integer REFERENCES orders DEFERRABLE INITIALLY DEFERRED,
    pass_word text, password_hash text, api_key text, notes text
  );
  CREATE TABLE posts (id serial PRIMARY KEY, title text, deleted_at timestamptz);
  CREATE TABLE seats (hall text, place integer, holder text, PRIMARY KEY (hall, place));
  CREATE TABLE visits (id integer PRIMARY KEY, title text) PARTITION BY HASH (id);
  CREATE TABLE visits_all PARTITION OF visits FOR VALUES WITH (MODULUS 1, REMAINDER 0);`;

async function openSequelize(url) {
  const orm = new Sequelize(url, { logging: false, define: { timestamps: false, underscored: true } });
  const { TEXT, INTEGER, DECIMAL, JSONB } = DataTypes;
  orm.define(
    'Order',
    {
      title: { type: TEXT, unique: true },
      total: { type: INTEGER, defaultValue: 0 },
      price: DECIMAL,
      details: JSONB,
      parentId: INTEGER,
      PassWord: TEXT,
      digest: { type: TEXT, field: 'password_hash' },
      apiKey: TEXT,
      notes: TEXT,
    },
    { defaultScope: { attributes: { exclude: ['notes'] } } },
  );
  orm.define('Post', { title: TEXT }, { timestamps: true, paranoid: true, createdAt: false, updatedAt: false });
  orm.define('Seat', {
    hall: { type: TEXT, primaryKey: true },
    place: { type: INTEGER, primaryKey: true },
    holder: TEXT,
  });
  orm.define('Visit', { title: TEXT });
  const { models } = orm;
  return {
    orm,
    records: (options) => sequelizeRecords(orm, options),
    /** Has the adapter take the paths of a database without RETURNING. */
    withoutReturning: () => void (orm.getDialect = () => 'sqlite'),
    hooks: () => [
      orm.options.hooks.beforeQuery?.length ?? 0,
      { ...Object.getOwnPropertyDescriptors(orm.queryInterface) },
    ],
    close: () => orm.close(),
    transaction: (work, transaction) => orm.transaction({ transaction }, work),
    sql: (text, transaction) => orm.query(text, { transaction }),
    load: (model, where) => models[model].findOne({ where, paranoid: false }),
    create: (model, values, transaction) => models[model].create(values, { transaction }),
    update: (_, row, values, transaction) => row.update(values, { transaction }),
    remove: (_, row, transaction) => row.destroy({ transaction, force: true }),
    softRemove: (_, row) => row.destroy(),
    restore: (_, row) => row.restore(),
    insertMany: (model, rows, transaction) => models[model].bulkCreate(rows, { transaction }),
    insertOrIgnore: (model, rows) => models[model].bulkCreate(rows, { ignoreDuplicates: true }),
    upsert: (model, values) => models[model].upsert(values),
    upsertMany: (model, rows) =>
      models[model].bulkCreate(rows, { updateOnDuplicate: ['total'], conflictAttributes: ['title'] }),
    updateWhere: (model, where, values, transaction) => models[model].update(values, { where, transaction }),
    updateReturning: (model, where, values) => models[model].update(values, { where, returning: true }),
    deleteWhere: (model, where) => models[model].destroy({ where, force: true }),
    softDeleteWhere: (model, where) => models[model].destroy({ where }),
    restoreWhere: (model, where) => models[model].restore({ where }),
    increment: (model, where, field) => models[model].increment(field, { where }),
    truncate: (model, transaction) => models[model].truncate({ transaction }),
    expression: (text) => orm.literal(text),
  };
}

export async function openTypeorm(url, more = []) {
  const id = { type: 'integer', primary: true, generated: true };
  const text = { type: 'text', nullable: true };
  const entity = (name, tableName, columns) => new EntitySchema({ name, tableName, columns });
  const entities = [
    entity('Order', 'orders', {
      id,
      title: text,
      total: { type: 'integer', default: 0 },
      price: { type: 'numeric', nullable: true },
      details: { type: 'jsonb', nullable: true },
      parentId: { type: 'integer', name: 'parent_id', nullable: true },
      PassWord: { ...text, name: 'pass_word' },
      digest: { ...text, name: 'password_hash' },
      apiKey: { ...text, name: 'api_key' },
      notes: { ...text, select: false },
    }),
    entity('Post', 'posts', {
      id,
      title: text,
      deletedAt: { type: 'timestamptz', name: 'deleted_at', deleteDate: true, nullable: true },
    }),
    entity('Seat', 'seats', {
      hall: { type: 'text', primary: true },
      place: { type: 'integer', primary: true },
      holder: text,
    }),
    entity('Visit', 'visits', { id: { type: 'integer', primary: true }, title: text }),
  ];
  const orm = await new DataSource({ type: 'postgres', url, entities: [...entities, ...more] }).initialize();
  const { manager } = orm;
  const builder = () => orm.createQueryBuilder();
  return {
    orm,
    records: (options) => typeormRecords(orm, options),
    withoutReturning() {
      this.records = (options) => {
        const module = typeormRecords(orm, options);
        return {
          ...module,
          connect(rail) {
            orm.options.type = 'sqlite';
            module.connect(rail);
            orm.options.type = 'postgres';
          },
        };
      };
    },
    hooks: () => [
      orm.subscribers.length,
      manager.clear,
      ...['insert', 'update', 'delete', 'softDelete'].map((kind) => builder()[kind]().execute),
    ],
    close: () => orm.destroy(),
    transaction: (work, tx = manager) => tx.transaction(work),
    sql: (text, tx = manager) => tx.query(text),
    load: (model, where) => manager.findOne(model, { where, withDeleted: true }),
    create: (model, values, tx = manager) => tx.save(model, { ...values }),
    update: (model, row, values, tx = manager) => tx.save(model, Object.assign(row, values)),
    remove: (model, row, tx = manager) => tx.remove(model, row),
    softRemove: (model, row) => manager.softRemove(model, row),
    restore: (model, row) => manager.recover(model, row),
    insertMany: (model, rows, tx = manager) => tx.insert(model, rows),
    insertOrIgnore: (model, rows) => builder().insert().into(model).values(rows).orIgnore().execute(),
    upsert: (model, values) => manager.upsert(model, values, ['id' in values ? 'id' : 'title']),
    upsertMany: (model, rows) => manager.upsert(model, rows, ['title']),
    updateWhere: (model, where, values, tx = manager) => tx.update(model, where, values),
    updateReturning: (model, where, values) =>
      builder().update(model).set(values).where(where).returning('*').execute(),
    deleteWhere: (model, where) => manager.delete(model, where),
    softDeleteWhere: (model, where) => manager.softDelete(model, where),
    restoreWhere: (model, where) => manager.restore(model, where),
    increment: (model, where, field) => manager.increment(model, where, field, 1),
    truncate: (model, tx = manager) => tx.clear(model),
    expression: (text) => () => text,
  };
}

export const drivers = { Sequelize: openSequelize, TypeORM: openTypeorm };
