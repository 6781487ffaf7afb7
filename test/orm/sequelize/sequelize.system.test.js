import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, onTestFinished, test } from 'vitest';
import { sequelizeRecords } from '../../../src/orm/sequelize/index.js';
import { useDatabases } from '../support/database.js';
import { targetNamed } from '../support/targets.js';
import { library } from '../support/libraries.js';
import { expectEach, failureOf } from '../support/listen.js';

const { DataTypes, Sequelize } = library('sequelize');

const startWith = useDatabases();

async function start(options) {
  const started = await startWith(targetNamed('sequelize on postgres'), options);
  return { ...started, sequelize: started.db.orm, ...started.db.orm.models };
}

test('updating an instance whose row is gone emits nothing', async () => {
  const { Order, heard, rows } = await start();
  const order = await Order.create({ title: 'A' });
  await rows('DELETE FROM orders');
  await order.update({ title: 'B' });
  expect(heard()).toEqual(['order.created A']);
});

test('a field set twice has its stored value as previous, and unsaved fields stay unsaved', async () => {
  const { Order, events } = await start();
  const order = await Order.create({ title: 'A' });
  await order
    .set('title', 'B')
    .set('title', 'C')
    .set('total', 5)
    .save({ fields: ['title'] });
  expect(events[1]).toMatchObject({ previous: { title: 'A' }, record: { title: 'C', total: 0 } });
  expect([order.total, order.changed()]).toEqual([5, ['total']]);
});

test('hooks: false, scopes, findOrCreate and increments of an instance are all seen', async () => {
  const { Order, heard } = await start();
  await Order.unscoped().create({ title: 'A' }, { hooks: false });
  await Order.findOrCreate({ where: { title: 'A' } });
  const [order] = await Order.findOrCreate({ where: { title: 'B' } });
  await order.decrement('total');
  expect([order.id, order.isNewRecord]).toEqual([2, false]);
  expect(heard()).toEqual(['order.created A', 'order.created B', 'order.updated B']);
});

test('individualHooks gives row events, and a patch for each row', async () => {
  const { Post, rail, heard } = await start();
  await Post.bulkCreate([{ title: 'A' }, { title: 'B' }], { individualHooks: true }).then(heard);
  rail.on('rail.db.post.updating', ({ id, changed }) => changed.includes('title') && { patch: { title: `T${id}` } });
  const options = { where: {}, individualHooks: true };
  expect((await Post.update({ title: 'T' }, options))[0]).toBe(2);
  expect(await Post.destroy(options)).toBe(2);
  await Post.restore(options);
  await Post.destroy({ ...options, force: true });
  expect(heard().sort()).toEqual(
    [
      'deleted T1',
      'deleted T1',
      'deleted T2',
      'deleted T2',
      'restored T1',
      'restored T2',
      'updated T1',
      'updated T2',
    ].map((event) => `post.${event}`),
  );
});

test('returning with plain still gives the caller one instance', async () => {
  const { Order, heard } = await start();
  await Order.create({ title: 'A' }).then(heard);
  const [, order] = await Order.update({ title: 'B' }, { where: { id: 1 }, returning: true, plain: true });
  expect([order.title, heard()]).toEqual(['B', ['order.updated B']]);
});

test('a model defined later is watched, with associations, setters and validators', async () => {
  const { sequelize, Post, rail, events, heard } = await start();
  const Tag = sequelize.define('Tag', {
    title: {
      type: DataTypes.TEXT,
      validate: { len: [1, 3] },
      set(value) {
        this.setDataValue('title', value.toUpperCase());
      },
    },
    label: { type: DataTypes.VIRTUAL, get: () => 'virtual' },
  });
  Post.belongsToMany(Tag, { through: 'PostTag' });
  await Tag.sync().then(() => sequelize.models.PostTag.sync());
  rail.on('rail.db.tag.creating', ({ record }) => ({ patch: { title: `${record.title}x` } }));

  const post = await Post.create({ title: 'A', Tags: [{ title: 'b' }] }, { include: [Tag] });
  await expect(Tag.create({ title: 'abc' })).rejects.toThrow(/Validation/);
  await post.setTags([]);
  expect(events[1].record).toEqual({ id: 1, title: 'BX' });
  expect(events[2].id).toEqual({ PostId: 1, TagId: 1 });
  expect(heard()).toEqual([
    'post.created A',
    'tag.created BX',
    expect.stringMatching(/^postTag.created/),
    'postTag.bulk delete',
  ]);
});

test("a query interface write to a model's table gives bulk", async () => {
  const { sequelize, heard } = await start();
  const queries = sequelize.getQueryInterface();
  await queries.bulkInsert('orders', [{ title: 'A' }]);
  await queries.bulkUpdate('orders', { total: 1 }, {});
  await queries.bulkDelete('orders', { title: 'none' });
  await queries.bulkDelete('orders', {});
  expect(heard()).toEqual(['order.bulk create', 'order.bulk update', 'order.bulk delete']);
});

test('under CLS, events wait for the commit, and a listener queries outside the ended transaction', async () => {
  const { sequelize, Order, rail, events } = await start();
  const storage = new AsyncLocalStorage();
  Sequelize.useCLS({
    bind: (action) => action,
    run: (action) => storage.run(new Map(storage.getStore()), action),
    get: (key) => storage.getStore()?.get(key),
    set: (key, value) => storage.getStore().set(key, value),
  });
  onTestFinished(() => delete Sequelize._cls);
  let found;
  rail.on('db.order.created', () => (found = Order.findAll()));
  await sequelize.transaction(async () => {
    await Order.create({ title: 'A' });
    expect(events).toEqual([]);
  });
  expect(await found).toHaveLength(1);
});

test("with a search path for each statement, an update has its own schema's previous row", async () => {
  const { db, rows, events } = await startWith(
    targetNamed('sequelize on postgres'),
    {},
    {},
    {
      dialectOptions: { prependSearchPath: true },
    },
  );
  await rows(`DROP SCHEMA IF EXISTS tenant CASCADE; CREATE SCHEMA tenant;
    CREATE TABLE tenant.posts (LIKE posts INCLUDING ALL); INSERT INTO tenant.posts (title) VALUES ('A')`);
  const options = { searchPath: 'tenant' };
  const post = await db.orm.models.Post.findOne(options);
  await post.update({ title: "'B' WHERE" }, options);
  expect(events).toMatchObject([{ previous: { title: 'A' }, record: { title: "'B' WHERE" } }]);
});

test('a pool of one connection is enough', async () => {
  const { url, rail, heard } = await start(null);
  const sequelize = new Sequelize(url, { logging: false, pool: { max: 1 } });
  onTestFinished(() => sequelize.close());
  const Order = sequelize.define('Order', { title: DataTypes.TEXT }, { tableName: 'orders', timestamps: false });
  rail.attach(sequelizeRecords(sequelize, { models: [Order] }));
  const order = await Order.create({ title: 'A' });
  await order.update({ title: 'B' });
  await sequelize.transaction((transaction) => order.destroy({ transaction }));
  expect(heard()).toEqual(['order.created A', 'order.updated B', 'order.deleted B']);
});

test('what is not a Sequelize instance on a database that it can follow is refused', () => {
  expect(failureOf(() => sequelizeRecords({})).code).toBe('INVALID_OPTION');
  const mssql = { getQueryInterface() {}, getDialect: () => 'mssql' };
  expect(failureOf(() => sequelizeRecords(mssql)).code).toBe('UNSUPPORTED_DATABASE');
});

test('each kind of write emits the before-events and events that the docs list', async () => {
  const { rail, Order, Post } = await start();
  const post = await Post.create({ title: 'A' });
  const where = { id: 1 };
  await expectEach(rail, [
    [() => Order.bulkCreate([{ title: 'A' }]), 'creating created'],
    [() => Order.upsert({ title: 'A', total: 1 }), 'creating updated'],
    [() => Order.decrement('total', { where }), 'updated'],
    [() => Order.update({ total: 5 }, { where, returning: true }), 'updating updated'],
    [() => Order.update({ total: 6 }, { where }), 'bulk'],
    [() => Order.destroy({ where, individualHooks: true }), 'deleting deleted'],
    [() => post.destroy(), 'deleting deleted'],
    [() => post.restore(), 'updating restored'],
    [() => Post.destroy({ where, individualHooks: true }), 'deleting deleted'],
    [() => Post.restore({ where, individualHooks: true }), 'updating restored'],
    [() => Post.destroy({ where }), 'bulk'],
    [() => Post.restore({ where }), 'bulk'],
    [() => Order.truncate(), 'bulk'],
  ]);
});
