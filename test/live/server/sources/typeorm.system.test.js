import { DataSource, EntitySchema } from 'typeorm';
import { expect, onTestFinished, test } from 'vitest';
import { typeormRecords } from '../../../../src/orm/typeorm/index.js';
import { useDatabases } from '../../database.js';
import { connect, serve } from '../../support.js';

const database = useDatabases();

const text = { type: String, nullable: true };
const embedded = (name, columns) => ({ schema: new EntitySchema({ name, columns }) });

const Clerk = new EntitySchema({ name: 'Clerk', columns: { id: { type: Number, primary: true }, password: text } });
const Order = new EntitySchema({
  name: 'Order',
  columns: { id: { type: Number, primary: true }, tenant: text, item: text },
  embeddeds: { card: embedded('Card', { brand: text, pin: text, password: text }) },
  relations: { clerk: { type: 'many-to-one', target: 'Clerk', eager: true } },
});
const Line = new EntitySchema({
  name: 'Line',
  columns: { tenant: text },
  embeddeds: { key: embedded('Key', { number: { type: Number, primary: true } }) },
});

async function start(list = {}, entity = Order) {
  const { url } = await database('SELECT');
  const source = new DataSource({ type: 'postgres', url, entities: [Clerk, Order, Line], synchronize: true });
  await source.initialize();
  onTestFinished(() => source.destroy());
  const clerk = await source.getRepository(Clerk).save({ id: 1, password: 'hush' });
  const card = { brand: 'plain', pin: 'hush', password: 'hush' };
  await source.manager.save(
    Order,
    ['tea', 'bun', 'pie'].map((item, id) => ({ id, tenant: 'a', item, card, clerk })),
  );
  const rows = source.getRepository(entity);
  const orders = { model: entity.options.name.toLowerCase(), load: (where) => rows.findBy(where), ...list };
  const tab = await connect(await serve(typeormRecords(source, { hide: ['pin'] }), { orders }));
  return { rows, tab, list: tab.open() };
}

test('a row has no related rows, and no hidden field of an embedded object', async () => {
  const { tab, list } = await start();
  expect((await list.rows())[0]).toEqual({ id: 0, tenant: 'a', item: 'tea', card: { brand: 'plain' } });
  expect(tab.wire).not.toContain('hush');
});

test('fields may name an embedded object', async () => {
  const { tab, list } = await start({ fields: ['card'] });
  expect((await list.rows())[0]).toEqual({ card: { brand: 'plain' } });
  expect(tab.wire).not.toContain('hush');
});

test.for([
  ['clerk', "'clerk', which is a relation"],
  ['clerk.password', "'clerk.password', which is a relation"],
  ['card.pin', "'card.pin', which is hidden"],
])('the field %s is refused', ([field, message]) => expect(start({ fields: [field] })).rejects.toThrow(message));

test('a list of values finds the rows with any of them, up to a bound', async () => {
  const many = Array.from({ length: 101 }, (_, id) => id);
  const where = (_, { isWide }) => (isWide ? { id: many } : { tenant: ['a', 'b'], item: ['tea', 'pie', 'tea'] });
  const { rows, tab, list } = await start({ where });
  expect(await list.ids()).toEqual([0, 2]);
  await rows.update(1, { item: 'pie' });
  expect(await list.ids()).toEqual([0, 1, 2]);
  await expect(tab.open('orders', { isWide: true }).synced()).rejects.toMatchObject({ code: 'INVALID_FILTER' });
});

test('a key may lie in an embedded object', async () => {
  const { rows, list } = await start({}, Line);
  await rows.insert([10, 9].map((number) => ({ tenant: 'a', key: { number } })));
  expect((await list.rows()).map(({ key }) => key.number)).toEqual([9, 10]);
});
