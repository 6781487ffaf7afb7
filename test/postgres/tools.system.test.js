/** What loaders, cleaners, replication and migration tools do to a database with a feed. */
import { describe, expect, test } from 'vitest';
import { installSql, uninstallSql } from '../../src/postgres/index.js';
import { run } from '../support/machine.js';
import { asOwner, drivers, program, session, useServer } from './servers.js';
import { NEVER, ORDERS, refusal, until, watch } from './support.js';

const createDatabase = useServer({ wal_level: 'logical', wal_retrieve_retry_interval: 50 });

const RESET = { reason: 'reset', consumer: null, models: ['orders'] };

const INSTALL = installSql({ tables: ['orders'] });

const asReplica = (statements) => `BEGIN; SET LOCAL session_replication_role = replica; ${statements}; COMMIT`;

const dump = (url, ...flags) => run(program('pg_dump'), ['--inserts', ...flags, url]);

/** Leaves out psql's own commands. */
const restore = async (url, text) => (await session(url))(text.replace(/^\\.*/gm, ''));

test('the SQL for a migration has nothing that knex takes for a parameter', () => {
  expect(INSTALL + uninstallSql() + uninstallSql({ tables: ['orders'] })).not.toContain('?');
});

describe('under session_replication_role = replica', () => {
  test.for([
    ['a table', ORDERS, ''],
    ['a later partition', `${ORDERS} PARTITION BY RANGE (id)`, 'CREATE TABLE rest PARTITION OF orders DEFAULT'],
  ])('writes to %s are delivered', async ([, tables, migration]) => {
    const database = await createDatabase();
    const { url, sql } = await asOwner(database, tables);
    const { settle, events, gaps } = await watch(drivers.pg(url));
    await sql(migration);
    await settle();
    await database.sql(asReplica('INSERT INTO orders VALUES (1); TRUNCATE orders'));
    await settle();
    expect([events.map(({ event }) => event), gaps]).toEqual([['db.orders.created', 'db.orders.bulk'], []]);
  });

  test('writes are delivered again after a tool has re-enabled the triggers without ALWAYS, once the table is free', async () => {
    const { url, sql } = await createDatabase(ORDERS);
    const { settle, ids, gaps, errors } = await watch(drivers.pg(url), { poll: NEVER });
    const slow = await session(url);
    await settle();
    await sql('ALTER TABLE orders DISABLE TRIGGER ALL; ALTER TABLE orders ENABLE TRIGGER ALL');
    await slow('BEGIN; INSERT INTO orders VALUES (1)');
    await settle();
    await slow('COMMIT');
    await settle();
    await sql(asReplica('INSERT INTO orders VALUES (2)'));
    await settle();
    // The second gap covers the time in which such writes were missed.
    expect([ids(), gaps, errors]).toEqual([[1, 2], [RESET, RESET], []]);
  });

  const MISSES_REPLICAS = expect.stringMatching(/misses writes to public.orders .* session_replication_role/);

  test('an installer that does not own the table reports that it misses replica writes, and gets other writes', async () => {
    const database = await createDatabase(`${ORDERS}; GRANT TRIGGER ON orders TO PUBLIC`);
    const { settle, ids, gaps, errors } = await watch(drivers.pg((await asOwner(database)).url));
    await database.sql('INSERT INTO orders VALUES (1)');
    await settle();
    expect([ids(), gaps, errors.map(({ error }) => error)]).toEqual([[1], [], [MISSES_REPLICAS]]);
  });

  test('a feed with install: false reports that it misses replica writes, and gets a gap when a migration repairs that', async () => {
    const { url, sql } = await createDatabase(`${ORDERS}; ${INSTALL} ALTER TABLE orders ENABLE TRIGGER USER`);
    const { settle, ids, gaps, errors } = await watch(drivers.pg(url), { install: false });
    await sql(asReplica('INSERT INTO orders VALUES (1)'));
    await sql(INSTALL);
    await sql(asReplica('INSERT INTO orders VALUES (2)'));
    await settle();
    expect([ids(), gaps, errors.map(({ error }) => error)]).toEqual([[2], [RESET], [MISSES_REPLICAS]]);
  });

  test('a dump of the data, outbox included, can be loaded', async () => {
    const [from, to] = [
      await createDatabase(`${ORDERS}; ${INSTALL} INSERT INTO orders VALUES (1)`),
      await createDatabase(),
    ];
    await restore(to.url, await dump(from.url, '--schema-only'));
    await restore(to.url, asReplica(await dump(from.url, '--data-only')));
    expect(await to.sql('SELECT id FROM rail.rail_outbox')).toEqual([{ id: '1' }]);
  });

  test.for(['orders', 'orders, rail.rail_outbox'])('a subscription to %s adds each change once', async (tables) => {
    const [from, to] = [await createDatabase(`${ORDERS}; ${INSTALL}`), await createDatabase(`${ORDERS}; ${INSTALL}`)];
    await from.sql(`CREATE PUBLICATION copy FOR TABLE ${tables}`);
    await from.sql(`SELECT pg_create_logical_replication_slot('copy', 'pgoutput')`);
    await to.sql(`CREATE SUBSCRIPTION copy CONNECTION '${from.url}' PUBLICATION copy
      WITH (create_slot = false, copy_data = false)`);
    try {
      await from.sql('INSERT INTO orders VALUES (1)');
      await until(() => to.sql('SELECT new_row FROM rail.rail_outbox')).toEqual([
        { new_row: '{"id": 1, "status": null}' },
      ]);
    } finally {
      await to.sql('DROP SUBSCRIPTION copy');
      await from.sql('DROP PUBLICATION copy');
    }
  });
});

describe("when the feed's own tables", () => {
  const USERS = `${ORDERS}; ALTER TABLE orders ADD password text, ADD card text;
    ${installSql({ tables: ['orders'], hide: ['card'] })} ALTER TABLE orders RENAME password TO digest; ${INSTALL}`;
  const write = (id) => `INSERT INTO orders VALUES (${id}, 'new', 'secret', 'secret')`;

  test('come from a schema-only dump, the feed starts and still hides the same columns', async () => {
    const [from, { url, sql }] = [await createDatabase(USERS), await createDatabase()];
    await restore(url, await dump(from.url, '--schema-only'));
    await sql(write(1));
    expect(await refusal(watch(drivers.pg(url), { install: false }))).toMatch(/^NOT_INSTALLED/);
    const { settle, ids, gaps } = await watch(drivers.pg(url));
    await sql(write(2));
    await settle();
    expect([ids(), gaps]).toEqual([[2], []]);
    expect(JSON.stringify(await sql('TABLE rail.rail_outbox'))).not.toContain('secret');
  });

  test('are all truncated, the feed reports that, and continues with a gap after an install', async () => {
    const { url, sql } = await createDatabase(USERS);
    const { settle, events, gaps, errors } = await watch(drivers.pg(url), { poll: 20 });
    const [{ all }] = await sql(`SELECT string_agg('rail.' || tablename, ', ' ORDER BY tablename) AS all
      FROM pg_tables WHERE schemaname = 'rail'`);
    // A reader may hold a lock on one table while it waits for another.
    const truncate = () => sql(`SET LOCAL lock_timeout = 50; TRUNCATE ${all} RESTART IDENTITY`).catch(String);
    await until(truncate).toEqual([]);
    await until(() => errors.map(({ cause }) => cause.message).join()).toContain('was emptied');
    await sql(`${write(1)}; ${INSTALL} ${write(2)}`);
    await settle();
    expect([events.map(({ data }) => data.record), gaps]).toEqual([
      [1, 2].map((id) => ({ id, status: 'new' })),
      [RESET],
    ]);
    expect(JSON.stringify(await sql('TABLE rail.rail_outbox'))).not.toContain('secret');
  });

  test('are dropped, the error says what to do, and the feed continues with a gap once that is done', async () => {
    const { url, sql } = await createDatabase(ORDERS);
    const { settle, ids, gaps, errors } = await watch(drivers.pg(url), { poll: 20 });
    await until(() => sql('SET LOCAL lock_timeout = 50; DROP SCHEMA rail CASCADE').catch(String)).toEqual([]);
    await until(() => errors.at(-1)?.cause).toMatchObject({
      code: 'NOT_INSTALLED',
      message: expect.stringContaining('Run installSql()'),
    });
    await sql(`${INSTALL} INSERT INTO orders VALUES (1)`);
    await settle();
    expect([ids(), gaps]).toEqual([[1], [RESET]]);
  });

  test('lose a backlog to TRUNCATE, its consumer gets a gap', async () => {
    const { url, sql } = await createDatabase(ORDERS);
    const options = { consumer: 'mail', events: ['paid'] };
    await (await watch(drivers.pg(url), options)).rail.close();
    await sql(`INSERT INTO orders VALUES (1); SELECT rail.rail_emit('paid'); TRUNCATE rail.rail_outbox`);
    const { settle, gaps } = await watch(drivers.pg(url), options);
    await settle();
    expect(gaps).toEqual([{ ...RESET, ...options }]);
  });

  test.for(['origin', 'replica'])(
    'lose rows to DELETE as %s, only a consumer that missed one gets a gap',
    async (role) => {
      const { url, sql } = await createDatabase(ORDERS);
      const pool = drivers.pg(url);
      await (await watch(pool, { consumer: 'behind' })).rail.close();
      const current = await watch(pool);
      await sql('INSERT INTO orders VALUES (1), (2), (3)');
      await current.settle();
      await sql(`SET session_replication_role = ${role}; DELETE FROM rail.rail_outbox WHERE id = 2`);
      const behind = await watch(pool, { consumer: 'behind' });
      await Promise.all([behind.settle(), current.settle()]);
      expect([behind.ids(), behind.gaps]).toEqual([[1, 3], [{ ...RESET, reason: 'pruned', consumer: 'behind' }]]);
      expect(current.gaps).toEqual([]);
    },
  );

  test('are filtered by row-level security, a reader is refused or waits, and loses nothing', async () => {
    const { url, sql } = await createDatabase(`${ORDERS}; ${INSTALL} CREATE ROLE reader LOGIN;
      GRANT USAGE ON SCHEMA rail TO reader; GRANT ALL ON ALL TABLES IN SCHEMA rail TO reader;
      GRANT SELECT ON ALL SEQUENCES IN SCHEMA rail TO reader`);
    const pool = drivers.pg(url.replace('rail@', 'reader@'));
    const { settle, ids, gaps, errors } = await watch(pool, { poll: 20 });
    await sql('ALTER TABLE rail.rail_outbox ENABLE ROW LEVEL SECURITY; INSERT INTO orders VALUES (1)');
    await until(() => errors[0]?.cause.code).toBe('INVALID_OPTION');
    expect(await refusal(watch(pool))).toMatch(/^INVALID_OPTION: Row-level security hides rows of "rail".rail_outbox/);
    await sql('CREATE POLICY open ON rail.rail_outbox TO reader USING (true)');
    await settle();
    expect([ids(), gaps]).toEqual([[1], []]);
  });
});
