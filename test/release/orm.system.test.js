/** On PostgreSQL, where both releases were correct, the ORM adapters emit the same events as they did. */
import { expect, onTestFinished, test } from 'vitest';
import { useDatabases } from '../orm/support/database.js';
import { giveUp, ignore } from '../orm/support/flow.js';
import { eachOf, targetNamed } from '../orm/support/targets.js';
import { RELEASES } from './released.js';

const start = useDatabases();

async function play(db) {
  const order = await db.create('Order', { title: 'A', price: 5, details: { tags: ['a'] }, notes: 'hidden' });
  await db.update('Order', order, { total: db.expression('total + 2') });
  await db.transaction(async (tx) => {
    await db.insertMany('Order', [{ title: 'B' }, { title: 'C' }], tx);
    await ignore(db.transaction((inner) => db.create('Order', { title: 'D' }, inner).then(giveUp), tx));
    await db.upsert('Order', { title: 'B', total: 1 }, tx);
  });
  await db.insertOrIgnore('Order', [{ title: 'B' }, { title: 'E' }]);
  await db.increment('Order', { id: 2 }, 'total');
  await db.updateEach('Order', [3], { total: 3 });
  await db.updateReturning('Order', { title: 'E' }, { total: 4 });
  await db.updateWhere('Order', { title: 'E' }, { total: 5 });
  await db.deleteEach('Order', [3]);
  await db.remove('Order', order);
  const post = await db.create('Post', { title: 'F' });
  await db.softRemove('Post', post);
  await db.restore('Post', post);
  await db.remove('Seat', await db.create('Seat', { hall: 'a', place: 1 }));
  await db.truncate('Seat');
}

async function heardOn(rail, records, db) {
  const heard = [];
  const withoutTimes = (data) => JSON.stringify(data).replace(/\d{4}-[\d-]+T[\d:.]+Z/g, 'time');
  for (const pattern of ['db.**', 'rail.db.**']) {
    rail.on(pattern, (data, { event, origin }) => void heard.push(`${origin} ${event} ${withoutTimes(data)}`));
  }
  rail.attach(records);
  await play(db);
  return heard;
}

const TARGETS = eachOf(['sequelize on postgres', 'typeorm on postgres'].map(targetNamed));

test.for(RELEASES.flatMap(({ commit, load }) => TARGETS.map(([name, target]) => [name, commit, target, load])))(
  '%s emits what release %s did',
  async ([, , target, load]) => {
    const options = { hide: { order: ['apiKey'] } };
    const old = await start(target, null);
    const oldRail = new (load('rail-bus').Rail)();
    onTestFinished(() => oldRail.close());
    const oldRecords = load(`rail-bus/orm/${target.orm}`)[`${target.orm}Records`](old.db.orm, options);
    const expected = await heardOn(oldRail, oldRecords, old.db);
    await oldRail.close();

    const { db, rail } = await start(target, null);
    expect(expected.length).toBeGreaterThan(25);
    expect(await heardOn(rail, db.records(options), db)).toEqual(expected);
  },
);
