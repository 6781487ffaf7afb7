import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { useDatabases } from './support/database.js';
import { gate, giveUp, ignore } from './support/flow.js';
import { eachOf, targets } from './support/targets.js';

const start = useDatabases();

describe.for(eachOf(targets))('%s', ([, target]) => {
  test('an insert that is rolled back emits nothing', async () => {
    const { db, heard } = await start(target);
    await expect(db.transaction((tx) => db.create('Order', { title: 'A' }, tx).then(giveUp))).rejects.toThrow(
      'give up',
    );
    await db.create('Order', { title: 'B' });
    expect(heard()).toEqual(['order.created B']);
  });

  test('the event comes after the commit, when another connection can read the row', async () => {
    const { db, rail, events, titles } = await start(target);
    let read;
    rail.on('db.order.created', () => (read = titles()));
    await db.transaction(async (tx) => {
      await db.create('Order', { title: 'A' }, tx);
      expect(events).toEqual([]);
    });
    expect(await read).toEqual(['A']);
  });

  test.for(['create', 'transaction'])('a listener may start a %s of its own at once', async (kind) => {
    const { db, rail, heard, rows } = await start(target);
    const writes = [];
    const write = (tx) => (tx ? db.insertMany('Post', [{ title: 'B' }], tx) : db.create('Post', { title: 'B' }));
    rail.on('db.order.created', () => void writes.push(kind === 'create' ? write() : db.transaction(write)));
    await db.transaction((tx) => db.create('Order', { title: 'A' }, tx));
    await Promise.all(writes);
    expect(heard()).toEqual(['order.created A', 'post.created B']);
    expect(await rows('SELECT title FROM posts')).toEqual([{ title: 'B' }]);
  });

  test('writes in a rolled-back savepoint are dropped, and the others are emitted in order after the commit', async () => {
    const { db, heard } = await start(target);
    await db.transaction(async (tx) => {
      await db.create('Order', { title: 'A' }, tx);
      await ignore(db.transaction((inner) => db.create('Order', { title: 'B' }, inner).then(giveUp), tx));
      await db.transaction((inner) => db.create('Order', { title: 'C' }, inner), tx);
      expect(heard()).toEqual([]);
    });
    expect(heard()).toEqual(['order.created A', 'order.created C']);
  });

  test('a released savepoint is dropped with the transaction around it', async () => {
    const { db, heard } = await start(target);
    const work = (tx) => db.transaction((inner) => db.create('Order', { title: 'A' }, inner), tx).then(giveUp);
    await expect(db.transaction(work)).rejects.toThrow('give up');
    expect(heard()).toEqual([]);
  });

  test('random nests of savepoints emit exactly the rows that the table ends up with', async () => {
    const { db, heard, titles } = await start(target);
    let seed = 7;
    const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
    let count = 0;
    async function work(tx, depth) {
      for (let step = 0; step < 3; step++) {
        if (depth < 3 && random() < 0.45) await ignore(db.transaction((inner) => work(inner, depth + 1), tx));
        else await db.create('Order', { title: `row ${++count}` }, tx);
      }
      if (random() < 0.35) await giveUp();
    }
    for (let round = 0; round < 15; round++) await ignore(db.transaction((tx) => work(tx, 0)));
    const stored = await titles();
    expect(stored.length).toBeGreaterThan(10);
    expect(stored.length).toBeLessThan(count);
    expect(heard()).toEqual(stored.map((title) => `order.created ${title}`));
  });

  test('savepoints in raw SQL are followed too', async () => {
    const { db, heard } = await start(target);
    await db.transaction(async (tx) => {
      await db.create('Order', { title: 'A' }, tx);
      await db.sql('savepoint Mine', tx);
      await db.create('Order', { title: 'B' }, tx);
      await db.sql(target.family === 'mysql' ? '/* undo */ ROLLBACK TO `MINE`;' : '/* undo */ ROLLBACK TO "mine";', tx);
    });
    expect(heard()).toEqual(['order.created A']);
  });

  if (target.defers) {
    test('a COMMIT that fails on a deferred constraint emits nothing', async () => {
      const { db, heard } = await start(target);
      const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
      onTestFinished(() => warn.mockRestore());
      await expect(db.transaction((tx) => db.create('Order', { title: 'A', parentId: 99 }, tx))).rejects.toThrow(
        /foreign key/i,
      );
      expect(heard()).toEqual([]);
      if (target.staysLocked) return;
      await db.transaction((tx) => db.create('Order', { title: 'B' }, tx));
      expect(heard()).toEqual(['order.created B']);
    });
  }

  if (target.family === 'postgres') {
    test('a swallowed SQL error, which turns the COMMIT into a rollback, emits nothing', async () => {
      const { db, heard, titles } = await start(target);
      await db.transaction(async (tx) => {
        await db.create('Order', { title: 'A' }, tx);
        await ignore(db.sql('SELECT 1 / 0', tx));
      });
      expect(await titles()).toEqual([]);
      expect(heard()).toEqual([]);
    });
  }

  test('an SQL error that a savepoint contains does not drop the events outside that savepoint', async () => {
    const { db, heard } = await start(target);
    await db.transaction(async (tx) => {
      await db.create('Order', { title: 'A' }, tx);
      await ignore(db.transaction((inner) => db.create('Order', { title: 'A' }, inner), tx));
    });
    expect(heard()).toEqual(['order.created A']);
  });

  if (target.overlaps) {
    test('interleaved transactions each commit or roll back their own events, and delay no other write', async () => {
      const { db, heard } = await start(target);
      const run = (title) => {
        const [wrote, go] = [gate(), gate()];
        const done = db.transaction(async (tx) => {
          await db.create('Order', { title }, tx).then(wrote.open);
          if (!(await go)) await giveUp();
        });
        return { wrote, end: (commit) => (go.open(commit), ignore(done)) };
      };
      const [first, second, third] = ['A', 'B', 'C'].map(run);
      await Promise.all([first.wrote, second.wrote, third.wrote]);
      await db.create('Order', { title: 'D' });
      await third.end(true);
      expect(heard()).toEqual(['order.created D', 'order.created C']);
      await second.end(false);
      await first.end(true);
      expect(heard()).toEqual(['order.created A']);
    });
  }

  if (target.family !== 'mysql') {
    test('bulk events wait for the commit too', async () => {
      const { db, heard } = await start(target);
      await db.create('Seat', { hall: 'a', place: 1 }).then(heard);
      const work = (tx) =>
        db.updateWhere('Seat', { hall: 'a' }, { holder: 'x' }, tx).then(() => db.truncate('Seat', tx));
      await ignore(db.transaction((tx) => work(tx).then(giveUp)));
      expect(heard()).toEqual([]);
      await db.transaction(work);
      expect(heard()).toEqual(['seat.bulk update', 'seat.bulk truncate']);
    });
  }

  test('an event holds the row as it was written, whatever happens to the object before the commit', async () => {
    const { db, events } = await start(target);
    await db.transaction(async (tx) => {
      const order = await db.create('Order', { details: { tags: ['a'] } }, tx);
      order.details.tags.push('b');
    });
    expect(events[0].record.details).toEqual({ tags: ['a'] });
  });

  test('a transaction over the limit ends in one bulk event', async () => {
    const { db, heard } = await start(target, { limit: 2 });
    await db.transaction((tx) =>
      db.insertMany(
        'Order',
        [...'ABCDE'].map((title) => ({ title })),
        tx,
      ),
    );
    expect(heard()).toEqual(['order.created A', 'order.created B', 'order.bulk create']);
  });

  test.for([true, false])(
    'an adapter that is attached inside a transaction still waits for its end (commit: %s)',
    async (commit) => {
      const { db, rail, heard } = await start(target, null);
      await ignore(
        db.transaction(async (tx) => {
          rail.attach(db.records());
          await db.create('Order', { title: 'A' }, tx);
          if (!commit) await giveUp();
        }),
      );
      expect(heard()).toEqual(commit ? ['order.created A'] : []);
    },
  );

  test('an adapter that is detached inside a transaction emits nothing, and the write succeeds', async () => {
    const { db, rail, heard, titles } = await start(target, { name: 'shop' });
    await db.transaction((tx) => db.create('Order', { title: 'A' }, tx).then(() => rail.detach('shop')));
    expect([heard(), await titles()]).toEqual([[], ['A']]);
  });
});
