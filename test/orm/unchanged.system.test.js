/** The adapter's own reads and locks do not change what the application's statements do. */
import { describe, expect, test } from 'vitest';
import { useDatabases } from './support/database.js';
import { gate } from './support/flow.js';
import { eachOf, sequelizeOnMysql, targetNamed, targets } from './support/targets.js';

const start = useDatabases();

const on = (wanted) => targets.filter(({ family }) => family === wanted);

describe.for(eachOf([...on('mysql'), sequelizeOnMysql]))('%s', ([, target]) => {
  const insert = (db, model, rows, tx) =>
    target.orm === 'sequelize'
      ? db.insertMany(model, rows, tx)
      : tx.createQueryBuilder().insert().into(model).values(rows).updateEntity(false).execute();
  const KEYS = [
    ['generated', 'Post', (title) => ({ title })],
    ['given', 'Visit', (title) => ({ id: title.charCodeAt(0), title })],
  ];

  test.for(KEYS)("an insert with %s keys does not start the transaction's snapshot", async ([, model, rowOf]) => {
    const { db, rows, heard } = await start(target);
    await db.transaction(async (tx) => {
      await insert(db, model, ['A', 'B'].map(rowOf), tx);
      await rows("INSERT INTO orders (title) VALUES ('meanwhile')");
      expect(await db.load('Order', { id: 1 }, tx)).toMatchObject({ title: 'meanwhile' });
    });
    expect(heard()).toEqual(['A', 'B'].map((title) => `${model.toLowerCase()}.created ${title}`));
  });

  test.for(KEYS)('an insert with %s keys locks no row or gap but its own', async ([, model, rowOf]) => {
    const { db, rows } = await start(target);
    const table = `${model.toLowerCase()}s`;
    await rows(`SET innodb_lock_wait_timeout = 0; INSERT INTO ${table} (id) VALUES (1)`);
    await db.transaction(async (tx) => {
      await insert(db, model, [...'ABCDEFGH'].map(rowOf), tx);
      await rows(`UPDATE ${table} SET title = 'free' WHERE id = 1; INSERT INTO ${table} (id) VALUES (999)`);
    });
    await rows('SET innodb_lock_wait_timeout = DEFAULT');
    expect(await rows(`SELECT id FROM ${table}`)).toHaveLength(10);
  });

  test('an insert with composite keys, and a number for a text column, locks only its own rows', async () => {
    const { db, rows, events } = await start(target);
    await rows("SET innodb_lock_wait_timeout = 0; INSERT INTO seats VALUES ('other', 1, NULL)");
    await db.transaction(async (tx) => {
      await insert(
        db,
        'Seat',
        [1, 3].map((place) => ({ hall: 7, place })),
        tx,
      );
      await rows(
        "UPDATE seats SET holder = 'free' WHERE hall = 'other' AND place = 1; INSERT INTO seats VALUES ('7', 2, NULL)",
      );
    });
    await rows('SET innodb_lock_wait_timeout = DEFAULT');
    expect(events.map(({ id }) => id)).toEqual([1, 3].map((place) => ({ hall: '7', place })));
  });

  test('rows are found again in a table without a primary index, and beyond one read', async () => {
    const { db, rows, events } = await start(target);
    await rows('ALTER TABLE visits DROP PRIMARY KEY');
    const many = Array.from({ length: 501 }, (_, index) => ({ title: String(index + 1) }));
    await db.transaction(async (tx) => {
      await insert(db, 'Post', many, tx);
      await insert(db, 'Visit', [{ id: 502, title: '502' }], tx);
      await db.updateEach('Visit', [502], { title: '503' }, tx);
    });
    expect(events.map(({ record }) => record.title)).toEqual([...many.map(({ title }) => title), '502', '503']);
  });
});

test("on SQLite, a Sequelize transaction that waits for the write lock does not hold up its owner's commit", async () => {
  const { db, rows, heard, titles } = await start(targetNamed('sequelize on sqlite'));
  await rows('PRAGMA journal_mode = DELETE');
  const first = await db.create('Order', { title: 'A' });
  const second = await db.create('Order', { title: 'B' });
  heard();
  const [wrote, waiting] = [gate(), gate()];
  const owner = db.transaction((tx) =>
    db.update('Order', first, { title: 'C' }, tx).then(() => (wrote.open(), waiting)),
  );
  await wrote;
  // The second time, it has been refused once.
  let attempts = 0;
  db.onStatement((sql) => void (/DELETE FROM|UPDATE/.test(sql) && ++attempts === 2 && waiting.open()));
  await Promise.all([owner, db.transaction((tx) => db.update('Order', second, { title: 'D' }, tx))]);
  expect(await titles()).toEqual(['C', 'D']);
  expect(heard()).toEqual(['order.updated C', 'order.updated D']);
});

describe.for(eachOf(on('postgres')))('%s', ([, target]) => {
  const POLICIES = `GRANT ALL ON seats TO writer; ALTER TABLE seats ENABLE ROW LEVEL SECURITY;
    CREATE POLICY reads ON seats FOR SELECT USING (hall = 'mine'); CREATE POLICY writes ON seats FOR INSERT WITH CHECK`;

  test.for([
    ['only insert', 'GRANT INSERT ON seats TO writer', 'theirs', 'seat.bulk'],
    ['insert rows that it may not see', `${POLICIES} (true)`, 'theirs', 'seat.bulk'],
    ['insert the rows that it may see', `${POLICIES} (hall = 'mine')`, 'mine', 'seat.created'],
  ])('a role that may %s still can', async ([, grants, hall, expected]) => {
    const { db, rows, events } = await start(target);
    await rows(`DROP ROLE IF EXISTS writer; CREATE ROLE writer; GRANT USAGE ON SCHEMA public TO writer; ${grants}`);
    const insert = (place, transaction) =>
      target.orm === 'sequelize'
        ? db.orm.models.Seat.create({ hall, place }, { returning: false, transaction }).then(() =>
            db.orm.models.Seat.bulkCreate([{ hall, place: -place }], { returning: false, transaction }),
          )
        : db.insertMany(
            'Seat',
            [place, -place].map((each) => ({ hall, place: each })),
            transaction,
          );
    const taken = () => [...new Set(events.splice(0).map(({ event }) => event.slice(3)))];

    await insert(1);
    expect(taken()).toEqual(['seat.created']);
    await db.transaction((tx) => db.sql('SET LOCAL ROLE writer', tx).then(() => insert(2, tx)));
    expect(taken()).toEqual([expected]);
    expect(await rows('SELECT * FROM seats')).toHaveLength(4);
  });
});
