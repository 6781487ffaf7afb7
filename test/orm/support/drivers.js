/** Sequelize and TypeORM behind one interface, over the same tables. `tx` is the ORM's own transaction handle. */
import { sequelizeRecords } from '../../../src/orm/sequelize/index.js';
import { typeormRecords } from '../../../src/orm/typeorm/index.js';
import { ignore } from './flow.js';

export async function openSequelize({ Sequelize, DataTypes }, url, options) {
  const orm = new Sequelize(url, { logging: false, define: { timestamps: false, underscored: true }, ...options });
  const { TEXT, INTEGER, DECIMAL } = DataTypes;
  orm.define(
    'Order',
    {
      title: { type: TEXT, unique: true },
      total: { type: INTEGER, defaultValue: 0 },
      price: DECIMAL,
      details: url.startsWith('postgres') ? DataTypes.JSONB : DataTypes.JSON,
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
    hooks: () => [
      orm.options.hooks.beforeQuery?.length ?? 0,
      { ...Object.getOwnPropertyDescriptors(orm.queryInterface) },
    ],
    close: () => orm.close(),
    finish: () => ignore(orm.query('COMMIT')),
    onStatement: (tell) => (orm.options.logging = tell),
    transaction: (work, transaction) => orm.transaction({ transaction }, work),
    sql: (text, transaction) => orm.query(text, { transaction }),
    load: (model, where, transaction) => models[model].findOne({ where, paranoid: false, transaction }),
    loadAll: async (model) => (await models[model].findAll({ paranoid: false })).map((row) => row.get()),
    create: (model, values, transaction) => models[model].create(values, { transaction }),
    update: (_, row, values, transaction) => row.update(values, { transaction }),
    /** The ORM makes no read of its own before this write. */
    updateFirst: (_, row, values, transaction) => row.update(values, { transaction }),
    remove: (_, row, transaction) => row.destroy({ transaction, force: true }),
    softRemove: (_, row, transaction) => row.destroy({ transaction }),
    restore: (_, row, transaction) => row.restore({ transaction }),
    insertMany: (model, rows, transaction) => models[model].bulkCreate(rows, { transaction }),
    insertOrIgnore: (model, rows, transaction) =>
      models[model].bulkCreate(rows, { ignoreDuplicates: true, transaction }),
    upsert: (model, values, transaction) => models[model].upsert(values, { transaction }),
    upsertMany: (model, rows, transaction) =>
      models[model].bulkCreate(rows, { updateOnDuplicate: ['total'], conflictAttributes: ['title'], transaction }),
    updateWhere: (model, where, values, transaction) => models[model].update(values, { where, transaction }),
    updateEach: (model, id, values, transaction) =>
      models[model].update(values, { where: { id }, individualHooks: true, transaction }),
    deleteEach: (model, id, transaction) =>
      models[model].destroy({ where: { id }, individualHooks: true, force: true, transaction }),
    updateReturning: (model, where, values, transaction) =>
      models[model].update(values, { where, returning: true, transaction }),
    deleteWhere: (model, where, transaction) => models[model].destroy({ where, force: true, transaction }),
    softDeleteWhere: (model, where, transaction) => models[model].destroy({ where, transaction }),
    restoreWhere: (model, where, transaction) => models[model].restore({ where, transaction }),
    increment: (model, where, field, transaction) => models[model].increment(field, { where, transaction }),
    truncate: (model, transaction) => models[model].truncate({ transaction, force: true }),
    expression: (text) => orm.literal(text),
  };
}

export async function openTypeorm({ DataSource, EntitySchema }, { entities: more = [], only, ...options }) {
  const [json, time] = options.type === 'postgres' ? ['jsonb', 'timestamptz'] : ['simple-json', 'datetime'];
  const id = { type: 'integer', primary: true, generated: true };
  const text = { type: 'text', nullable: true };
  const entity = (name, tableName, columns) => new EntitySchema({ name, tableName, columns });
  const entities = [
    entity('Order', 'orders', {
      id,
      title: text,
      total: { type: 'integer', default: 0 },
      price: { type: 'decimal', nullable: true },
      details: { type: options.type === 'mariadb' || options.type === 'mysql' ? 'json' : json, nullable: true },
      parentId: { type: 'integer', name: 'parent_id', nullable: true },
      PassWord: { ...text, name: 'pass_word' },
      digest: { ...text, name: 'password_hash' },
      apiKey: { ...text, name: 'api_key' },
      notes: { ...text, select: false },
    }),
    entity('Post', 'posts', {
      id,
      title: text,
      deletedAt: { type: time, name: 'deleted_at', deleteDate: true, nullable: true },
    }),
    entity('Seat', 'seats', {
      hall: { type: 'text', primary: true },
      place: { type: 'integer', primary: true },
      holder: text,
    }),
    entity('Visit', 'visits', { id: { type: 'integer', primary: true }, title: text }),
  ];
  const orm = await new DataSource({ ...options, entities: only ? more : [...entities, ...more] }).initialize();
  const { manager } = orm;
  const builder = (tx = manager) => tx.createQueryBuilder();
  return {
    orm,
    records: (options) => typeormRecords(orm, options),
    hooks: () => [
      orm.subscribers.length,
      orm.buildMetadatas,
      orm.createQueryRunner().query,
      orm.createQueryRunner().clearTable,
      orm.createQueryRunner().commitTransaction,
      ...['insert', 'update', 'delete', 'softDelete'].map((kind) => builder()[kind]().execute),
    ],
    close: () => orm.destroy(),
    /** Transactions that overlap on SQLite's one connection make TypeORM lose count of them, and leave one open. */
    async finish() {
      await ignore(orm.query('COMMIT'));
      Object.assign(orm.createQueryRunner(), { isTransactionActive: false, transactionDepth: 0 });
    },
    onStatement: (tell) => (orm.logger.logQuery = tell),
    transaction: (work, tx = manager) => tx.transaction(work),
    sql: (text, tx = manager) => tx.query(text),
    load: (model, where, tx = manager) => tx.findOne(model, { where, withDeleted: true }),
    loadAll: (model) => manager.find(model, { withDeleted: true }),
    create: (model, values, tx = manager) => tx.save(model, { ...values }),
    update: (model, row, values, tx = manager) => tx.save(model, Object.assign(row, values)),
    updateFirst: (model, row, values, tx = manager) => tx.update(model, row.id, values),
    remove: (model, row, tx = manager) => tx.remove(model, row),
    softRemove: (model, row, tx = manager) => tx.softRemove(model, row),
    restore: (model, row, tx = manager) => tx.recover(model, row),
    insertMany: (model, rows, tx = manager) => tx.insert(model, rows),
    // TypeORM cannot pair the rows with their entities when some are skipped.
    insertOrIgnore: (model, rows, tx) =>
      builder(tx).insert().into(model).values(rows).orIgnore().updateEntity(false).execute(),
    upsert: (model, values, tx = manager) => tx.upsert(model, values, ['id' in values ? 'id' : 'title']),
    upsertMany: (model, rows, tx = manager) => tx.upsert(model, rows, ['title']),
    updateWhere: (model, where, values, tx = manager) => tx.update(model, where, values),
    updateEach: (model, ids, values, tx = manager) => tx.update(model, ids, values),
    deleteEach: (model, ids, tx = manager) => tx.delete(model, ids),
    updateReturning: (model, where, values, tx) =>
      builder(tx).update(model).set(values).where(where).returning('*').execute(),
    deleteWhere: (model, where, tx = manager) => tx.delete(model, where),
    softDeleteWhere: (model, where, tx = manager) => tx.softDelete(model, where),
    restoreWhere: (model, where, tx = manager) => tx.restore(model, where),
    increment: (model, where, field, tx = manager) => tx.increment(model, where, field, 1),
    truncate: (model, tx = manager) => tx.clear(model),
    expression: (text) => () => text,
  };
}
