import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import { useDatabases } from './support/database.js';
import { eachOf, targets } from './support/targets.js';
import { failureOf } from './support/listen.js';

const start = useDatabases();

const ORDER = { id: 1, title: 'A', total: 0, price: null, details: null, parentId: null, apiKey: null };

describe.for(eachOf(targets))('%s', ([, target]) => {
  describe('one row', () => {
    test('create, update and delete have one shape, with values as the database stored them', async () => {
      const { db, events } = await start(target);
      const order = await db.create('Order', { title: 'A', price: 5 });
      await db.update('Order', order, { price: target.family === 'sqlite' ? '7.13' : 7.129, total: 2 });
      await db.remove('Order', order);
      const [created, updated] = [
        { ...ORDER, price: target.money(5) },
        { ...ORDER, price: target.money(7.13), total: 2 },
      ];
      const common = { model: 'order', id: 1, previous: null, changed: null };
      expect(events).toStrictEqual([
        { ...common, event: 'db.order.created', record: created },
        { ...common, event: 'db.order.updated', record: updated, previous: created, changed: ['total', 'price'] },
        { ...common, event: 'db.order.deleted', record: updated },
      ]);
    });

    test('previous is what the table held, not what a stale object remembers', async () => {
      const { db, events, rows } = await start(target);
      const order = await db.create('Order', { title: 'A' });
      await rows('UPDATE orders SET total = 9');
      await db.update('Order', order, { total: 3 });
      expect(events[1]).toMatchObject({ previous: { total: 9 }, record: { total: 3 }, changed: ['total'] });
    });

    test('an SQL expression arrives as its result', async () => {
      const { db, events } = await start(target);
      await db.update('Order', await db.create('Order', { total: 4 }), { total: db.expression('total * 2') });
      expect(events[1]).toMatchObject({ previous: { total: 4 }, record: { total: 8 } });
    });

    test('changed lists what differs in the table, whatever form the values were given in', async () => {
      const { db, events } = await start(target);
      const order = await db.create('Order', { price: 1.5 });
      await db.update('Order', order, { price: '1.500', total: db.expression('total + 1') });
      expect(events[1].changed).toEqual(['total']);
    });

    test('a save without changes, a failed insert and writes to a row that is gone emit nothing', async () => {
      const { db, heard, rows } = await start(target);
      await db.create('Order', { title: 'A' });
      const order = await db.load('Order', { id: 1 });
      await db.update('Order', order, { title: 'A' });
      await expect(db.create('Order', { title: 'A' })).rejects.toThrow();
      await rows('DELETE FROM orders');
      await db.updateWhere('Order', { id: 1 }, { total: 1 });
      await db.remove('Order', order);
      expect(heard()).toEqual(['order.created A']);
    });

    test('a soft delete emits deleted with soft: true, and a restore emits restored', async () => {
      const { db, events } = await start(target);
      const post = await db.create('Post', { title: 'A' });
      await db.softRemove('Post', post);
      if (!target.deletesTwice) await db.softRemove('Post', post);
      await db.restore('Post', post);
      await db.remove('Post', post);
      expect(events.slice(1)).toMatchObject([
        { event: 'db.post.deleted', soft: true, record: { deletedAt: expect.any(Date) }, changed: ['deletedAt'] },
        { event: 'db.post.restored', record: { deletedAt: null }, changed: ['deletedAt'] },
        { event: 'db.post.deleted', id: 1 },
      ]);
      expect(events.filter((event) => 'soft' in event)).toHaveLength(1);
    });

    test('a composite key is an object', async () => {
      const { db, events } = await start(target);
      await db.create('Seat', { hall: 'a', place: 2 });
      const seat = await db.create('Seat', { hall: 'a', place: 1 });
      await db.update('Seat', seat, { holder: 'x' });
      await db.remove('Seat', seat);
      expect(events.slice(1).map(({ id }) => id)).toEqual(Array(3).fill({ hall: 'a', place: 1 }));
      expect(events[2].changed).toEqual(['holder']);
    });

    test('hidden fields are in no event, history entry or debug line', async () => {
      const { db, rail, events, log } = await start(target, { hide: { order: ['api_key'] } }, { debug: true });
      const secrets = (text) => ({ PassWord: text, digest: text, apiKey: text, notes: text });
      const order = await db.create('Order', { title: 'visible', ...secrets('secret 1') });
      await db.update('Order', order, { total: 1, ...secrets('secret 2') });
      await db.remove('Order', order);
      expect(events[1].changed).toEqual(['total']);
      for (const trace of [events, rail.getHistory(100), log]) {
        const text = inspect(trace, { depth: null });
        expect(text).toContain('visible');
        expect(text).not.toMatch(/secret|password|digest|apiKey|notes/i);
      }
    });
  });

  describe('many rows', () => {
    if (target.returns) {
      test('a bulk insert gives each row, and none for a duplicate that was skipped', async () => {
        const { db, events, rows } = await start(target);
        await db.insertMany('Order', [{ title: 'A' }, { title: 'B' }]);
        await db.insertOrIgnore('Order', [{ title: 'A' }, { title: 'C' }]);
        await db.insertOrIgnore('Order', [{ title: 'C' }]);
        expect(events.map(({ id, record }) => ({ id, title: record.title }))).toEqual(
          await rows('SELECT id, title FROM orders ORDER BY id'),
        );
      });
    }

    if (target.returns) {
      test('an upsert says whether it created or updated', async () => {
        const { db, events, heard } = await start(target);
        await db.upsert('Order', { title: 'A', total: 1 });
        await db.upsert('Order', { title: 'A', total: 2 });
        await db.upsertMany('Order', [
          { title: 'A', total: 3 },
          { title: 'B', total: 1 },
        ]);
        expect(events[1]).toMatchObject({ id: 1, previous: null, changed: null });
        expect(events[1].record).toEqual({ ...ORDER, total: 2 });
        expect(heard()).toEqual(['order.created A', 'order.updated A', 'order.updated A', 'order.created B']);
      });
    }

    test('an upsert on a table that cannot say what it did, as a partitioned one, is bulk', async () => {
      const { db, events } = await start(target);
      await db.upsert('Visit', { id: 1, title: 'A' });
      expect(events).toEqual([{ event: 'db.visit.bulk', model: 'visit', operation: 'upsert' }]);
    });

    test('statements on unknown rows give bulk, or nothing if they match no row', async () => {
      const { db, heard } = await start(target);
      await db.insertMany('Post', [{ title: 'A' }, { title: 'A' }]).then(heard);
      for (const title of ['none', 'A']) {
        await db
          .updateWhere('Post', { title }, { title: title.toLowerCase() })
          .then(() => db.sql("UPDATE posts SET title = 'A'"));
        await db.softDeleteWhere('Post', { title });
        await db.restoreWhere('Post', { title });
        await db.deleteWhere('Post', { title });
      }
      expect(heard()).toEqual(['update', 'delete', 'restore', 'delete'].map((operation) => `post.bulk ${operation}`));
    });

    if (target.returns) {
      test('an update that returns its rows gives each of them', async () => {
        const { db, events, heard } = await start(target);
        await db.insertMany('Order', [{ title: 'A' }, { title: 'B', total: 5 }, { title: 'C' }]).then(heard);
        await db.updateReturning('Order', { total: 0 }, { total: 1 });
        expect(events.map(({ changed }) => changed)).toEqual([['total'], ['total']]);
        expect(heard()).toEqual(['order.updated A', 'order.updated C']);
      });
    }

    if (target.returns) {
      test('concurrent increments each give their result, and guess no old value', async () => {
        const { db, events, heard } = await start(target);
        await db.create('Order', { title: 'A' }).then(heard);
        await Promise.all([1, 1, 1, 99].map((id) => db.increment('Order', { id }, 'total')));
        expect(events.sort((a, b) => a.record.total - b.record.total)).toMatchObject(
          [1, 2, 3].map((total) => ({ event: 'db.order.updated', record: { ...ORDER, total }, previous: null })),
        );
      });
    }

    test('the caller gets the same results with and without the adapter', async () => {
      async function results(options) {
        const { db } = await start(target, options);
        const all = [await db.create('Order', { title: 'A', price: 1, notes: 'n' })];
        const loaded = await db.load('Order', { id: 1 });
        all.push(await db.update('Order', loaded, { price: 2 }));
        all.push(await db.insertMany('Order', [{ title: 'B' }]), await db.insertOrIgnore('Order', [{ title: 'B' }]));
        all.push(await db.upsert('Order', { title: 'B', total: 1 }), await db.upsertMany('Order', [{ title: 'C' }]));
        if (target.returns) all.push(await db.updateReturning('Order', { id: 1 }, { total: 4 }));
        all.push(await db.updateEach('Order', [1], { total: 9 }), await db.increment('Order', { id: 1 }, 'total'));
        all.push(await db.updateWhere('Order', { id: 1 }, { total: 6 }), await db.deleteWhere('Order', { id: 2 }));
        all.push(await db.remove('Order', loaded));
        return JSON.parse(JSON.stringify(all));
      }
      expect(await results({})).toEqual(await results(null));
    });

    if (!target.returns) {
      test('an upsert, and an insert that skips duplicates, are bulk', async () => {
        const { db, heard } = await start(target);
        await db.upsert('Order', { title: 'C' });
        await db.insertOrIgnore('Order', [{ title: 'D' }]);
        await db.insertOrIgnore('Order', [{ title: 'D' }]);
        expect(heard()).toEqual(['order.bulk upsert', 'order.bulk create']);
      });
    }

    test.for([
      ['generated', [{}, {}, {}], true],
      ['given', [{ id: 9 }, { id: 50 }, { id: 7 }], true],
      ['partly given', [{}, { id: 50 }, {}], target.returnsKeys],
    ])('a bulk insert with ids that are %s emits only ids that were stored', async ([, ids, isKnown]) => {
      const { db, events, rows } = await start(target);
      await db.insertMany(
        'Post',
        ids.map((id, index) => ({ ...id, title: `T${index}` })),
      );
      expect(events.map(({ id, record, operation }) => operation ?? { id, title: record.title })).toEqual(
        isKnown ? await rows('SELECT id, title FROM posts ORDER BY title') : ['create'],
      );
    });

    test('a write of more rows than one read can select emits an event for each', async () => {
      const { db, events } = await start(target);
      await db.insertMany(
        'Seat',
        Array.from({ length: 1100 }, (_, place) => ({ hall: 'a', place })),
      );
      expect(events.map(({ id }) => id.place)).toEqual([...Array(1100).keys()]);
    });

    test('a write that selects rows by key emits an event for each, with its old values', async () => {
      const { db, events, heard } = await start(target);
      await db.insertMany('Order', [{ title: 'A' }, { title: 'B', total: 5 }, { title: 'C' }]).then(heard);
      await db.updateEach('Order', [1, 2, 99], { total: 7 });
      await db.deleteEach('Order', [2, 3, 99]);
      expect(events.slice(0, 2).map(({ previous }) => previous.total)).toEqual([0, 5]);
      expect(heard().sort()).toEqual(['order.deleted B', 'order.deleted C', 'order.updated A', 'order.updated B']);
    });

    test('a change of primary key gives the old key in previous, or else gives bulk', async () => {
      const { db, events, heard } = await start(target);
      await db.create('Post', { title: 'A' }).then(heard);
      await db.updateEach('Post', [1], { id: 5 });
      expect(events).toMatchObject([target.returns ? { id: 5, previous: { id: 1 } } : { operation: 'update' }]);
    });
  });

  describe('before-events', () => {
    test.for(['creating', 'updating', 'deleting'])('a throw on %s cancels the write', async (action) => {
      const { db, rail, heard, titles } = await start(target);
      const order = await db.create('Order', { title: 'A' });
      const cause = new RangeError('not today');
      rail.on(`rail.db.order.${action}`, () => Promise.reject(cause), 'guard');
      const write = {
        creating: () => db.insertMany('Order', [{ title: 'B' }]),
        updating: () => db.update('Order', order, { title: 'B' }),
        deleting: () => db.remove('Order', order),
      };
      const error = await write[action]().catch((failure) => failure);
      expect(error).toMatchObject({ code: 'WRITE_VETOED', module: 'guard' });
      expect(error.cause).toBe(cause);
      expect([heard(), await titles()]).toEqual([['order.created A'], ['A']]);
    });

    test('a patch reaches the table, the event and the object', async () => {
      const { db, rail, events, rows } = await start(target);
      rail.on('rail.db.order.creating', async ({ record }) => ({ patch: { apiKey: `key ${record.title}` } }));
      rail.on('rail.db.order.updating', ({ previous, changed }) => ({
        patch: { total: previous.total + changed.length },
      }));
      const order = await db.create('Order', { title: 'A' });
      await db.update('Order', order, { title: 'B' });
      await db.insertMany('Order', [{ title: 'C' }]);
      expect([order.apiKey, order.total]).toEqual(['key A', 1]);
      expect(events[1].changed).toEqual(['title', 'total']);
      expect(await rows('SELECT api_key, total FROM orders ORDER BY id')).toEqual([
        { api_key: 'key A', total: 1 },
        { api_key: 'key C', total: 0 },
      ]);
    });

    test('a patch of a field that the model lacks throws an error that names the field', async () => {
      const { db, rail, titles } = await start(target);
      rail.on('rail.db.order.creating', () => ({ patch: { slug: 'a' } }));
      await expect(db.create('Order', { title: 'A' })).rejects.toThrow("'slug', which Order does not have");
      expect(await titles()).toEqual([]);
    });

    test('a soft delete emits the deleting before-event, with soft', async () => {
      const { db, rail } = await start(target);
      const post = await db.create('Post', { title: 'A' });
      const asked = [];
      rail.on('rail.db.post.*', ({ id, soft }, { event }) => void asked.push([event, id, soft]));
      await db.softRemove('Post', post);
      expect(asked).toEqual([['rail.db.post.deleting', 1, true]]);
    });
  });

  describe('the module', () => {
    test('a failing listener, even a catch-all, fails no write', async () => {
      const { db, rail, errors, titles } = await start(target);
      rail.on('*', () => Promise.reject(new Error('async')));
      rail.on('db.**', () => JSON.parse('{'));
      await db.transaction((tx) => db.create('Order', { title: 'A' }, tx));
      expect(await titles()).toEqual(['A']);
      expect(errors.map(({ event }) => event)).toEqual(['db.order.created', 'db.order.created']);
    });

    test('detaching removes every hook, in whichever order two modules are detached', async () => {
      const { db, rail, heard } = await start(target, null);
      const hooks = db.hooks();
      rail.attach(db.records({ name: 'first' })).attach(db.records({ name: 'second' }));
      await db.create('Order', { title: 'A' });
      rail.detach('first');
      await db.create('Order', { title: 'B' });
      rail.detach('second');
      await db.create('Order', { title: 'C' });
      expect(heard()).toEqual(['order.created A', 'order.created A', 'order.created B']);
      expect(db.hooks()).toEqual(hooks);
    });

    test('two modules on one ORM both get every kind of write', async () => {
      const { db, rail, heard } = await start(target);
      rail.attach(db.records({ name: 'second', hide: ['total'] }));
      await db[target.returns ? 'upsert' : 'create']('Order', { title: 'A' });
      await db[target.returns ? 'upsertMany' : 'insertMany']('Order', [{ title: 'B' }]);
      const order = await db.load('Order', { id: 1 });
      await db.update('Order', order, { title: 'C' });
      await db.updateEach('Order', [2], { title: 'D' });
      await db.remove('Order', order);
      expect(heard()).toEqual(
        ['created A', 'created B', 'updated C', 'updated D', 'deleted C'].flatMap((e) => [`order.${e}`, `order.${e}`]),
      );
    });

    test('models and prefix choose what is emitted, and under which name', async () => {
      const { db, heard } = await start(target, { models: ['Post'], prefix: 'db.blog' });
      await db.create('Order', { title: 'A' });
      await db.create('Post', { title: 'B' });
      expect(heard()).toEqual(['blog.post.created B']);
    });

    test('a misspelt option is refused, with the ones that exist', async () => {
      const { db } = await start(target, null);
      expect(() => db.records({ model: ['Order'] })).toThrow(/'model'.*models.*hide/);
    });

    test.for([{ models: ['Odrer'] }, { hide: { Odrer: ['apiKey'] } }])(
      '%j names the unknown model',
      async (options) => {
        const { db, rail } = await start(target, null);
        const hooks = db.hooks();
        expect(failureOf(() => rail.attach(db.records(options)))).toMatchObject({
          code: 'UNKNOWN_MODEL',
          message: expect.stringContaining("'Odrer'"),
        });
        expect(db.hooks()).toEqual(hooks);
      },
    );
  });
});
