import { Sequelize } from 'sequelize';
import { DataSource, EntitySchema } from 'typeorm';
import { Rail } from 'rail-bus';
import { recordBridge, type BeforeResult, type BulkOperation, type RecordEvents } from 'rail-bus/orm';
import { nekoRecords } from 'rail-bus/orm/neko';
import { ninotsRecords } from 'rail-bus/orm/ninots';
import { sequelizeRecords } from 'rail-bus/orm/sequelize';
import { stonyxRecords } from 'rail-bus/orm/stonyx';
import { typeormRecords } from 'rail-bus/orm/typeorm';

interface Order {
  id: number;
  status: string;
}

const rail = new Rail<RecordEvents<{ order: Order }>>();

rail.on('db.order.updated', ({ record, previous, changed }) => {
  // @ts-expect-error: the old row may be unknown
  const old: Order = previous;
  // @ts-expect-error: an order has no total
  return [old, record.status.length, changed?.length, record.total];
});
rail.on('db.order.bulk', (data) => {
  const operation: BulkOperation = data.operation;
  // @ts-expect-error: a bulk event has no row
  return [operation, data.record];
});
rail.on(
  'db.order.*',
  ({ event, data }) => {
    if (event !== 'db.order.bulk') console.log(event, data.id, data.record.status, data.changed);
  },
  { tagged: true },
);
// @ts-expect-error: the pattern matches bulk, which has no row
rail.on('db.order.*', ({ record }) => record);
rail.on('rail.db.order.creating', ({ record }): BeforeResult<Order> => {
  // @ts-expect-error: a row about to be written may lack any field
  const id: number = record.id;
  return { patch: { id, status: record.status ?? 'new' } };
});
// @ts-expect-error: there is no such model
rail.on('db.odrer.created', () => {});
// @ts-expect-error: a status is a string
export const wrongPatch: BeforeResult<Order> = { patch: { status: 1 } };

new Rail<RecordEvents<{ order: Order }, 'shop'>>().on('shop.order.deleted', ({ record, soft }) => soft && record.id);

const sequelize = new Sequelize('postgres://localhost');
const source = new DataSource({ type: 'postgres' });
rail.attach(sequelizeRecords(sequelize, { models: [sequelize.define('Order', {}), 'User'], hide: ['token'] }));
rail.attach(typeormRecords(source, { models: [new EntitySchema({ name: 'Order', columns: {} })], hide: { a: ['b'] } }));
// @ts-expect-error: a DataSource is not a Sequelize
sequelizeRecords(source);
// @ts-expect-error: a Sequelize is not a DataSource
typeormRecords(sequelize);
// @ts-expect-error: hide is a list or a map of lists
sequelizeRecords(sequelize, { hide: 'token' });

declare class Model {
  save(): Promise<boolean>;
  delete(): Promise<boolean>;
}
declare class Connection {
  beginTransaction(): Promise<void>;
  commit(): Promise<void>;
  rollback(): Promise<void>;
}
declare const hook: (
  operation: 'create' | 'update',
  model: string,
  handler: (context: object) => unknown,
) => () => void;

rail.attach(stonyxRecords({ beforeHook: hook, afterHook: hook }, { models: ['order'] }));
rail.attach(ninotsRecords([Model], { connection: { begin: async () => {} } }));
rail.attach(nekoRecords([Model], { connection: Connection }));
export const waits: boolean = nekoRecords([Model], { connection: new Connection() }).capabilities.afterCommit;
// @ts-expect-error: both hooks are needed
stonyxRecords({ afterHook: hook });
// @ts-expect-error: models are classes
ninotsRecords([new Model()]);

rail.attach(
  recordBridge({
    name: 'mine',
    capabilities: { afterCommit: true, before: true, previous: false },
    install(records) {
      const orders = records.model({ name: 'Order', key: ['id'] });
      orders.after('created', { record: { id: 1 } }, records.transaction());
      // @ts-expect-error: that is a before-event
      orders.after('creating', { record: {} });
    },
  }),
);
// @ts-expect-error: an adapter declares its capabilities
recordBridge({ name: 'mine', install() {} });
