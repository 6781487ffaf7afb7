import { DataTypes, Sequelize } from 'sequelize';
import { expect, onTestFinished, test } from 'vitest';
import { recordBridge } from '../../../../src/orm/index.js';
import { sequelizeRecords } from '../../../../src/orm/sequelize/index.js';
import { useDatabases } from '../../database.js';
import { connect, gate, serve, until } from '../../support.js';

const database = useDatabases();

async function start(list = {}) {
  const db = await database('CREATE EXTENSION IF NOT EXISTS citext');
  const sequelize = new Sequelize(db.url, { logging: false });
  onTestFinished(() => sequelize.close());
  const { CITEXT, STRING, INTEGER } = DataTypes;
  const Order = sequelize.define(
    'Order',
    { code: { type: INTEGER, primaryKey: true }, tenant: CITEXT, total: INTEGER, password: STRING, note: STRING },
    { paranoid: true, createdAt: false, updatedAt: false },
  );
  await sequelize.sync();
  await Order.bulkCreate(
    ['a', 'a', 'b'].map((tenant, at) => ({ code: 9 + at, tenant, total: 50, password: 'hush', note: 'hush' })),
  );
  const load = (where) => Order.findAll({ where });
  const source = sequelizeRecords(sequelize, { hide: ['note'] });
  const far = await serve(source, { orders: { model: 'order', load, ...list } });
  const tab = await connect(far);
  const orders = tab.open();
  return {
    ...db,
    sequelize,
    Order,
    far,
    tab,
    orders,
    codes: async () => (await orders.rows()).map(({ code }) => code),
  };
}

test('a list follows saves, moves, soft deletes and bulk writes, without hidden fields', async () => {
  const { Order, far, tab, orders, codes } = await start();
  const [first] = await orders.rows();
  expect(first).toEqual({ code: 9, tenant: 'a', total: 50, deletedAt: null });
  const order = await Order.create({ code: 12, tenant: 'A' });
  await until(() => orders.get().rows.length).toBe(3);
  await order.destroy();
  expect(await codes()).toEqual([9, 10]);
  await order.restore();
  expect(await codes()).toEqual([9, 10, 12]);
  await order.update({ tenant: 'b', total: 987654321 });
  expect(await codes()).toEqual([9, 10]);
  expect(orders.get().rows[0]).toBe(first);
  await Order.truncate({ force: true });
  expect(await codes()).toEqual([]);
  expect(tab.wire).not.toMatch(/hush|987654321/);
  expect(far.errors).toEqual([]);
});

test("a transaction appears completely or not at all, and another tenant's write causes no load", async () => {
  const { sequelize, Order, far, orders } = await start();
  await orders.synced();
  const transfer = (transaction) =>
    Promise.all([9, 10].map((code, at) => Order.increment({ total: at ? 1 : -1 }, { where: { code }, transaction })));
  await sequelize.transaction(transfer);
  await sequelize.transaction((open) => transfer(open).then(() => Promise.reject(new Error()))).catch(() => {});
  await orders.synced();
  expect(orders.states.map(({ rows }) => `${rows.map(({ total }) => total)}`)).toEqual(['', '50,50', '49,51']);
  const { loads } = far.live.stats;
  await Order.create({ code: 20, tenant: 'b' });
  await orders.synced();
  expect(far.live.stats.loads).toBe(loads);
});

test('a write during the load is not lost, and a window is cut from what load returns', async () => {
  const [read, released] = [gate(), gate()];
  const { Order, codes } = await start({
    order: '-code',
    limit: 2,
    async load(where) {
      const rows = await Order.findAll({ where, raw: true });
      read.open();
      return released.then(() => rows);
    },
  });
  await read;
  await Order.create({ code: 100, tenant: 'a' });
  const synced = codes();
  released.open();
  expect(await synced).toEqual([100, 10]);
});

test('a null in a list of values is found, and an empty list finds nothing', async () => {
  const { Order, tab, codes } = await start({ where: (_, { none }) => ({ tenant: none ? [] : ['b', null] }) });
  await Order.create({ code: 12 });
  expect(await codes()).toEqual([11, 12]);
  expect(await tab.open('orders', { none: true }).rows()).toEqual([]);
});

test('related rows that load includes are left out of each row', async () => {
  const { sequelize, Order } = await start();
  const Line = sequelize.define('Line', { tenant: DataTypes.STRING }, { timestamps: false });
  Line.belongsTo(Order);
  await Line.sync();
  await Line.create({ tenant: 'a', OrderCode: 11 });
  const listOf = (raw) => ({ model: 'line', load: (where) => Line.findAll({ where, include: Order, raw }) });
  const tab = await connect(await serve(sequelizeRecords(sequelize), { nested: listOf(false), raw: listOf(true) }));
  for (const name of ['nested', 'raw']) {
    expect(await tab.open(name).rows()).toEqual([{ id: 1, tenant: 'a', OrderCode: 11 }]);
  }
});

test('a list of values is loaded in one query, however long', async () => {
  const { codes } = await start({ where: () => ({ code: Array.from({ length: 200 }, (_, at) => 10 + at) }) });
  expect(await codes()).toEqual([10, 11]);
});

test.for([
  ['a', 'b', "whose 'tenant' does not pass the filter"],
  ['東京', '大阪', "whose 'tenant' does not pass the filter"],
  ['a', undefined, "rows lack 'tenant'"],
])(
  'a load for %s that returns a row of %s is reported, and none of its rows is sent',
  async ([asked, tenant, message]) => {
    const { far, tab } = await start({
      where: () => ({ tenant: asked }),
      load: () => [{ code: 1, tenant, total: 987654321 }],
    });
    await until(() => far.errors[0]?.message).toContain(message);
    expect(tab.wire).not.toContain('987654321');
  },
);

test('a row that moves between two lists is in exactly one of them whenever both are live', async () => {
  const { Order, tab } = await start({ where: (_, { tenant = 'c' }) => ({ tenant }) });
  const lists = ['a', 'b'].map((tenant) => tab.open('orders', { tenant }));
  const synced = () => Promise.all(lists.map((list) => list.synced()));
  await synced();
  const totals = new Set();
  const count = () =>
    lists.every(({ status }) => status() === 'live') && totals.add(lists.flatMap(({ get }) => get().rows).length);
  for (const { subscribe } of lists) subscribe(count);
  const order = await Order.findByPk(9);
  for (const tenant of 'bababa') await order.update({ tenant }).then(synced);
  expect([...totals]).toEqual([3]);
});

test('watch runs where again when a row that it names changes', async () => {
  const where = async () => (await Order.findByPk(11)) && { tenant: 'a' };
  const { Order, orders } = await start({ where, watch: () => ({ order: { code: 11 } }) });
  await orders.synced();
  const permit = await Order.findByPk(11);
  await permit.destroy();
  await until(orders.code).toBe('FORBIDDEN');
  await permit.restore();
  await until(orders.status).toBe('live');
});

test('a load whose rows lack the key is reported', async () => {
  const { far, orders } = await start({ load: () => [{ total: 1 }] });
  await until(() => far.errors[0]?.message).toContain("rows lack 'code'");
  expect(orders.get().rows).toEqual([]);
});

test.for([
  [{ load: undefined }, "needs 'load'"],
  [{ model: 'orders' }, "names 'orders'"],
  [{ fields: ['note'] }, "'note', which is hidden"],
])('%o is refused', ([list, message]) => expect(start(list)).rejects.toThrow(message));

test('an adapter whose events may come before the commit is refused', async () => {
  const capabilities = { afterCommit: false, before: false, previous: false };
  const source = recordBridge({ name: 'eager', capabilities, install() {} });
  await expect(serve(source, { orders: { load: () => [] } })).rejects.toThrow('would miss commits');
});

test("loads leave half of the ORM's pool to the application", async () => {
  const released = gate();
  const { far, tab } = await start({ where: (_, { code = 0 }) => ({ code }), load: () => released.then(() => []) });
  const lists = [1, 2, 3].map((code) => tab.open('orders', { code }));
  // Sequelize's pool has five connections.
  await until(() => far.live.stats).toMatchObject({ lists: 4, loads: 2 });
  released.open();
  expect(await lists[2].rows()).toEqual([]);
});
