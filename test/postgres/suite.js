/** The tests that every driver has to pass. `open()` resolves with `{ database, sql }` for an empty database. */
import { expect, test } from 'vitest';
import { emitQuery, installSql, uninstallSql } from '../../src/postgres/index.js';
import { gate, NEVER, ORDERS, refusal, until, watch } from './support.js';

const range = (from, to) => Array.from({ length: to - from + 1 }, (_, index) => from + index);

export function feedSuite(open) {
  async function setUp(tables = ORDERS, options, prepare) {
    const { database, sql } = await open();
    await sql(tables);
    return { database, sql, ...(await watch(database, options, prepare)) };
  }

  test('a notification delivers inserts, updates and deletes as record events', async () => {
    const { sql, take, errors } = await setUp(ORDERS, { poll: NEVER });
    await sql(`INSERT INTO orders VALUES (1, 'new')`);
    await take(1);
    await sql(`UPDATE orders SET status = 'paid'`);
    await take(2);
    await sql('DELETE FROM orders');
    const events = await take(3);
    const [fresh, paid] = ['new', 'paid'].map((status) => ({ id: 1, status }));
    expect(events.map(({ event, data }) => [event, data])).toEqual([
      ['db.orders.created', { model: 'orders', id: 1, record: fresh, previous: null, changed: null }],
      ['db.orders.updated', { model: 'orders', id: 1, record: paid, previous: fresh, changed: ['status'] }],
      ['db.orders.deleted', { model: 'orders', id: 1, record: paid, previous: null, changed: null }],
    ]);
    expect(events[0].meta.origin).toBe('postgres');
    expect(new Set(events.map(({ meta }) => meta.id)).size).toBe(3);
    expect(errors).toEqual([]);
  });

  test('what is rolled back, whole or to a savepoint, emits nothing', async () => {
    const { sql, take, ids } = await setUp();
    await sql('BEGIN; INSERT INTO orders VALUES (9); ROLLBACK');
    await sql(`BEGIN; INSERT INTO orders VALUES (1); SAVEPOINT b; INSERT INTO orders VALUES (2); ROLLBACK TO b;
      SAVEPOINT c; INSERT INTO orders VALUES (3); RELEASE c; COMMIT`);
    await take(2);
    expect(ids()).toEqual([1, 3]);
  });

  test('a statement larger than a page arrives whole and in order', async () => {
    const { sql, take, ids } = await setUp(ORDERS, { batch: 10, poll: NEVER });
    await sql('INSERT INTO orders SELECT generate_series(1, 100)');
    await sql('INSERT INTO orders SELECT generate_series(101, 205)');
    await take(205);
    expect(ids()).toEqual(range(1, 205));
  });

  test('cascades give row events, and TRUNCATE gives bulk', async () => {
    const lines =
      'CREATE TABLE lines (order_id integer REFERENCES orders ON DELETE CASCADE, n integer, PRIMARY KEY (order_id, n))';
    const seed = 'INSERT INTO orders VALUES (1); INSERT INTO lines VALUES (1, 7)';
    const { sql, take } = await setUp(`${ORDERS}; ${lines}; ${seed}`, { tables: ['orders', 'lines'], prefix: 'shop' });
    await sql('DELETE FROM orders; TRUNCATE orders CASCADE');
    expect((await take(4)).map(({ event, data }) => [event, data.id ?? data])).toEqual([
      ['shop.orders.deleted', 1],
      ['shop.lines.deleted', { order_id: 1, n: 7 }],
      ['shop.orders.bulk', { model: 'orders', operation: 'truncate' }],
      ['shop.lines.bulk', { model: 'lines', operation: 'truncate' }],
    ]);
  });

  test("a row that the table's own trigger changes again arrives in order", async () => {
    const { sql, take } = await setUp(`${ORDERS};
      CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN UPDATE orders SET status = ''seen'' WHERE id = NEW.id; RETURN NULL; END';
      CREATE TRIGGER a AFTER INSERT ON orders FOR EACH ROW EXECUTE FUNCTION stamp()`);
    await sql('INSERT INTO orders VALUES (1)');
    expect((await take(2)).map(({ event }) => event)).toEqual(['db.orders.created', 'db.orders.updated']);
  });

  test('a partitioned table emits under its own name, and a row without a key has a null id', async () => {
    const { sql, take } = await setUp('CREATE TABLE orders (n integer) PARTITION BY LIST (n)');
    await sql('CREATE TABLE first PARTITION OF orders FOR VALUES IN (1); INSERT INTO first VALUES (1)');
    expect(await take(1)).toMatchObject([{ event: 'db.orders.created', data: { id: null, record: { n: 1 } } }]);
  });

  test.for([
    ['timestamptz', 'now()', 'NULL', 'gone'],
    ['boolean DEFAULT false', 'true', 'false', { orders: 'gone' }],
  ])('a soft delete and a restore are read from a %s column', async ([type, on, off, softDelete]) => {
    const table = `CREATE TABLE orders (id integer PRIMARY KEY, gone ${type}); INSERT INTO orders VALUES (1)`;
    const { sql, take } = await setUp(table, { softDelete });
    await sql(
      `UPDATE orders SET gone = ${on}; UPDATE orders SET id = 2; UPDATE orders SET gone = ${off}; DELETE FROM orders`,
    );
    expect((await take(4)).map(({ event, data }) => [event, data.soft, data.changed])).toEqual([
      ['db.orders.deleted', true, ['gone']],
      ['db.orders.updated', undefined, ['id']],
      ['db.orders.restored', undefined, ['gone']],
      ['db.orders.deleted', undefined, null],
    ]);
  });

  test('hidden columns reach neither events nor the outbox, also one added later', async () => {
    const table = 'CREATE TABLE orders (id integer PRIMARY KEY, "passwordHash" text, "Card" text, "Übel" text)';
    const { sql, take } = await setUp(table, { hide: { orders: ['card', 'Übel'] } });
    await sql(`ALTER TABLE orders ADD "PassWord" text; INSERT INTO orders VALUES (1, 'secret', 'secret', 'secret', 'secret');
      UPDATE orders SET "Card" = 'secret too'`);
    const [, { data }] = await take(2);
    expect(data).toEqual({ model: 'orders', id: 1, record: { id: 1 }, previous: { id: 1 }, changed: [] });
    expect(JSON.stringify(await sql('SELECT new_row, old_row FROM rail.rail_outbox'))).not.toContain('secret');
  });

  test('a second feed cannot reveal what the first hides, until the table is uninstalled', async () => {
    const { database, sql } = await setUp(ORDERS, { hide: ['status'] });
    const second = await watch(database);
    await sql(`INSERT INTO orders VALUES (1, 'secret')`);
    await second.take(1);
    await sql(uninstallSql({ tables: ['orders'] }));
    await sql(`INSERT INTO orders VALUES (2, 'unseen')`);
    await sql(installSql({ tables: ['orders'] }));
    await sql(`INSERT INTO orders VALUES (3, 'shown')`);
    expect((await second.take(2)).map(({ data }) => data.record)).toEqual([{ id: 1 }, { id: 3, status: 'shown' }]);
  });

  test('a column that is added or changes type appears with its type', async () => {
    const { sql, take } = await setUp();
    await sql('INSERT INTO orders VALUES (1)');
    await take(1);
    await sql(`ALTER TABLE orders ADD paid timestamptz, ALTER id TYPE bigint;
      INSERT INTO orders VALUES (9007199254740993, NULL, '2026-01-02 03:04:05.678+00')`);
    const paid = new Date('2026-01-02T03:04:05.678Z');
    expect((await take(2))[1].data.record).toEqual({ id: '9007199254740993', status: null, paid });
  });

  test('a change keeps a column that was dropped before it was read', async () => {
    const { sql, take } = await setUp('CREATE TABLE orders (id integer PRIMARY KEY, big bigint, small integer)');
    await sql('INSERT INTO orders VALUES (1, 9007199254740993, 5); ALTER TABLE orders DROP big, DROP small');
    expect((await take(1))[0].data.record).toEqual({ id: 1, big: '9007199254740993', small: 5 });
  });

  test('a change below the precision of a Date or a double is listed in changed', async () => {
    const { sql, take } = await setUp(`CREATE TABLE orders (at timestamptz, n numeric, bytes bytea);
      INSERT INTO orders VALUES ('2026-01-01 00:00:00.000001+00', 1.00000000000000000001, 'ab')`);
    await sql(`UPDATE orders SET at = at + interval '1 microsecond', n = 1.00000000000000000002`);
    const [{ data }] = await take(1);
    expect(data.changed).toEqual(['at', 'n']);
    expect(data.record).toMatchObject({ n: '1.00000000000000000002', bytes: Buffer.from('ab') });
  });

  test('a row that jsonb cannot hold is written, and announced as bulk', async () => {
    const { sql, take } = await setUp('CREATE TABLE orders (doc json)');
    await sql(`INSERT INTO orders VALUES ('"\\u0000"'); UPDATE orders SET doc = '1'`);
    expect((await take(2)).map(({ data }) => data.operation)).toEqual(['create', 'update']);
  });

  test('names with quotes, dots and dollars stay names', async () => {
    const odd = `O'd"d.\\ %s $rail$ $&`;
    const quoted = `"${odd.replaceAll('"', '""')}"`;
    const { sql, take } = await setUp(
      `CREATE SCHEMA ${quoted}; CREATE TABLE ${quoted}.${quoted} ("__proto__" bigint PRIMARY KEY, ${quoted} text, note text)`,
      { tables: [{ schema: odd, name: odd, model: 'odd' }], schema: odd, hide: [odd], consumer: odd, poll: NEVER },
    );
    await sql(`INSERT INTO ${quoted}.${quoted} VALUES (1, 'secret', E'a\\tb\\n')`);
    const [{ event, data }] = await take(1);
    expect([event, data.id, JSON.stringify(data.record)]).toEqual([
      'db.odd.created',
      '1',
      '{"__proto__":"1","note":"a\\tb\\n"}',
    ]);
    expect(JSON.stringify(await sql(`SELECT new_row FROM ${quoted}.rail_outbox`))).not.toContain('secret');
  });

  test('a table or soft-delete column that does not exist is an error that names it', async () => {
    const { database, sql } = await open();
    await sql(`${ORDERS}; CREATE VIEW recent AS SELECT * FROM orders`);
    expect(await refusal(watch(database, { tables: ['orders', 'Orders'] }))).toBe(
      'UNKNOWN_MODEL: There is no table "Orders"',
    );
    expect(await refusal(watch(database, { tables: ['recent'] }))).toBe('UNKNOWN_MODEL: There is no table "recent"');
    expect(await refusal(watch(database, { softDelete: 'gone' }))).toMatch(/^INVALID_OPTION.*'gone' in "orders"/);
    const twice = ['orders', { name: 'orders', schema: 'public', model: 'again' }];
    expect(await refusal(watch(database, { tables: twice }))).toMatch(/^INVALID_OPTION.*public.orders twice/);
  });

  test('with install: false, the feed runs on what a migration installed, and refuses an incomplete install', async () => {
    const { database, sql } = await open();
    await sql(ORDERS);
    expect(await refusal(watch(database, { install: false }))).toMatch(/^NOT_INSTALLED.*schema "rail"/);
    await sql(installSql({ tables: ['orders'] }).repeat(2));
    expect(await refusal(watch(database, { install: false, hide: ['status'] }))).toMatch(
      /^NOT_INSTALLED.*public.orders/,
    );
    const { take } = await watch(database, { install: false });
    await sql('INSERT INTO orders VALUES (1)');
    expect(await take(1)).toHaveLength(1);
  });

  test('uninstalling leaves nothing, and can be repeated', async () => {
    const { sql, rail } = await setUp();
    await rail.close();
    await sql(uninstallSql().repeat(2));
    await sql('INSERT INTO orders VALUES (1)');
    const left = `SELECT nspname FROM pg_namespace WHERE nspname = 'rail' UNION SELECT tgname FROM pg_trigger WHERE NOT tgisinternal`;
    expect(await sql(left)).toEqual([]);
  });

  test('a newer stored format is refused, by a running feed too', async () => {
    const { database, sql, errors, events } = await setUp();
    await sql('UPDATE rail.rail_feed SET version = 4; INSERT INTO orders VALUES (1)');
    expect(await refusal(watch(database))).toMatch(/^UNSUPPORTED_VERSION: .*has format 4.*knows format 3/);
    await expect(sql(uninstallSql())).rejects.toThrow('has format 4');
    await until(() => errors[0]?.cause.code).toBe('UNSUPPORTED_VERSION');
    expect(events).toEqual([]);
  });

  test('a consumer resumes where it stopped, and a feed without a name starts from now', async () => {
    const { database, sql, rail, take } = await setUp(ORDERS, { consumer: 'mail' });
    await sql('INSERT INTO orders VALUES (1)');
    await take(1);
    await rail.close();
    await sql('INSERT INTO orders VALUES (2)');
    const [named, unnamed] = [await watch(database, { consumer: 'mail' }), await watch(database)];
    await sql('INSERT INTO orders VALUES (3)');
    await Promise.all([named.take(2), unnamed.take(1)]);
    expect([named.ids(), unnamed.ids()]).toEqual([[2, 3], [3]]);
    expect(named.events[1].meta.id).toBe(unnamed.events[0].meta.id);
  });

  test('detaching in the middle of a page emits no more, and the consumer resumes at the next event', async () => {
    const detach = (rail) => rail.on('db.**', ({ id }) => id === 2 && rail.detach('postgres'));
    const { database, sql, rail, take, ids } = await setUp(ORDERS, { consumer: 'mail' }, detach);
    await sql('INSERT INTO orders SELECT generate_series(1, 4)');
    await take(2);
    await rail.close();
    const next = await watch(database, { consumer: 'mail' });
    await next.take(2);
    expect([...ids(), 'then', ...next.ids()]).toEqual([1, 2, 'then', 3, 4]);
  });

  test('the listeners of a page run together, and the next page waits for them', async () => {
    const { passed, open } = gate();
    const hold = (rail) => rail.on('db.**', ({ id }) => id === 1 && passed);
    const { database, sql, take, ids } = await setUp(ORDERS, { batch: 3 }, hold);
    const witness = await watch(database, { batch: 1 });
    await sql('INSERT INTO orders SELECT generate_series(1, 9)');
    await Promise.all([take(3), witness.take(9)]);
    expect(ids()).toEqual([1, 2, 3]);
    open();
    await take(9);
    expect(ids()).toEqual(range(1, 9));
  });

  test('a page of wide rows is cut by size', async () => {
    let [running, most] = [0, 0];
    const count = async () => {
      most = Math.max(most, ++running);
      await null;
      running--;
    };
    const { sql, take } = await setUp(ORDERS, {}, (rail) => rail.on('db.**', count));
    await sql(`INSERT INTO orders SELECT generate_series(1, 7), repeat('x', 1500000)`);
    expect(await take(7)).toHaveLength(7);
    expect(most).toBe(3);
  });

  test('a failing listener or middleware is reported, and the feed continues', async () => {
    const { sql, take, ids, errors } = await setUp(ORDERS, {}, (rail) => {
      rail.on('db.**', ({ id }) => id === 1 && Promise.reject(new Error('listener')));
      rail.use(({ data }, next) => (data.id === 2 ? Promise.reject(new Error('middleware')) : next()));
    });
    await sql('INSERT INTO orders VALUES (1), (2)');
    await until(() => errors.map(({ error }) => error).sort()).toEqual(['listener', 'middleware']);
    await sql('INSERT INTO orders VALUES (3)');
    await take(2);
    expect(ids()).toEqual([1, 3]);
  });

  test('a retry repeats only the events that failed, and an event that is out of retries is announced', async () => {
    const [dead, delays] = [[], []];
    const failures = { 2: 1, 3: Infinity };
    const retryDelay = (attempt) => delays.push(attempt);
    const { sql, take, ids, events } = await setUp(ORDERS, { retries: 2, retryDelay, consumer: 'mail' }, (rail) => {
      rail.on('db.**', ({ id }) => failures[id]-- > 0 && Promise.reject(new Error('no mail server')));
      rail.on('rail.db.dead', (data) => void dead.push(data));
    });
    await sql('INSERT INTO orders SELECT generate_series(1, 4)');
    await take(7);
    await sql('INSERT INTO orders VALUES (5)');
    await take(8);
    expect([ids(), delays]).toEqual([
      [1, 2, 3, 4, 2, 3, 3, 5],
      [1, 2],
    ]);
    expect(events[4].meta.id).toBe(events[1].meta.id);
    const { event, data, meta } = events[2];
    expect(dead).toEqual([{ consumer: 'mail', event, data, id: meta.id, cause: new Error('no mail server') }]);
  });

  test('a consumer that closes while it waits to retry leaves only the failed event to its successor', async () => {
    const fail = (rail) => rail.on('db.**', ({ id }) => id === 2 && Promise.reject(new Error('no')));
    const { database, sql, rail, take } = await setUp(
      ORDERS,
      { retries: 1, retryDelay: NEVER, consumer: 'mail' },
      fail,
    );
    await sql('INSERT INTO orders SELECT generate_series(1, 4)');
    await take(4);
    await rail.close();
    const next = await watch(database, { consumer: 'mail', batch: 1 });
    await sql('INSERT INTO orders VALUES (5)');
    await next.take(2);
    expect(next.ids()).toEqual([2, 5]);
  });

  test('a column that is generated from a hidden one is hidden too, whenever it is added', async () => {
    const generated = (name, from) => `${name} text GENERATED ALWAYS AS (lower(${from})) STORED`;
    const table = `${ORDERS}; ALTER TABLE orders ADD card text, ADD ${generated('a', 'card')}, ADD ${generated('b', 'status')}`;
    const { sql, take } = await setUp(table, { hide: ['card'] });
    await sql(`INSERT INTO orders VALUES (1, 'NEW', 'secret')`);
    await sql(`ALTER TABLE orders ADD ${generated('c', 'card')}; INSERT INTO orders VALUES (2, 'NEW', 'secret')`);
    expect((await take(2)).map(({ data }) => data.record)).toEqual(
      [1, 2].map((id) => ({ id, status: 'NEW', b: 'new' })),
    );
    expect(JSON.stringify(await sql('TABLE rail.rail_outbox'))).not.toContain('secret');
  });

  test("a range of instants has one form, whatever its writer's time zone", async () => {
    const { sql, take } = await setUp('CREATE TABLE orders (during tstzrange)');
    for (const zone of ['Asia/Tokyo', 'America/Lima']) {
      await sql(`BEGIN; SET LOCAL TimeZone = '${zone}'; INSERT INTO orders VALUES ('[2026-01-01 00:00Z,)'); COMMIT`);
    }
    expect((await take(2)).map(({ data }) => data.record.during)).toEqual(Array(2).fill('["2026-01-01 00:00:00+00",)'));
  });

  test('the outbox is pruned, and only a consumer that missed something gets a gap', async () => {
    const { database, sql, rail } = await setUp(`${ORDERS}; CREATE TABLE quiet (id integer)`, { consumer: 'late' });
    const quiet = { consumer: 'quiet', tables: ['quiet'] };
    await Promise.all([rail.close(), (await watch(database, quiet)).rail.close()]);
    const pruner = await watch(database, { retention: 50, poll: 20 });
    await sql('INSERT INTO orders VALUES (1)');
    await until(() => sql('SELECT 1 FROM rail.rail_outbox')).toEqual([]);
    await pruner.rail.close();
    await sql('INSERT INTO orders VALUES (2), (3); INSERT INTO quiet VALUES (1)');
    const late = await watch(database, { consumer: 'late', batch: 1 });
    const other = await watch(database, quiet);
    await Promise.all([late.take(2), other.take(1)]);
    expect([pruner.ids(), late.ids()]).toEqual([[1], [2, 3]]);
    expect(late.gaps).toEqual([{ reason: 'pruned', consumer: 'late', models: ['orders'] }]);
    expect([...pruner.gaps, ...other.gaps, ...pruner.errors]).toEqual([]);
  });

  test('a reinstall gives a running feed a gap, and ids that it has not seen', async () => {
    const { sql, take, gaps } = await setUp(ORDERS, { consumer: 'mail' });
    await sql('INSERT INTO orders VALUES (1)');
    await take(1);
    // The lock keeps the reader from taking the tables in another order.
    await sql(
      `SET LOCAL client_min_messages = warning; LOCK rail.rail_feed; ${uninstallSql()} ${installSql({ tables: ['orders'] })}`,
    );
    await sql('INSERT INTO orders VALUES (2)');
    const [before, after] = (await take(2)).map(({ meta }) => meta.id.split('-'));
    expect(gaps).toEqual([{ reason: 'reset', consumer: 'mail', models: ['orders'] }]);
    expect(after[1]).toBe(before[1]);
    expect(after[0]).not.toBe(before[0]);
  });

  test('a long number that changes inside jsonb or a composite is listed in changed, and keeps its digits in the composite', async () => {
    const { sql, take } = await setUp(`CREATE TYPE pair AS (big bigint, small integer);
      CREATE TABLE orders (doc jsonb, pair pair, pairs pair[], same jsonb); INSERT INTO orders
      VALUES ('[9007199254740992]', (9007199254740992, 1), ARRAY[(9007199254740992, 1)::pair], '9007199254740993')`);
    await sql(
      `UPDATE orders SET doc = '[9007199254740993]', pair.big = 9007199254740993, pairs[1].big = 9007199254740993`,
    );
    const [{ data }] = await take(1);
    const pair = { big: '9007199254740993', small: 1 };
    expect(data).toMatchObject({ changed: ['doc', 'pair', 'pairs'], record: { pair, pairs: [pair] } });
  });

  test("an event of the application's arrives in order with its transaction's rows, if that commits", async () => {
    const { sql, take, errors } = await setUp(ORDERS, { events: ['order.*'], poll: NEVER });
    await sql(`BEGIN; SELECT rail.rail_emit('order.undone'); ROLLBACK`);
    await sql(`BEGIN; SELECT rail.rail_emit('order.begun'); INSERT INTO orders VALUES (7); SELECT rail.rail_emit('other');
      SAVEPOINT a; SELECT rail.rail_emit('order.undone'); ROLLBACK TO a;
      SELECT rail.rail_emit('order.paid', '{"id": 7, "big": 9007199254740993}'); COMMIT`);
    const events = await take(3);
    expect(events.map(({ event }) => event)).toEqual(['order.begun', 'db.orders.created', 'order.paid']);
    expect([events[0].data, events[2].data, errors]).toEqual([{}, { id: 7, big: '9007199254740993' }, []]);
  });

  test("emitQuery keeps the types of its data through the driver's own parameters", async () => {
    const { database, take } = await setUp('SELECT', { tables: undefined, events: ['**'], schema: 'my feed' });
    const rich = { z: new Date(5), a: 2n ** 70n, map: new Map([[1, new Set([NaN])]]), bytes: new Uint8Array([0, 9]) };
    const all = [rich, "\0 \ud800 \t ' \\ $1", null, [undefined], { '$rail.encoded': '1' }];
    for (const data of all) {
      const { text, values } = emitQuery("it's\tdone", data, { schema: 'my feed' });
      await (database.unsafe ? database.unsafe(text, values) : database.query(text, values));
    }
    const events = await take(all.length);
    expect(events.map(({ event, data }) => [event, data])).toStrictEqual(all.map((data) => ["it's\tdone", data]));
    expect(Object.keys(events[0].data)).toEqual(Object.keys(rich));
  });

  test('without LISTEN the feed polls', async () => {
    const { sql, take } = await setUp(ORDERS, { listen: false, poll: 20 });
    for (const id of [1, 2]) {
      await sql(`INSERT INTO orders VALUES (${id})`);
      expect(await take(id)).toHaveLength(id);
    }
  });
}
