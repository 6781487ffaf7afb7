/** Each ORM's own kinds of column and model, on every database. A record is what a fresh read of the row gives. */
import { describe, expect, test } from 'vitest';
import { useDatabases } from './support/database.js';
import { library } from './support/libraries.js';
import { failureOf } from './support/listen.js';
import { eachOf, targets, tooOld } from './support/targets.js';

const start = useDatabases();

describe.for(eachOf(targets.filter(({ orm }) => orm === 'typeorm')))('%s', ([, target]) => {
  const typeorm = library(target.library);
  const { EntitySchema } = typeorm;

  /** With tables made by TypeORM, for `entities` alone. */
  async function startWith(entities, options = {}) {
    const started = await start(target, null, {}, { entities, only: true, synchronize: true });
    started.rail.attach(started.db.records(options));
    return { ...started, manager: started.db.orm.manager };
  }

  test('versions, dates, generated keys, transformers and columns that are never written arrive as stored', async () => {
    const Doc = new EntitySchema({
      name: 'Doc',
      columns: {
        id: { type: 'uuid', primary: true, generated: 'uuid' },
        title: { type: String },
        author: { type: String, update: false },
        state: { type: String, insert: false, default: 'draft' },
        open: { type: Boolean, default: true },
        tags: { type: String, transformer: { to: (tags) => tags?.join(), from: (text) => text?.split(',') } },
        version: { type: Number, version: true },
        updatedAt: { type: Date, updateDate: true },
        deletedAt: { type: Date, deleteDate: true, nullable: true },
      },
    });
    const { manager, events } = await startWith([Doc]);
    const { id } = await manager.save(Doc, { title: 'A', author: 'first', state: 'ignored', tags: ['a', 'b'] });
    const stored = [];
    for (const write of [
      () => {},
      () => manager.save(Doc, { id, title: 'B', author: 'ignored' }),
      () => manager.update(Doc, id, { open: false, author: 'ignored' }),
      () => manager.createQueryBuilder(Doc, 'doc').update(Doc).set({ title: 'C' }).where({ id }).execute(),
      () => manager.softDelete(Doc, id),
      () => manager.restore(Doc, id),
    ]) {
      await write();
      stored.push(await manager.findOne(Doc, { where: { id }, withDeleted: true }));
    }
    expect(events.map(({ record }) => record)).toEqual(stored);
    expect(events.map(({ previous }) => previous)).toEqual([null, ...stored.slice(0, -1)]);
    expect(stored.at(-1)).toMatchObject({ author: 'first', state: 'draft', version: 6 });
  });

  const withColumn = (value) =>
    new EntitySchema({ name: 'Doc', columns: { id: { type: Number, primary: true }, title: { type: String }, value } });

  test('a value that keeps its state private is among the changed fields when it is stored differently', async () => {
    class Money {
      #cents;
      constructor(cents) {
        this.#cents = cents;
      }
      static to = (money) => money.#cents;
      static from = (cents) => new Money(cents);
    }
    const { manager, events } = await startWith([withColumn({ type: Number, transformer: Money })]);
    await manager.insert('Doc', { id: 1, title: 'A', value: new Money(1) });
    await manager.update('Doc', 1, { value: new Money(2) });
    await manager.update('Doc', 1, { title: 'B' });
    expect(events.map(({ changed }) => changed)).toEqual([null, ['value'], ['title']]);
  });

  test('a value that its transformer cannot read is left out, and can be written over', async () => {
    const transformer = { to: (text) => text, from: (text) => JSON.parse(text) };
    const { manager, events } = await startWith([withColumn({ type: String, transformer })]);
    await manager.insert('Doc', { id: 1, title: 'A', value: '{' });
    await manager.update('Doc', 1, { value: '[]' });
    expect(events.map(({ record }) => record)).toEqual([
      { id: 1, title: 'A' },
      { id: 1, title: 'A', value: [] },
    ]);
  });

  test('what TypeORM writes to a tree in raw SQL is left out, or gives bulk', async () => {
    const treeOf = (name, type) =>
      new EntitySchema({
        name,
        trees: [{ type }],
        columns: { id: { type: Number, primary: true, generated: true } },
        relations: {
          parent: { type: 'many-to-one', target: name, treeParent: true },
          children: { type: 'one-to-many', target: name, treeChildren: true, inverseSide: 'parent' },
        },
      });
    const { manager, events } = await startWith([treeOf('Nested', 'nested-set'), treeOf('Closed', 'closure-table')]);
    for (const name of ['Nested', 'Closed']) await manager.save(name, { parent: await manager.save(name, {}) });
    expect(events.map(({ event, record }) => [event, record])).toEqual([
      ['db.nested.created', { id: 1, parentId: null }],
      ['db.nested.created', { id: 2, parentId: 1 }],
      ['db.closed.created', { id: 1, parentId: null }],
      ['db.closed_closure.bulk', undefined],
      ['db.closed.created', { id: 2, parentId: 1 }],
      ['db.closed_closure.bulk', undefined],
    ]);
  });

  test("a subscriber is notified of each of the application's statements once, and may query meanwhile", async () => {
    const { db, heard } = await start(target);
    const told = [];
    const tell =
      (when) =>
      async ({ query, queryRunner }) => {
        if (query === 'SELECT 1') return;
        told.push(`${when} ${query.split(' ')[0]}`);
        await queryRunner.query('SELECT 1');
      };
    await db.create('Order', { title: 'A' }).then(heard);
    db.orm.subscribers.push({ beforeQuery: tell('before'), afterQuery: tell('after') });
    await db.updateEach('Order', [1], { title: 'B' });
    expect([told, heard()]).toEqual([['before UPDATE', 'after UPDATE'], ['order.updated B']]);
  });

  test("an id that the insert does not send is not reported as the new row's id", async () => {
    const { db, events, heard } = await start(target);
    await db.create('Post', { title: 'A' }).then(heard);
    await db.orm.createQueryBuilder().insert().into('Post', ['title']).values({ id: 1, title: 'B' }).execute();
    expect(events).toMatchObject([{ id: 2, record: { title: 'B' } }]);
  });

  test.for(['user', 'admin'])(
    'with single-table inheritance, the fields that hide lists for %s are hidden',
    async (name) => {
      // Every copy of TypeORM shares it, and each version has its own kind.
      delete globalThis.typeormMetadataArgsStorage;
      class User {}
      class Admin extends User {}
      typeorm.PrimaryGeneratedColumn()(User.prototype, 'id');
      for (const field of ['title', 'token']) typeorm.Column('text')(User.prototype, field);
      typeorm.TableInheritance({ column: { type: 'varchar', name: 'kind' } })(User);
      typeorm.Entity('people')(User);
      typeorm.ChildEntity()(Admin);
      const { manager, rail, events } = await startWith([User, Admin], { hide: { [name]: ['token'] } });
      const asked = [];
      rail.on('rail.db.**', (data) => void asked.push(data));

      await manager.save(Object.assign(new Admin(), { title: 'A', token: 'secret' }));
      await manager.update(Admin, 1, { title: 'B' });
      await manager.update(User, 1, { title: 'C' });
      expect(events.map(({ event, record }) => [event, record.title])).toEqual([
        ['db.admin.created', 'A'],
        ['db.admin.updated', 'B'],
        ['db.user.updated', 'C'],
      ]);
      expect(JSON.stringify([asked, events])).not.toMatch(/token|secret/);
    },
  );
});

test.for(eachOf(targets.filter(({ orm, family }) => orm === 'typeorm' && family === 'mysql')))(
  '%s: a spatial column arrives as an entity has it',
  async ([, target]) => {
    const columns = { id: { type: Number, primary: true }, at: { type: 'point' } };
    const Place = new (library(target.library).EntitySchema)({ name: 'Place', columns });
    const { db, events } = await start(target, {}, {}, { entities: [Place], only: true, synchronize: true });
    await db.insertMany(Place, [{ id: 1, at: 'POINT(1 2)' }]);
    expect(events.map(({ record }) => record)).toEqual([{ id: 1, at: 'POINT(1 2)' }]);
  },
);

describe.for(eachOf(targets.filter(({ orm }) => orm === 'sequelize')))('%s', ([, target]) => {
  const { DataTypes } = library(target.library);

  test('versions, dates, generated keys, booleans and bytes arrive as stored', async () => {
    const { db, events } = await start(target);
    const Doc = db.orm.define(
      'Doc',
      {
        id: { type: DataTypes.UUID, primaryKey: true, defaultValue: DataTypes.UUIDV4 },
        isOpen: { type: DataTypes.BOOLEAN, defaultValue: true },
        dueOn: DataTypes.DATEONLY,
        bytes: DataTypes.BLOB,
        views: DataTypes.BIGINT,
      },
      { timestamps: true, paranoid: true, version: true },
    );
    await Doc.sync();
    const doc = await Doc.create({ dueOn: new Date(2020, 1, 2), bytes: 'text', views: '12' });
    const stored = [];
    for (const write of [() => {}, () => doc.update({ isOpen: 0 }), () => doc.destroy(), () => doc.restore()]) {
      await write();
      stored.push((await Doc.findOne({ paranoid: false })).get());
    }
    expect(events.map(({ record }) => record)).toEqual(stored);
    expect(events.map(({ previous }) => previous)).toEqual([null, ...stored.slice(0, -1)]);
  });

  test('an update with individualHooks emits a before-event for each row, and takes a patch or a veto', async () => {
    const { db, rail, heard, titles } = await start(target);
    await db.insertMany('Order', [{ title: 'A' }, { title: 'B' }]).then(heard);
    rail.on('rail.db.order.updating', ({ id, record }) => {
      if (record.total < 0) throw new Error('No refunds');
      return { patch: { title: `T${id}` } };
    });
    await expect(db.updateEach('Order', [1, 2], { total: -1 })).rejects.toMatchObject({ code: 'WRITE_VETOED' });
    expect((await db.updateEach('Order', [1, 2], { total: 1 }))[0]).toBe(2);
    expect(await titles()).toEqual(['T1', 'T2']);
    expect(heard()).toEqual(['order.updated T1', 'order.updated T2']);
  });

  test('hide also applies to a model that extends the listed class', async () => {
    const { db, rail, events } = await start(target, null);
    const { Order } = db.orm.models;
    class Refund extends Order {}
    Refund.init({ title: DataTypes.TEXT, apiKey: DataTypes.TEXT }, { sequelize: db.orm, tableName: 'orders' });
    rail.attach(db.records({ hide: { order: ['apiKey'] } }));
    await Refund.create({ title: 'A', apiKey: 'secret' });
    expect(events.map(({ event, record }) => [event, record])).toEqual([['db.refund.created', { id: 1, title: 'A' }]]);
  });
});

test.for([
  ['sequelize', 'Use Sequelize 6'],
  ['typeorm', 'Use TypeORM 0.3.18'],
])('a %s that is too old is refused with an error that lists the supported versions', async ([orm, advice]) => {
  const { db, rail } = await start(tooOld[orm], null);
  expect(failureOf(() => rail.attach(db.records()))).toMatchObject({
    code: 'UNSUPPORTED_VERSION',
    message: expect.stringContaining(advice),
  });
});
