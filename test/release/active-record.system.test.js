import { expect, test } from 'vitest';
import { NEKO_SQLITE, NINOTS } from '../orm/support/active-record.js';
import { useDatabases } from '../orm/support/database.js';
import { RELEASES } from './released.js';

const start = useDatabases();

const giveUp = () => Promise.reject(new Error('give up'));

const TARGETS = [
  { ...NINOTS, entry: 'rail-bus/orm/ninots' },
  { ...NEKO_SQLITE, entry: 'rail-bus/orm/neko' },
];

test.for(RELEASES.flatMap((release) => TARGETS.map((target) => ({ ...target, ...release }))))(
  'a program written against $entry of release $commit gets the same events',
  async (target) => {
    const { rail, db, events } = await start(target, null);
    const { Order, connection, Transaction, transaction } = db;
    const heard = [];
    for (const adapter of [target.load(target.entry)[target.adapter.name], target.adapter]) {
      rail.attach(adapter([Order], { connection, name: 'orm', ...(Transaction && { Transaction }) }));
      const order = await Order.create({ title: 'A' });
      await transaction(() => Object.assign(order, { title: 'B' }).save());
      await transaction(() => Order.create({ title: 'C' }).then(giveUp)).catch(() => {});
      await order.delete();
      rail.detach('orm');
      heard.push(events.splice(0).map(({ event, record, changed }) => [event, record.title, changed]));
    }
    expect(heard[0]).toHaveLength(3);
    expect(heard[1]).toEqual(heard[0]);
  },
);
