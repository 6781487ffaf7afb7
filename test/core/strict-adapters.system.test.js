/** As strict-adapters.test.js, for the adapters that talk to other systems. */
import { PGlite } from '@electric-sql/pglite';
import { DataTypes, Sequelize } from 'sequelize';
import { describe, expect, onTestFinished, test } from 'vitest';
import { sequelizeRecords } from '../../src/orm/sequelize/index.js';
import { stonyxRecords } from '../../src/orm/stonyx/index.js';
import { postgresRecords } from '../../src/postgres/index.js';
import { redisBridge } from '../../src/redis/index.js';
import { stonyxClient, stonyxEvents } from '../../src/stonyx/index.js';
import { stonyxServer } from '../../src/stonyx/server/index.js';
import { until } from '../live/support.js';
import { stonyx } from '../orm/support/doubles.js';
import { CLIENTS, createSite } from '../redis/support.js';
import { startPostgres } from '../support/postgres.js';
import { heard, names } from './cases/kit.js';
import { createQuietBus } from './quiet-bus.js';

const at = new Date(5000);

describe.for([true, 'strict'])('with clone: %s', (clone) => {
  test('the PostgreSQL feed works without a warning', async () => {
    const db = await PGlite.create();
    onTestFinished(() => db.close());
    await db.exec('CREATE TABLE orders (id int PRIMARY KEY, at timestamptz, tags jsonb, file bytea, wait interval)');
    const rail = createQuietBus(clone);
    const events = heard(rail, 'db.**');
    await rail.attach(postgresRecords(db, { tables: ['orders'], consumer: 'app' })).ready();
    await db.query(`INSERT INTO orders VALUES (1, $1, '["a"]', 'x', '1 day')`, [at]);
    await db.exec(`UPDATE orders SET tags = '[]'; DELETE FROM orders`);
    await until(() => events).toMatchObject([{ record: { at, tags: ['a'] } }, { changed: ['tags'] }, { id: 1 }]);
  });

  test('Sequelize works without a warning', async () => {
    const server = await startPostgres();
    const sequelize = new Sequelize(server.url, { logging: false });
    onTestFinished(() => sequelize.close().then(() => server.stop()));
    const columns = { at: DataTypes.DATE, tags: DataTypes.JSONB, file: DataTypes.BLOB, wait: 'interval' };
    const Order = await sequelize.define('Order', columns).sync();
    const rail = createQuietBus(clone);
    const events = heard(rail, 'db.**', names);
    const before = ['creating', 'updating', 'deleting'].map((action) => heard(rail, `rail.db.order.${action}`));
    rail.on('rail.db.order.updating', () => ({ patch: { wait: '2 days' } }));
    await rail.attach(sequelizeRecords(sequelize)).ready();
    await sequelize.transaction(async (transaction) => {
      const fields = { at: Sequelize.fn('now'), tags: ['a'], file: Buffer.from('x'), wait: '1 day' };
      const order = await Order.create(fields, { transaction });
      await order.update({ at: Sequelize.literal('now()'), tags: [] }, { transaction });
      await order.destroy({ transaction });
    });
    expect(events).toEqual(['db.order.created', 'db.order.updated', 'db.order.deleted']);
    expect(before.flat()).toHaveLength(3);
  });

  test.for(Object.keys(CLIENTS))('the Redis bridge works without a warning on %s', async (kind) => {
    const { direct } = await createSite(kind);
    const [sender, reader, worker] = [createQuietBus(clone), createQuietBus(clone), createQuietBus(clone)];
    const received = [heard(reader, 'job'), heard(worker, 'job')];
    await reader.attach(redisBridge(direct, { receive: ['job'] })).ready();
    await worker.attach(redisBridge(direct, { receive: ['job'], group: 'workers' })).ready();
    await sender.attach(redisBridge(direct, { send: ['job'] })).ready();
    const job = { at, sizes: new Map([['a', 1n]]), file: Buffer.from('x') };
    await sender.emitAsync('job', job);
    await until(() => received).toEqual([[job], [job]]);
  });

  test('Stonyx events, records and sockets work without a warning', async () => {
    const [backend, frontend] = [createQuietBus(clone), createQuietBus(clone)];
    const orm = stonyx();
    const authKey = 'a key for tests';
    const server = stonyxServer({ port: 0, authKey, accept: ['echo'], publish: ['saved', 'db.**'] });
    backend.handle('echo', (data) => data);
    await backend.attach(stonyxRecords(orm)).attach(server).ready();
    const receive = ['saved', 'db.order.created'];
    const received = receive.map((event) => heard(frontend, event));
    await frontend
      .attach(stonyxClient({ url: `ws://127.0.0.1:${server.port}`, authKey, send: ['echo'], receive }))
      .ready();

    expect(await frontend.request('echo', { id: 1 })).toEqual({ id: 1 });
    const { setup, emit } = stonyxEvents(backend);
    setup(['saved']);
    await emit('saved', { id: 2 });
    await orm.request('create', 3, { attributes: { title: 'A', due: at } });
    await until(() => received).toMatchObject([[{ id: 2 }], [{ record: { id: 3, title: 'A' } }]]);
  });
});
