/** Writes whose SQL the adapter has to read, extend or explain, and must not misunderstand. */
import pg from 'pg';
import { expect, test } from 'vitest';
import { useDatabases } from './support/database.js';
import { eachOf, targetNamed, targets } from './support/targets.js';

const start = useDatabases();

const TYPES = `DROP TYPE IF EXISTS pair, delay, minutes; CREATE TYPE pair AS (x integer, y text);
  CREATE DOMAIN minutes AS interval minute; CREATE DOMAIN delay AS minutes`;

test.for([
  ['a nested comment', 'text', "title /* a /* b */ , */ || 'x'", 'Ax'],
  ['a row constructor', 'pair', "ROW(1, 'a')", '(1,a)'],
  ['a row constructor without its keyword', 'pair', "((1, 'a'))", '(1,a)'],
  ['a row constructor that starts with a subquery', 'pair', "((SELECT 1), 'a')", '(1,a)'],
  ['an interval whose unit comes from a nested domain', 'delay', "'5'", '00:05:00'],
  ['an interval whose unit comes from the column', 'interval minute', "'5'", '00:05:00'],
])('on PostgreSQL, an update that assigns %s stores what it would without Rail', async ([, type, sql, stored]) => {
  const { db, rows, events } = await start(targetNamed('sequelize on postgres'));
  await rows(
    `${TYPES}; ALTER TABLE orders ALTER notes TYPE ${type} USING NULL; INSERT INTO orders (title) VALUES ('A')`,
  );
  await db.orm.models.Order.update({ notes: db.orm.literal(sql) }, { where: { id: 1 }, returning: true });
  expect(await rows('SELECT notes::text FROM orders')).toEqual([{ notes: stored }]);
  expect(events).toHaveLength(1);
});

test('on PostgreSQL, a write that returns the rows of a very wide table stays within the limit on columns', async () => {
  const { db, heard } = await start(targetNamed('sequelize on postgres'));
  const columns = Object.fromEntries(Array.from({ length: 900 }, (_, index) => [`c${index}`, 'smallint']));
  const Wide = await db.orm.define('Wide', columns, { timestamps: false }).sync({ force: true });
  await Wide.create({ c0: 1 });
  const [, [updated]] = await Wide.update({ c0: 2 }, { where: { id: 1 }, returning: true });
  expect(updated.c0).toBe(2);
  expect(heard()).toEqual(['wide.created 1', 'wide.bulk update']);
});

test.for([
  ['nothing special', '', 'visit.created A'],
  [
    'a rule',
    'CREATE RULE moved AS ON INSERT TO stored DO INSTEAD INSERT INTO visits_old VALUES (NEW.*)',
    'visit.bulk create',
  ],
  [
    'a policy that hides the row',
    'ALTER TABLE stored ENABLE ROW LEVEL SECURITY; CREATE POLICY adds ON stored FOR INSERT WITH CHECK (true)',
    'visit.bulk create',
  ],
])('on PostgreSQL, an insert through two views succeeds if their table has %s', async ([, setUp, expected]) => {
  const { db, rows, heard } = await start(targetNamed('typeorm on postgres'));
  await rows(`DROP ROLE IF EXISTS viewer; CREATE ROLE viewer; ALTER TABLE visits RENAME TO visits_old;
    CREATE TABLE stored (LIKE visits_old); GRANT ALL ON stored TO viewer; ${setUp};
    CREATE VIEW middle AS TABLE stored; ALTER VIEW middle OWNER TO viewer; CREATE VIEW visits AS TABLE middle`);
  await db.orm.manager.insert('Visit', { id: 1, title: 'A' });
  expect(await rows('TABLE stored UNION ALL TABLE visits_old')).toEqual([{ id: 1, title: 'A' }]);
  expect(heard()).toEqual([expected]);
});

test('on PostgreSQL, a write through a view does not evaluate its computed columns', async () => {
  const { db, rows, events } = await start(targetNamed('sequelize on postgres'));
  await rows(`CREATE TABLE shares (id integer PRIMARY KEY, parts integer); INSERT INTO shares VALUES (1, 2);
    CREATE VIEW share_sizes AS SELECT *, 100 / parts AS size FROM shares`);
  const columns = { parts: 'integer', size: 'integer' };
  const Share = db.orm.define('Share', columns, { tableName: 'share_sizes', timestamps: false });
  await (await Share.findByPk(1)).update({ parts: 0 });
  expect(await rows('TABLE shares')).toEqual([{ id: 1, parts: 0 }]);
  expect(events.map(({ record }) => record)).toStrictEqual([{ id: 1, parts: 0 }]);
});

test('on PostgreSQL, a type parser that throws does not fail a write', async () => {
  const parseInteger = (text) => {
    if (text === '13') throw new Error('This value is refused');
    return Number(text);
  };
  const getTypeParser = (type) => (type === pg.types.builtins.INT4 ? parseInteger : pg.types.getTypeParser(type));
  const extra = { types: { getTypeParser } };
  const { db, rows, titles, events, heard } = await start(targetNamed('typeorm on postgres'), {}, {}, { extra });
  await rows("INSERT INTO orders (id, title) VALUES (1, 'A'), (13, 'B')");
  await db.orm.manager.update('Order', 1, { total: 13 });
  expect(events[0].record).not.toHaveProperty('total');
  await db.orm.manager.update('Order', 13, { title: 'C' });
  expect(await titles()).toEqual(['A', 'C']);
  expect(heard()).toEqual(['order.updated A', 'order.bulk update']);
});

test('on PostgreSQL, a value with millions of quotes does not fail a write', async () => {
  const { db, rows, events } = await start(targetNamed('sequelize on postgres'));
  const count = 6_000_000;
  const Page = await db.orm
    .define('Page', { body: 'text' }, { tableName: 'pages', timestamps: false })
    .sync({ force: true });
  await rows(`INSERT INTO pages (body) VALUES (repeat('"', ${count}))`);
  const update = (body) => Page.update({ body }, { where: { id: 1 }, returning: true });
  await update('short');
  expect(events[0].previous.body.length).toBe(count);
  await update(db.orm.literal(`'${"''".repeat(count)}'`));
  expect(await rows('SELECT length(body) FROM pages')).toEqual([{ length: count }]);
  expect(events).toHaveLength(2);
});

test('on PostgreSQL, findOrCreate emits nothing if a trigger skips the insert', async () => {
  const { db, rows, heard } = await start(targetNamed('sequelize on postgres'));
  await rows(`CREATE OR REPLACE FUNCTION skip_row() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
    CREATE TRIGGER skips BEFORE INSERT ON orders FOR EACH ROW EXECUTE FUNCTION skip_row()`);
  // Sequelize takes the row of NULLs for a duplicate, but commits its transaction all the same.
  await expect(db.orm.models.Order.findOrCreate({ where: { title: 'A' } })).rejects.toThrow('Validation');
  expect(heard()).toEqual([]);
});

const typeormOnPostgres = eachOf(targets.filter(({ orm, family }) => orm === 'typeorm' && family === 'postgres'));

test.for(typeormOnPostgres)('%s: a parameter keeps the type that the condition gives it', async ([, target]) => {
  const { db, rows, titles, heard } = await start(target);
  await rows("INSERT INTO orders (title, total) VALUES ('A', 7)");
  const builder = db.orm.createQueryBuilder().update('Order');
  await builder
    .set({ title: () => ':total' })
    .whereEntity({ id: 1 })
    .andWhere('total = :total', { total: 7 })
    .execute();
  expect(await titles()).toEqual(['7']);
  expect(heard()).toEqual(['order.updated 7']);
});

test.for(typeormOnPostgres)('%s: a write in a common table expression gives bulk', async ([, target]) => {
  const { db, heard } = await start(target, { models: ['Order', 'Post'] });
  const builder = (manager = db.orm) => manager.createQueryBuilder();
  const withPost = (manager) =>
    builder(manager).addCommonTableExpression(builder().insert().into('Post').values({ title: 'P' }), 'added');

  await withPost().select('1').from('Order', 'o').getRawMany();
  expect(heard()).toEqual(['post.bulk create']);
  await withPost().insert().into('Order').values({ title: 'A' }).execute();
  expect(heard()).toEqual(['order.created A', 'post.bulk create']);
  await withPost().delete().from('Visit').execute();
  expect(heard()).toEqual(['post.bulk create']);

  const undone = db.transaction(async (tx) => {
    await withPost(tx).select('1').from('Order', 'o').getRawMany();
    throw new Error('undo');
  });
  await expect(undone).rejects.toThrow('undo');
  await builder()
    .addCommonTableExpression(builder().select('1').from('Post', 'p'), 'posts_read')
    .select('1')
    .from('Order', 'o')
    .getRawMany();
  expect(heard()).toEqual([]);
});

test.for(eachOf(targets.filter(({ family }) => family === 'mysql')))(
  "%s: one module does not take another's EXPLAIN for the write",
  async ([, target]) => {
    const { db, rail, rows, heard } = await start(target);
    rail.attach(db.records({ name: 'second' }));
    await rows("INSERT INTO orders (title) VALUES ('A'), ('B')");
    await db.updateEach('Order', [1, 2], { total: 1 });
    expect(heard().sort()).toEqual(['A', 'A', 'B', 'B'].map((title) => `order.updated ${title}`));
  },
);
