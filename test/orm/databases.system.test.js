/** What each database does to a transaction, or to a row, without being asked. */
import { describe, expect, test } from 'vitest';
import { useDatabases } from './support/database.js';
import { gate, giveUp, ignore } from './support/flow.js';
import { eachOf, sequelizeOnMysql, targetNamed, targets } from './support/targets.js';

const start = useDatabases();

const created = (titles) => titles.map((title) => `order.created ${title}`);

const onMysql = [...targets.filter(({ family }) => family === 'mysql'), sequelizeOnMysql];

describe.for(eachOf(onMysql))('%s', ([, target]) => {
  test('after a deadlock that is caught inside the transaction, only stored writes are emitted', async () => {
    const { db, rows, heard, titles } = await start(target);
    await db.insertMany('Post', [{ title: 'first' }, { title: 'second' }]).then(heard);
    // The transaction that has written less is the one that the server undoes.
    await rows('BEGIN; INSERT INTO visits SELECT seq, NULL FROM seq_1_to_50; UPDATE posts SET title = 2 WHERE id = 2');
    let failure;
    await ignore(
      db.transaction(async (tx) => {
        await db.create('Order', { title: 'undone' }, tx);
        await db.updateEach('Post', [1], { title: 'undone' }, tx);
        const rival = rows('UPDATE posts SET title = 1 WHERE id = 1; ROLLBACK');
        failure = await db.updateEach('Post', [2], { title: 'undone' }, tx).catch((error) => error);
        await rival;
        await db.create('Order', { title: 'after' }, tx);
      }),
    );
    expect(failure.message).toMatch(/deadlock/i);
    expect(await titles()).not.toContain('undone');
    expect(heard()).toEqual(created(await titles()));
  });

  test.for([
    ['a truncate', (db, tx) => db.truncate('Seat', tx), ['seat.bulk truncate']],
    ['a raw TRUNCATE', (db, tx) => db.sql('TRUNCATE seats', tx), []],
    ['DDL that fails', (db, tx) => ignore(db.sql('DROP TABLE absent', tx)), []],
  ])('%s commits, so writes around it are emitted though a rollback follows', async ([, commits, own]) => {
    const { db, heard, titles } = await start(target);
    await ignore(
      db.transaction(async (tx) => {
        await db.create('Order', { title: 'A' }, tx);
        await commits(db, tx);
        await db.insertMany('Order', [{ title: 'B' }], tx);
        await giveUp();
      }),
    );
    expect(await titles()).toEqual(['A', 'B']);
    expect(heard()).toEqual(['order.created A', ...own, 'order.created B']);
  });

  test("a row that another has changed since the transaction's first read arrives as it is stored", async () => {
    const { db, rows, events, heard } = await start(target);
    await db.create('Order', { title: 'new' }).then(heard);
    await db.transaction(async (tx) => {
      const order = await db.load('Order', { id: 1 }, tx);
      await rows("UPDATE orders SET title = 'paid'");
      await db.update('Order', order, { total: 5 }, tx);
    });
    expect(events).toMatchObject([
      { record: { title: 'paid', total: 5 }, previous: { title: 'paid' }, changed: ['total'] },
    ]);
  });

  test('a rollback that cannot undo the writes to a MyISAM table gives bulk', async () => {
    const { db, rows, heard, titles } = await start(target);
    await rows('ALTER TABLE orders ENGINE = MyISAM');
    await ignore(db.transaction((tx) => db.create('Order', { title: 'A' }, tx).then(giveUp)));
    expect([await titles(), heard()]).toEqual([['A'], ['order.bulk create']]);
  });

  test('a prepared statement that ends the transaction gives bulk', async () => {
    const { db, heard } = await start(target);
    const work = (tx) => db.create('Order', { title: 'A' }, tx).then(() => db.sql("EXECUTE IMMEDIATE 'COMMIT'", tx));
    await ignore(db.transaction((tx) => work(tx).then(giveUp)));
    expect(heard()).toEqual(['order.bulk create']);
  });

  test('generated ids are found where the server counts in steps, as a cluster does', async () => {
    const { db, rows, events } = await start(target);
    await db.transaction(async (tx) => {
      await db.sql('SET auto_increment_increment = 3', tx);
      await db.insertMany('Order', [{ title: 'A' }, { title: 'B' }, { title: 'C' }], tx);
    });
    expect(await rows('SELECT id FROM orders ORDER BY id')).toEqual([{ id: 1 }, { id: 4 }, { id: 7 }]);
    expect(events.map(({ id }) => id)).toEqual([1, 4, 7]);
  });

  test('with autocommit off, a write waits for the COMMIT', async () => {
    const { db, heard, titles } = await start(target, {}, {}, target.oneConnection);
    await db.sql('SET autocommit = 0');
    for (const end of ['ROLLBACK', 'COMMIT']) {
      await db.insertMany('Order', [{ title: end }]);
      expect(heard()).toEqual([]);
      await db.sql(end);
    }
    expect([await titles(), heard()]).toEqual([['COMMIT'], ['order.created COMMIT']]);
  });

  test("an update keeps the caller's table locks", async () => {
    const { db, rows, heard } = await start(target, {}, {}, target.oneConnection);
    await db.create('Order', { title: 'A' }).then(heard);
    await db.sql('LOCK TABLES orders WRITE, orders AS `Order` WRITE');
    await db.updateEach('Order', [1], { title: 'B' });
    expect(await rows("SHOW OPEN TABLES WHERE In_use > 0 AND `Table` = 'orders'")).toHaveLength(1);
    expect(heard()).toEqual(['order.updated B']);
  });
});

describe.for(eachOf(targets.filter(({ family }) => family === 'sqlite')))('%s', ([, target]) => {
  test('when concurrent saves overlap one that fails, exactly the stored ones are emitted', async () => {
    const { db, heard, titles } = await start(target);
    const save = async (_, index) => {
      for (let turn = 0; turn < index % 7; turn++) await db.load('Order', { id: 1 });
      await db.create('Order', { title: index % 10 ? `T${index}` : 'twice' });
    };
    const outcomes = await Promise.allSettled(Array.from({ length: 40 }, save));
    expect(outcomes.map(({ status }) => status)).toContain('rejected');
    expect(await titles()).not.toEqual([]);
    expect(heard()).toEqual(created(await titles()));
  });

  test('a conflict that rolls the transaction back drops its events, and later writes commit by themselves', async () => {
    const { db, heard, titles } = await start(target);
    await ignore(
      db.transaction(async (tx) => {
        await db.create('Order', { title: 'A' }, tx);
        await ignore(db.sql("INSERT OR ROLLBACK INTO orders (title) VALUES ('A')", tx));
        await db.insertMany('Order', [{ title: 'B' }], tx);
        await giveUp();
      }),
    );
    expect([await titles(), heard()]).toEqual([['B'], ['order.created B']]);
  });

  test.for([
    ['FAIL', ['A'], ['order.bulk create']],
    ['ABORT', [], []],
  ])('an insert that is stopped by %s gives bulk only if rows remain', async ([how, stored, expected]) => {
    const { db, rows, heard, titles } = await start(target);
    await db.create('Post', { title: 'earlier' }).then(heard);
    await rows(`CREATE TRIGGER no BEFORE INSERT ON orders WHEN NEW.title = 'B' BEGIN SELECT RAISE(${how}, 'no'); END`);
    await expect(db.insertMany('Order', [{ title: 'A' }, { title: 'B' }])).rejects.toThrow();
    expect([await titles(), heard()]).toEqual([stored, expected]);
  });

  test('a key that the driver rounds gives bulk, not the id or the row of another', async () => {
    const { db, rows, heard } = await start(target);
    const [even, odd] = ['9007199254740992', '9007199254740993'];
    await rows(`INSERT INTO visits VALUES (${even}, 'other')`);
    await db.insertMany('Visit', [{ id: odd, title: 'A' }]);
    await db.updateEach('Visit', [odd], { title: 'B' });
    await db.deleteEach('Visit', [odd]);
    expect(heard()).toEqual(['visit.bulk create', 'visit.bulk update', 'visit.bulk delete']);
  });

  test('an outermost savepoint is a transaction', async () => {
    const { db, heard } = await start(target);
    await db.sql('SAVEPOINT outermost');
    await db.insertMany('Order', [{ title: 'A' }]);
    expect(heard()).toEqual([]);
    await db.sql('RELEASE outermost');
    expect(heard()).toEqual(['order.created A']);
  });
});

test.for(eachOf(['sequelize on sqlite', 'typeorm-0.3 on sqlite'].map(targetNamed)))(
  "%s: the adapter's read does not stop a transaction from waiting for another's write lock",
  async ([, target]) => {
    const { db, rows, events, heard } = await start(target);
    const order = await db.create('Order', { title: 'A' });
    heard();
    await rows('BEGIN').then(() => rows('UPDATE orders SET total = 1'));
    // A read would pin the old state of the file, after which SQLite refuses the write, however often it is tried.
    let committed;
    const commitAtWrite = (sql) => void (/(DELETE FROM|UPDATE) .orders/.test(sql) && (committed ??= rows('COMMIT')));
    db.onStatement(commitAtWrite);
    await db.transaction((tx) => db.updateFirst('Order', order, { title: 'B' }, tx));
    await committed;
    expect(events).toMatchObject([{ previous: { title: 'A', total: 1 }, record: { title: 'B', total: 1 } }]);
  },
);

describe.for(eachOf(targets.filter(({ family }) => family === 'postgres')))('%s', ([, target]) => {
  test('a view with an INSTEAD OF trigger is written through, and gives bulk because it may store other values', async () => {
    const { db, rows, heard } = await start(target);
    await rows(`ALTER TABLE posts RENAME TO stored; INSERT INTO stored (title) VALUES ('A');
      CREATE VIEW posts AS SELECT DISTINCT * FROM stored;
      CREATE FUNCTION put() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN UPDATE stored SET title = lower(NEW.title) WHERE id = NEW.id; RETURN NEW; END';
      CREATE TRIGGER put INSTEAD OF UPDATE ON posts FOR EACH ROW EXECUTE FUNCTION put()`);
    await db.updateEach('Post', [1], { title: 'B' });
    expect(await rows('SELECT title FROM posts')).toEqual([{ title: 'b' }]);
    expect(heard()).toEqual(['post.bulk update']);
  });
});

describe.for(eachOf(targets.filter(({ overlaps }) => overlaps)))('%s', ([, target]) => {
  test("an update that waits for another's lock has that writer's row as previous", async () => {
    const { db, events, heard } = await start(target);
    await db.create('Order', { title: 'A' }).then(heard);
    const [wrote, go] = [gate(), gate()];
    const first = db.transaction((tx) => db.updateEach('Order', [1], { total: 1 }, tx).then(() => (wrote.open(), go)));
    await wrote;
    const second = db.updateEach('Order', [1], { total: 2 });
    await db.load('Post', { id: 1 }).then(go.open);
    await Promise.all([first, second]);
    expect(events.map(({ previous, record }) => [previous.total, record.total])).toEqual([
      [0, 1],
      [1, 2],
    ]);
  });
});
