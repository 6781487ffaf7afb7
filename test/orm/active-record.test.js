import { describe, expect, test } from 'vitest';
import { nekoRecords } from '../../src/orm/neko/index.js';
import { ninotsRecords } from '../../src/orm/ninots/index.js';
import { neko, ninots } from './support/doubles.js';
import { failureOf, listen } from './support/listen.js';

const giveUp = () => Promise.reject(new Error('give up'));

function startNinots() {
  const orm = ninots();
  const { connection, Transaction } = orm;
  const bus = listen();
  bus.rail.attach(ninotsRecords([orm.Order, orm.Post], { connection, Transaction, name: 'orm' }));
  return { ...orm, ...bus, transaction: (work) => connection.begin(work) };
}

function startNeko(connectionOf = (orm) => orm.connection) {
  const orm = neko();
  const bus = listen();
  bus.rail.attach(nekoRecords([orm.Order], { connection: connectionOf(orm), name: 'orm' }));
  async function transaction(work) {
    await orm.connection.beginTransaction();
    await work().then(
      () => orm.connection.commit(),
      () => orm.connection.rollback().then(giveUp),
    );
  }
  return { ...orm, ...bus, transaction };
}

describe.for([
  ['Ninots', startNinots, ninotsRecords],
  ['neko-orm', startNeko, nekoRecords],
  ['neko-orm with a connection class', () => startNeko((orm) => orm.Connection), nekoRecords],
])('%s', ([, start, adapter]) => {
  test('create, update and delete are emitted without the fields that the model hides', async () => {
    const { Order, events } = start();
    const order = await Order.create({ title: 'A', pin: 1 });
    await Object.assign(order, { title: 'B', pin: 2 }).save();
    await order.delete();
    await order.delete();
    expect(events).toMatchObject([
      { event: 'db.order.created', id: 1, record: { title: 'A' }, previous: null },
      { event: 'db.order.updated', record: { title: 'B' }, previous: { title: 'A' }, changed: ['title'] },
      { event: 'db.order.deleted', id: 1, record: { title: 'B' } },
    ]);
    expect(JSON.stringify(events)).not.toContain('pin');
  });

  test('events wait for the commit, and a rollback emits nothing', async () => {
    const { Order, transaction, heard } = start();
    await expect(transaction(() => Order.create({ title: 'A' }).then(giveUp))).rejects.toThrow('give up');
    await transaction(() => Order.create({ title: 'B' }).then(() => expect(heard()).toEqual([])));
    expect(heard()).toEqual(['order.created B']);
  });

  test('an async listener can patch and veto', async () => {
    const { rail, Order, table } = start();
    rail.on('rail.db.order.creating', async ({ record }) => ({ patch: { slug: record.title.toLowerCase() } }));
    for (const action of ['updating', 'deleting']) rail.on(`rail.db.order.${action}`, giveUp);
    const order = await Order.create({ title: 'A' });
    await expect(Object.assign(order, { title: 'B' }).save()).rejects.toMatchObject({ code: 'WRITE_VETOED' });
    await expect(order.delete()).rejects.toMatchObject({ code: 'WRITE_VETOED' });
    expect([...table.rows.values()]).toEqual([{ id: 1, title: 'A', slug: 'a' }]);
  });

  test('a subclass is not taken for its parent, and detaching removes the wrappers', async () => {
    const { rail, Order, heard } = start();
    await class Refund extends Order {}.create({ title: 'A' });
    rail.detach('orm');
    await Order.create({ title: 'B' });
    expect([heard(), Object.getOwnPropertyNames(Order.prototype)]).toEqual([[], ['constructor']]);
  });

  test('it declares whether it knows of commits, and refuses what is no model or connection', () => {
    const { Order, connection } = start();
    expect([adapter([Order]), adapter([Order], { connection })].map((m) => m.capabilities.afterCommit)).toEqual([
      false,
      true,
    ]);
    expect(failureOf(() => adapter([class Odrer {}])).message).toContain("'Odrer'");
    expect(() => adapter([Order], { conection: connection })).toThrow(/'conection'.*connection.*hide/);
    expect(failureOf(() => adapter([Order], { connection: () => connection })).code).toBe('INVALID_OPTION');
  });
});

describe('the quirks of Ninots', () => {
  test('a loaded model has no previous values', async () => {
    const { Order, events } = startNinots();
    await Order.create({ title: 'A' });
    await Object.assign(Order.find(1), { title: 'B' }).save();
    expect(events[1]).toMatchObject({ record: { title: 'B' }, previous: null, changed: null });
  });

  test('a cancelled or keyless save emits nothing, and a throw after the insert does not hide it', async () => {
    const { Model, Order, heard } = startNinots();
    await Object.assign(new Order({ title: 'A' }), { exists: true }).save();
    Model.listeners = { saving: () => false };
    await Order.create({ title: 'B' });
    Model.listeners = { saved: () => JSON.parse('{') };
    await expect(Order.create({ title: 'C' })).rejects.toThrow(SyntaxError);
    expect(heard()).toEqual(['order.created C']);
  });

  test('a soft delete is deleted once, and clearing the mark, which cannot match, is no restore', async () => {
    const { Post, events } = startNinots();
    const post = await Post.create({ title: 'A', draft: 'not visible' });
    await post.delete();
    await post.delete();
    await Object.assign(post, { deleted_at: null }).save();
    expect(events.slice(1)).toMatchObject([{ event: 'db.post.deleted', soft: true, changed: ['deleted_at'] }]);
    expect(events[0].record).toEqual({ id: 1, title: 'A' });
  });

  test('Transaction is followed through savepoints, rollbacks and retries', async () => {
    const { Order, Transaction, connection, table, heard } = startNinots();
    const first = await Transaction.begin(connection);
    await Order.create({ title: 'A' });
    await first.savepoint('s');
    await Order.create({ title: 'B' });
    await first.rollbackTo('s');
    await first.commit();
    const second = await Transaction.begin(connection);
    await Order.create({ title: 'C' });
    await second.rollback();
    const titles = ['D', 'E'];
    const attempt = () => Order.create({ title: titles.shift() }).then(() => titles.length && giveUp());
    await Transaction.execute(connection, attempt, { maxRetries: 1 });
    expect([...table.rows.values()].map(({ title }) => title)).toEqual(['A', 'E']);
    expect(heard()).toEqual(['order.created A', 'order.created E']);
  });
});

describe('the quirks of neko-orm', () => {
  test('writes to a row that is gone emit nothing', async () => {
    const { Order, table, heard } = startNeko();
    const order = await Order.create({ title: 'A' });
    table.rows.clear();
    await expect(order.save()).rejects.toThrow('No record found');
    await order.delete();
    expect(heard()).toEqual(['order.created A']);
  });

  test('a save that rejects after its write, having left a scope, is emitted', async () => {
    const { Order, heard } = startNeko();
    const order = await Order.create({ title: 'A' });
    await expect(Object.assign(order, { title: 'archived' }).save()).rejects.toThrow('No record found');
    expect(heard()).toEqual(['order.created A', 'order.updated archived']);
  });

  test.for(['connection', 'Connection'])(
    'detached inside a transaction, it leaves no listener on a %s',
    async (given) => {
      const { rail, Order, connection, transaction, heard } = startNeko((orm) => orm[given]);
      await transaction(() => Order.create({ title: 'A' }).then(() => rail.detach('orm')));
      expect([heard(), connection.listenerCount('query')]).toEqual([[], 0]);
    },
  );

  test('a swallowed SQL error drops the transaction, unless a savepoint contains it', async () => {
    const { Order, connection, transaction, heard } = startNeko();
    const run = (sql) => connection.runQuery({ sql }).catch(() => {});
    await transaction(() => Order.create({ title: 'A' }).then(() => run('nonsense')));
    await transaction(async () => {
      await Order.create({ title: 'B' });
      for (const sql of ['SAVEPOINT s', 'nonsense', 'ROLLBACK TO s']) await run(sql);
    });
    expect([heard(), connection.listenerCount('query')]).toEqual([['order.created B'], 0]);
  });
});
