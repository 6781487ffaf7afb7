import { describe, expect, test, vi } from 'vitest';
import { NEKO, NEKO_MARIADB, NEKO_POSTGRES, NEKO_SQLITE, NINOTS } from '../support/active-record.js';
import { useDatabases } from '../support/database.js';
import { failureOf, listen } from '../support/listen.js';
import { expectRebuilt } from '../support/rebuild.js';

const databases = useDatabases();

async function start(target, options, more) {
  const started = await databases(target, options, {}, more);
  return { ...started, ...started.db };
}

/** For a longer search, set `RAIL_SEEDS`. */
const SEEDS = Array.from({ length: Number(process.env.RAIL_SEEDS ?? 1) }, (_, index) => index + 1);

const giveUp = () => Promise.reject(new Error('give up'));
const ignore = () => {};
const change = (model, values) => Object.assign(model, values).save();

describe.for([NINOTS, ...NEKO])('$name', (target) => {
  test('create, update and delete are emitted without the fields that the model hides', async () => {
    const { Order, events } = await start(target);
    const order = await Order.create({ title: 'A', api_key: 'one' });
    await change(order, { title: 'B', api_key: 'two' });
    await order.delete();
    await order.delete();
    expect(events).toMatchObject([
      { event: 'db.order.created', id: 1, record: { title: 'A', notes: null }, previous: null },
      { event: 'db.order.updated', record: { title: 'B' }, previous: { title: 'A' }, changed: ['title'] },
      { event: 'db.order.deleted', id: 1, record: { title: 'B' } },
    ]);
    expect(JSON.stringify(events)).not.toContain('api_key');
  });

  test('record and previous are as stored, whatever the model holds', async () => {
    const { Order, run, events } = await start(target);
    const order = await Order.create({ title: 'A' });
    await run("UPDATE orders SET title = 'B'");
    await change(order, { title: 'C', parent_id: '1' });
    expect(events[1]).toMatchObject({ record: { parent_id: 1 }, previous: { title: 'B' } });
  });

  test('events wait for the commit, and a rollback emits nothing', async () => {
    const { Order, transaction, heard } = await start(target);
    await expect(transaction(() => Order.create({ title: 'A' }).then(giveUp))).rejects.toThrow('give up');
    await transaction(() => Order.create({ title: 'B' }).then(() => expect(heard()).toEqual([])));
    expect(heard()).toEqual(['order.created B']);
  });

  test('transactions and savepoints in raw SQL are followed', async () => {
    const { Order, run, transaction, titles, heard } = await start(target);
    const steps = ['BEGIN', 'A', 'ROLLBACK', 'BEGIN', 'B', 'SAVEPOINT s', 'C', 'ROLLBACK TO SAVEPOINT s', 'COMMIT'];
    for (const step of steps) await (step.length > 1 ? run(step) : Order.create({ title: step }));
    await transaction(() => Order.create({ title: 'D' }).then(() => run('ROLLBACK'))).catch(ignore);
    expect([await titles(), heard()]).toEqual([['B'], ['order.created B']]);
  });

  test('a transaction that began before the adapter was attached is detected', async () => {
    const { rail, Order, records, run, titles, heard } = await start(target, null);
    await run('BEGIN');
    rail.attach(records());
    await Order.create({ title: 'A' });
    await run('ROLLBACK');
    expect([await titles(), heard()]).toEqual([[], []]);
  });

  test('writes to a row that is gone emit nothing', async () => {
    const { Order, run, heard } = await start(target);
    const order = await Order.create({ title: 'A' });
    await run('DELETE FROM orders');
    await change(order, { title: 'B' }).catch(ignore);
    await order.delete();
    expect(heard()).toEqual(['order.created A']);
  });

  test.for([true, false])(
    'two concurrent deletes of one row emit one deleted event (connection: %s)',
    async (isGiven) => {
      const { Order, Connection, using, heard } = await start(target, isGiven ? {} : { connection: undefined });
      await Order.create({ title: 'A' });
      const copies = [await Order.find(1), await Order.find(1), await Order.find(1)];
      const apart = using ? () => using(new Connection(), () => copies[2].delete()) : () => copies[2].delete();
      await Promise.all([copies[0].delete(), copies[1].delete(), apart()]);
      expect(heard()).toEqual(['order.created A', 'order.deleted A']);
    },
  );

  test("the model's query builder gives a row event by key, and bulk otherwise", async () => {
    const { Order, where, heard } = await start(target);
    for (const title of ['A', 'B']) await Order.create({ title });
    await where(Order, 'id', '=', 1).update({ title: 'C' });
    await where(Order, 'id', '=', 9).update({ title: 'D' });
    await where(Order, 'id', '=', 2).update({ id: 5 });
    await where(Order, 'id', '>', 0).delete();
    expect(heard().slice(2)).toEqual(['order.updated C', 'order.bulk update', 'order.bulk delete']);
  });

  test("many-to-many links give bulk under their table's name, after the commit", async () => {
    const { Post, manyToMany, transaction, heard } = await start(target);
    const seats = manyToMany(Post, 'seats');
    await transaction(() => seats.associate({ hall: 'a', place: 1 }).then(giveUp)).catch(ignore);
    await transaction(() => seats.associate({ hall: 'a', place: 2 }).then(() => expect(heard()).toEqual([])));
    await seats.dissociate('place', 2);
    expect(heard()).toEqual(['seats.bulk create', 'seats.bulk delete']);
  });

  test('an async listener can patch and veto', async () => {
    const { rail, Order, rows } = await start(target);
    rail.on('rail.db.order.creating', async ({ record }) => ({ patch: { notes: record.title.toLowerCase() } }));
    for (const action of ['updating', 'deleting']) rail.on(`rail.db.order.${action}`, giveUp);
    const order = await Order.create({ title: 'A' });
    await expect(change(order, { title: 'B' })).rejects.toMatchObject({ code: 'WRITE_VETOED' });
    await expect(order.delete()).rejects.toMatchObject({ code: 'WRITE_VETOED' });
    expect(await rows('SELECT title, notes FROM orders')).toEqual([{ title: 'A', notes: 'a' }]);
  });

  test('listeners can write, before and after', async () => {
    const { rail, Order, Post, where, heard } = await start(target);
    let written;
    rail.on('rail.db.order.creating', () => Post.create({ title: 'before' }).then(ignore));
    rail.on('db.order.created', () => (written = where(Post, 'id', '=', 1).update({ title: 'after' })));
    await Order.create({ title: 'A' });
    await written;
    expect(heard()).toEqual(['post.created before', 'order.created A', 'post.updated after']);
  });

  test("two modules on one connection each see every write, and one write's failure undoes no other", async () => {
    const { rail, connection, Order, Post, transaction, rows, heard } = await start(target, null);
    const other = listen();
    rail.attach(target.adapter([Order], { connection }));
    other.rail.attach(target.adapter([Order, Post], { connection }));
    await transaction(() => Order.create({ title: 'A' }));
    await transaction(() => Order.create({ title: 'B' }).then(giveUp)).catch(ignore);
    await Promise.allSettled([1, 2].flatMap(() => [Order.create({ title: 'A' }), Post.create({ title: 'P' })]));
    expect(await rows('SELECT title FROM posts')).toHaveLength(2);
    expect(heard()).toEqual(['order.created A']);
    expect(other.heard()).toEqual(['order.created A', 'post.created P', 'post.created P']);
  });

  test("a subclass's writes are not reported as its parent's, and detaching removes the wrappers", async () => {
    const { rail, Order, connection, records, transaction, titles, heard } = await start(target, null);
    const methodsOf = () => [Order.getQuery, Order.prototype.save, connection.run, connection.runQuery];
    const before = methodsOf();
    rail.attach(records());
    await class Refund extends Order {}.create({ title: 'A' });
    await transaction(() => Order.create({ title: 'B' }).then(() => rail.detach('orm')));
    await Order.create({ title: 'C' });
    expect([heard(), await titles(), methodsOf()]).toEqual([[], ['A', 'B', 'C'], before]);
  });

  test.for(SEEDS)('a table rebuilt from the events equals the real one (seed %i)', async (seed) => {
    const { rail, Order, Post, Connection, using, run, where, transaction, rows } = await start(target);
    const isShared = target.server === 'better-sqlite3';
    const idle = [];
    /** As a request does, a writer borrows a connection. On SQLite all use one, and join each other's transactions. */
    async function borrow(work, tx) {
      if (isShared || tx) return work();
      const connection = idle.pop() ?? new Connection();
      return using(connection, work).finally(() => idle.push(connection));
    }
    let savepoints = 0;
    async function nest(work) {
      const name = `s${++savepoints}`;
      await run(`SAVEPOINT ${name}`);
      await work(true).catch((error) => run(`ROLLBACK TO SAVEPOINT ${name}`).then(() => Promise.reject(error)));
      await run(`RELEASE SAVEPOINT ${name}`);
    }

    const newest = { order: 1, post: 1 };
    rail.on('db.*.created', ({ model, id }) => void (newest[model] = id));
    const idOf = (random, Model) => Math.max(1, newest[Model.name.toLowerCase()] - random.int(3));
    const titleOf = (random) => (random.chance(0.02) ? 'archived' : `T${random.int(150)}`);
    const loaded = (Model, write) => async (random) => {
      const query = Model.withTrashed?.().where('id', '=', idOf(random, Model));
      const model = await (query?.first() ?? Model.find(idOf(random, Model)));
      if (model) await write(model, random);
    };
    const borrowing = (routes) =>
      Object.fromEntries(
        Object.entries(routes).map(([name, write]) => [name, (random, tx) => borrow(() => write(random), tx)]),
      );
    const routes = borrowing({
      create: (random) => Order.create({ title: titleOf(random) }),
      createPost: (random) => Post.create({ title: titleOf(random) }),
      update: loaded(Order, (order, random) => change(order, { title: titleOf(random), notes: `N${random.int(3)}` })),
      updateById: (random) => where(Order, 'id', '=', idOf(random, Order)).update({ notes: `N${random.int(3)}` }),
      remove: loaded(Order, (order) => order.delete()),
      softRemove: loaded(Post, (post) => post.delete()),
      restore: loaded(Post, (post) => change(post, { deleted_at: null })),
      restoreById: (random) =>
        (Post.withTrashed?.().where('id', '=', idOf(random, Post)) ?? where(Post, 'id', '=', 1)).update({
          deleted_at: null,
        }),
    });
    const bulkRoutes = borrowing({
      updateWhere: (random) => where(Order, 'notes', '=', `N${random.int(3)}`).update({ notes: 'many' }),
      deleteWhere: () => where(Order, 'notes', '=', 'many').delete(),
    });
    const orderFields = target === NINOTS ? 'total, price, details, pass_word, ' : '';
    const tables = {
      order: { load: () => rows(`SELECT ${orderFields}id, title, notes, parent_id FROM orders`) },
      post: { load: () => rows('SELECT id, title, deleted_at FROM posts') },
    };
    const counts = await expectRebuilt(rail, {
      ...{ tables, routes, bulkRoutes, seed, rounds: 60 },
      transaction: (work, tx) => (tx ? nest(work) : borrow(() => transaction(() => work(true)))),
      reloadAtRest: true,
      // A savepoint that outlives its transaction opens another.
      rest: () => isShared && run('COMMIT').catch(ignore),
    });
    expect(Math.min(counts.created, counts.updated, counts.deleted, counts.bulk)).toBeGreaterThan(0);
  });
});

describe.for([NINOTS, NEKO_SQLITE])('the options of $name', (target) => {
  const { adapter } = target;

  test('an argument that is not a model or a connection is refused', async () => {
    const { Order, connection } = await start(target, null);
    expect(failureOf(() => adapter([class Odrer {}])).message).toContain("'Odrer'");
    expect(() => adapter([Order], { conection: connection })).toThrow(/'conection'.*connection.*hide/);
    expect(failureOf(() => adapter([Order], { connection: () => connection })).code).toBe('INVALID_OPTION');
  });

  test('a version that lacks a method is refused at attach, naming the one that works', async () => {
    const { rail, Order } = await start(target, null);
    Order.getQuery = Order.prototype.newQuery = undefined;
    expect(failureOf(() => rail.attach(adapter([Order])))).toMatchObject({
      code: 'UNSUPPORTED_VERSION',
      message: expect.stringMatching(/Order has no (get|new)Query\(\).*orm 0\.1\./),
    });
  });
});

describe('the quirks of Ninots', () => {
  test("a loaded model has previous values, and a new one the database's defaults", async () => {
    const { Order, events } = await start(NINOTS);
    await Order.create({ title: 'A' });
    await change(await Order.find(1), { title: 'B' });
    expect(events).toMatchObject([{ record: { total: 0 } }, { previous: { title: 'A' }, changed: ['title'] }]);
  });

  test('a cancelled or keyless save emits nothing, and a throw after the insert does not hide it', async () => {
    const { Model, Order, heard } = await start(NINOTS);
    await change(new Order({ title: 'A' }), { exists: true });
    Model.listeners = { saving: () => false };
    await Order.create({ title: 'B' });
    Model.listeners = { saved: () => JSON.parse('{') };
    await expect(Order.create({ title: 'C' })).rejects.toThrow(SyntaxError);
    expect(heard()).toEqual(['order.created C']);
  });

  test('a soft delete emits deleted once, and only the query without scopes can restore the row', async () => {
    const { Post, events } = await start(NINOTS);
    const post = await Post.create({ title: 'A' });
    await Promise.all([post.delete(), post.delete()]);
    await change(await Post.withTrashed().first(), { deleted_at: null });
    expect(events.slice(1)).toMatchObject([{ event: 'db.post.deleted', soft: true, changed: ['deleted_at'] }]);
    await Post.withTrashed().where('id', '=', 1).update({ deleted_at: null });
    expect(events.slice(2)).toMatchObject([{ event: 'db.post.restored' }]);
  });

  test('a list of visible fields hides the rest', async () => {
    const { rail, Order, records, events } = await start(NINOTS, null);
    Order.visible = ['id', 'title'];
    rail.attach(records());
    await Order.create({ title: 'A', notes: 'not visible' });
    expect(events[0].record).toEqual({ id: 1, title: 'A' });
  });

  test('Transaction is followed through savepoints, rollbacks and retries', async () => {
    const { Order, Transaction, connection, titles, heard } = await start(NINOTS);
    const first = await Transaction.begin(connection);
    await Order.create({ title: 'A' });
    await first.savepoint('s');
    await Order.create({ title: 'B' });
    await first.rollbackTo('s');
    await first.commit();
    const second = await Transaction.begin(connection);
    await Order.create({ title: 'C' });
    await second.rollback();
    const left = ['D', 'E'];
    const deadlock = () => left.length && Promise.reject(new Error('deadlock'));
    await Transaction.execute(connection, () => Order.create({ title: left.shift() }).then(deadlock), {
      maxRetries: 1,
    });
    expect([await titles(), heard()]).toEqual([
      ['A', 'E'],
      ['order.created A', 'order.created E'],
    ]);
  });

  test('begin() gives its callback the connection and its caller the result, and a failed COMMIT emits nothing', async () => {
    const { Order, connection, heard } = await start(NINOTS);
    expect(await connection.begin((given) => given)).toBe(connection);
    await expect(connection.begin(() => Order.create({ title: 'A', parent_id: 9 }))).rejects.toThrow(/FOREIGN KEY/);
    await Order.create({ title: 'B' });
    expect(heard()).toEqual(['order.created B']);
  });

  test('where the driver gives no generated key, created has the inserted values and no id', async () => {
    const { Order, events } = await start(NINOTS, {}, { driver: 'mysql' });
    await Order.create({ title: 'A', api_key: 'secret' });
    expect(events).toEqual([
      { event: 'db.order.created', model: 'order', id: null, record: { title: 'A' }, previous: null, changed: null },
    ]);
  });

  test('with a pool, writes are stored whatever begin() does, and a ROLLBACK statement gives bulk', async () => {
    const { Order, transaction, run, heard } = await start(NINOTS, {}, { driver: 'mysql' });
    await transaction(() => Order.create({ title: 'A' }).then(giveUp)).catch(ignore);
    const order = await Order.find(1);
    for (const end of ['ROLLBACK', 'COMMIT']) {
      await run('BEGIN');
      await change(order, { title: end });
      await run(end);
    }
    await Promise.all([order.delete(), order.delete()]);
    expect(heard()).toEqual(['order.created A', 'order.bulk update', 'order.updated COMMIT', 'order.deleted COMMIT']);
  });
});

describe.for(NEKO)('the quirks of $name', (target) => {
  test('a save that moves its row out of a scope and then rejects is emitted, and the next save matches no row', async () => {
    const { Order, heard } = await start(target);
    const order = await Order.create({ title: 'A' });
    for (const notes of ['first', 'second']) {
      await expect(change(order, { title: 'archived', notes })).rejects.toThrow('No record found');
    }
    await order.delete();
    expect(heard()).toEqual(['order.created A', 'order.updated archived']);
  });

  test('a delete() that is overridden to save gives no deleted', async () => {
    const { Post, events } = await start(target);
    await (await Post.create({ title: 'A' })).delete();
    expect(events.slice(1)).toMatchObject([{ event: 'db.post.updated', changed: ['deleted_at'] }]);
  });

  test('an early version, whose transaction methods bypass runQuery, is followed', async () => {
    const { Order, transaction, run, titles, heard } = await start(target, {}, { isEarly: true });
    await Order.create({ title: 'A' });
    await transaction(() => Order.create({ title: 'B' }).then(giveUp)).catch(ignore);
    await transaction(() => Order.create({ title: 'C' }).then(() => run('nonsense').catch(ignore)));
    await transaction(() => Order.create({ title: 'D' }));
    expect(heard()).toEqual((await titles()).map((title) => `order.created ${title}`));
  });

  test('a row that cannot be read back gives bulk, and the write succeeds', async () => {
    const { Order, titles, heard } = await start(target);
    vi.spyOn(Order.prototype, 'fillAndMutate').mockImplementationOnce(giveUp);
    await Order.create({ title: 'A' });
    expect([await titles(), heard()]).toEqual([['A'], ['order.bulk create']]);
  });
});

describe('neko-orm and the database', () => {
  test('PostgreSQL: a transaction that begins with its isolation level is followed', async () => {
    const { Order, connection, run, heard } = await start(NEKO_POSTGRES);
    await run('BEGIN ISOLATION LEVEL SERIALIZABLE');
    await Order.create({ title: 'A' });
    await connection.rollback();
    expect(heard()).toEqual([]);
  });

  test('PostgreSQL: a swallowed SQL error drops the transaction, unless a savepoint contains it', async () => {
    const { Order, transaction, run, titles, heard } = await start(NEKO_POSTGRES);
    await transaction(() => Order.create({ title: 'A' }).then(() => run('nonsense').catch(ignore)));
    await transaction(async () => {
      await Order.create({ title: 'B' });
      for (const sql of ['SAVEPOINT s', 'nonsense', 'ROLLBACK TO s']) await run(sql).catch(ignore);
    });
    expect([await titles(), heard()]).toEqual([['B'], ['order.created B']]);
  });

  test("PostgreSQL: a write on a connection that the adapter was not given leaves that connection's transaction alone", async () => {
    const { rail, Order, Connection, connection, records, using, transaction, titles } = await start(
      NEKO_POSTGRES,
      null,
    );
    rail.attach(records({ connection }));
    await using(new Connection(), async () => {
      const order = await Order.create({ title: 'A' });
      await transaction(() => change(order, { title: 'B' }).then(giveUp)).catch(ignore);
    });
    expect(await titles()).toEqual(['A']);
  });

  test('PostgreSQL: a delete that waits for a new child row does not deadlock with its transaction', async () => {
    const { Order, rows, heard } = await start(NEKO_POSTGRES);
    const order = await Order.create({ title: 'A' });
    await rows('BEGIN; SELECT FROM orders FOR KEY SHARE');
    const deleted = order.delete();
    await expect.poll(() => rows('SELECT FROM pg_locks WHERE NOT granted'), { timeout: 30_000 }).toHaveLength(1);
    await Promise.all([rows("UPDATE orders SET notes = 'counted'; COMMIT"), deleted]);
    expect(heard()).toEqual(['order.created A', 'order.deleted A']);
  });

  test('MariaDB: DDL commits, so a rollback after it undoes nothing', async () => {
    const { Order, transaction, run, titles, heard } = await start(NEKO_MARIADB);
    const work = () => Order.create({ title: 'A' }).then(() => run('TRUNCATE seats').then(giveUp));
    await transaction(work).catch(ignore);
    expect([await titles(), heard()]).toEqual([['A'], ['order.created A']]);
  });

  test("MariaDB: a record has what others committed since the transaction's first read", async () => {
    const { Order, transaction, where, rows, events } = await start(NEKO_MARIADB);
    await Order.create({ title: 'A' });
    await transaction(async () => {
      await Order.find(1);
      await rows("UPDATE orders SET title = 'B'");
      await where(Order, 'id', '=', 1).update({ notes: 'N' });
    });
    expect(events[1]).toMatchObject({ record: { title: 'B' }, changed: ['notes'] });
  });

  test('another database is refused by name', async () => {
    const { rail, Connection, records } = await start(NEKO_SQLITE, null);
    Connection.prototype.getQueryGrammar = () => new (class OracleQueryGrammar {})();
    expect(failureOf(() => rail.attach(records()))).toMatchObject({ code: 'UNSUPPORTED_DATABASE' });
  });
});
