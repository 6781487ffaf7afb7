/** Writes whose SQL the adapter has to read, extend or explain, and must not misunderstand. */
import { expect, test } from 'vitest';
import { useDatabases } from './support/database.js';
import { eachOf, targetNamed, targets } from './support/targets.js';

const start = useDatabases();

const PAIR = 'DROP TYPE IF EXISTS pair; CREATE TYPE pair AS (x integer, y text)';

test.for([
  ['a nested comment', 'text', "title /* a /* b */ , */ || 'x'", 'Ax'],
  ['a row constructor', 'pair', "ROW(1, 'a')", '(1,a)'],
  ['a row constructor without its keyword', 'pair', "((1, 'a'))", '(1,a)'],
  ['an interval whose unit comes from the column', 'interval minute', "'5'", '00:05:00'],
])('on PostgreSQL, an update that assigns %s stores what it would without Rail', async ([, type, sql, stored]) => {
  const { db, rows, events } = await start(targetNamed('sequelize on postgres'));
  await rows(
    `${PAIR}; ALTER TABLE orders ALTER notes TYPE ${type} USING NULL; INSERT INTO orders (title) VALUES ('A')`,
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
