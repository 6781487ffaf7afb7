/** How the adapters get `previous`, when they give it up, and the option that turns it off. */
import { describe, expect, test } from 'vitest';
import { useDatabases } from './support/database.js';
import { gate } from './support/flow.js';
import { eachOf, targets } from './support/targets.js';

const start = useDatabases();

const on = (wanted) => eachOf(targets.filter(({ family }) => family === wanted));

describe.for(eachOf(targets))('%s with previous: false', ([, target]) => {
  test('row events have no previous, and the module says so', async () => {
    const { db, events } = await start(target, { previous: false });
    const post = await db.create('Post', { title: 'A' });
    await db.update('Post', post, { title: 'B' });
    await db.transaction((tx) => db.softRemove('Post', post, tx));
    await db.restore('Post', post);
    await db.remove('Post', post);
    expect(events).toMatchObject([
      { event: 'db.post.created' },
      { event: 'db.post.updated', record: { id: 1, title: 'B' } },
      { event: 'db.post.deleted', soft: true, record: { title: 'B', deletedAt: expect.any(Date) } },
      { event: 'db.post.restored' },
      { event: 'db.post.deleted', record: target.returns ? { id: 1, title: 'B' } : { id: 1 } },
    ]);
    expect(events.flatMap(({ previous, changed }) => previous ?? changed ?? [])).toEqual([]);
    expect(db.records({ previous: false }).capabilities.previous).toBe(false);
    expect(() => db.records({ previous: 'no' })).toThrow("'previous' must be true or false");
  });

  test('nothing is read, locked or begun before a write, even for a listener, which can still patch and veto', async () => {
    const { db, rail, rows } = await start(target, { previous: false });
    const order = await db.create('Order', { title: 'A' });
    const seen = [];
    rail.on('rail.db.order.updating', ({ id, previous }) => (seen.push({ id, previous }), { patch: { total: 5 } }));
    rail.on('rail.db.order.deleting', () => Promise.reject(new Error('kept')));
    await db.update('Order', order, { title: 'B' });
    await expect(db.remove('Order', order)).rejects.toMatchObject({ code: 'WRITE_VETOED' });
    expect([seen, await rows('SELECT total FROM orders')]).toEqual([[{ id: 1, previous: null }], [{ total: 5 }]]);

    const statements = [];
    db.onStatement((sql) => void statements.push(sql));
    await db.updateFirst('Order', order, { title: 'C' });
    expect(statements[0]).toMatch(/UPDATE .orders/);
    expect(statements.slice(1).join()).not.toMatch(/FOR UPDATE|SHARE MODE|COMMIT/);
  });
});

describe.for(on('postgres'))('%s', ([, target]) => {
  test('previous is read exactly as record is, whatever characters the row holds', async () => {
    const { db, events } = await start(target);
    await db.create('Order', { title: 'start' });
    for (const title of ['', '"', '\\', '(a,b)', ' x ', "' WHERE RETURNING; --", '""\\\\"', 'é\n😀', null, 'end']) {
      await db.updateEach('Order', [1], { title, details: { [title]: [title, null] }, price: 1.5 });
    }
    expect(events.slice(1).map(({ previous }) => previous)).toEqual(events.slice(0, -1).map(({ record }) => record));
    expect(events).toHaveLength(11);
  });

  test('an assignment to a column of any type keeps its meaning', async () => {
    const { db, rows, events } = await start(target);
    const changes = [
      ['uuid', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'],
      ['mood', 'glad'],
      ['code', 'ab'],
      ['char(3)', 'ab '],
      ['int8', '7'],
    ];
    await rows(`CREATE TYPE mood AS ENUM ('glad'); CREATE DOMAIN code AS varchar(2); INSERT INTO posts DEFAULT VALUES`);
    for (const [type, title] of changes) {
      await rows(`ALTER TABLE posts ALTER title TYPE ${type} USING NULL`);
      await db.updateEach('Post', [1], { title });
    }
    expect(events).toMatchObject(changes.map(([, title]) => ({ record: { title }, previous: { title: null } })));
  });

  test('writers that queue to update one unique column each get the preceding value as previous, in order', async () => {
    const { db, events, heard } = await start(target);
    await db.create('Order', { title: 'start' }).then(heard);
    await Promise.all([...'ABCDEFGH'].map((title) => db.updateEach('Order', [1], { title })));
    const titles = events.map(({ record }) => record.title);
    expect(events.map(({ previous }) => previous.title)).toEqual(['start', ...titles.slice(0, 7)]);
  });

  test('with previous: false, a write that waited for a transaction gives no needless bulk', async () => {
    const { db, rows, heard } = await start(target, { previous: false });
    await db.create('Order', { title: 'A' }).then(heard);
    const [wrote, go] = [gate(), gate()];
    const first = db.transaction((tx) =>
      db.updateEach('Order', [1], { title: 'B' }, tx).then(() => (wrote.open(), go)),
    );
    await wrote;
    // An advisory lock holds the second write until the first has been emitted.
    await rows('SELECT pg_advisory_lock(1)');
    const slowTitle = db.expression("CASE WHEN title = 'B' THEN pg_advisory_xact_lock(1)::text || 'C' END");
    const second = db.updateReturning('Order', { id: 1 }, { title: slowTitle });
    await expect.poll(() => rows('SELECT 1 FROM pg_locks WHERE NOT granted'), { timeout: 30_000 }).toHaveLength(1);
    go.open();
    await first.then(() => rows('SELECT pg_advisory_unlock(1)')).then(() => second);
    expect(heard()).toEqual(['order.updated B', 'order.updated C']);
  });

  async function startAsRole(grants) {
    const started = await start(target, {}, {}, target.oneConnection);
    await started.rows(`DROP ROLE IF EXISTS clerk; CREATE ROLE clerk; GRANT USAGE ON SCHEMA public TO clerk;
      ${grants}; INSERT INTO orders (title) VALUES ('A')`);
    await started.db.sql('SET ROLE clerk');
    return started;
  }

  test.for([false, true])('a privilege that is revoked later fails no write (in a transaction: %s)', async (inside) => {
    const { db, rows, events } = await startAsRole('GRANT ALL ON orders TO clerk');
    const order = await db.load('Order', { id: 1 });
    const write = (title) =>
      inside
        ? db.transaction((tx) => db.updateFirst('Order', order, { title }, tx))
        : db.updateFirst('Order', order, { title });
    await write('B');
    await rows('REVOKE SELECT ON orders FROM clerk; GRANT SELECT (id, title) ON orders TO clerk');
    await write('C');
    expect(events[1]).toMatchObject({ changed: ['title'] });
    expect(events[1].record).toEqual({ id: 1, title: 'C' });
  });

  test('an update without a condition still reaches the rows that a SELECT policy hides', async () => {
    const { db, rows, heard } =
      await startAsRole(`GRANT ALL ON orders TO clerk; ALTER TABLE orders ENABLE ROW LEVEL SECURITY;
      CREATE POLICY reads ON orders FOR SELECT USING (false); CREATE POLICY writes ON orders FOR UPDATE USING (true)`);
    await (target.orm === 'sequelize'
      ? db.orm.models.Order.update({ total: 7 }, { where: {}, individualHooks: true })
      : db.orm.createQueryBuilder().update('Order').set({ total: 7 }).returning('1').execute());
    expect([await rows('SELECT total FROM orders'), heard()]).toEqual([[{ total: 7 }], ['order.bulk update']]);
  });

  test('a table with a rule that forbids RETURNING is still written, and gives bulk', async () => {
    const { db, rows, heard, titles } = await start(target);
    await rows(`INSERT INTO orders (title) VALUES ('A');
      CREATE RULE frozen AS ON UPDATE TO orders WHERE OLD.total < 0 DO INSTEAD NOTHING`);
    await db.updateEach('Order', [1], { title: 'B' });
    expect([await titles(), heard()]).toEqual([['B'], ['order.bulk update']]);
  });
});

describe.for(on('mysql'))('%s', ([, target]) => {
  test('an update of an indexed column in several rows gives each row without previous', async () => {
    const { db, rows, events, heard } = await start(target);
    await rows('CREATE INDEX totals ON orders (title, total)');
    await db.insertMany('Order', [{ title: 'A' }, { title: 'B' }]).then(heard);
    await db.updateEach('Order', [1, 2], { total: 5 });
    expect(events).toMatchObject([1, 2].map((id) => ({ id, record: { total: 5 }, previous: null })));
  });
});

test.for(eachOf(targets))('%s: a column that the model has and the table lacks fails no write', async ([, target]) => {
  const { db, rows, heard, titles } = await start(target);
  const order = await db.create('Order', { title: 'A' });
  heard();
  await rows('ALTER TABLE orders DROP COLUMN price');
  await db.updateFirst('Order', order, { title: 'B' });
  expect([await titles(), heard()]).toEqual([['B'], [target.returns ? 'order.updated B' : expect.any(String)]]);
});
