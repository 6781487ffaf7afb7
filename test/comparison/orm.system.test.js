/** An application that uses Sequelize or TypeORM gets the same outcomes with an adapter attached as without one. */
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { Rail } from '../../src/index.js';
import { DATABASES } from './support/databases.js';
import { expectSameOutcomes } from './support/harness.js';
import { ORMS } from './support/orms.js';
import { seeds } from './support/random.js';
import { ISOLATION_LEVELS, randomWorkload, readTables, SCHEMA, stepsOf } from './support/workload.js';

/** The ways in which an adapter can be used. A before-event listener makes it read more. */
const MODES = [{}, { listens: true }, { options: { previous: false }, listens: true }];

const transaction = (...operations) => [{ kind: 'begin' }, ...operations, { kind: 'commit' }];
const sql = (text) => ({ kind: 'sql', text });
const update = (ids, values, table = 'authors') => ({ kind: 'update', table, ids, values });
const remove = (ids) => ({ kind: 'delete', table: 'authors', ids });
const increment = { kind: 'increment', table: 'authors', ids: [1], column: 'score' };
const addArticle = { kind: 'insert', table: 'articles', rows: [{ id: 9, author_id: 1 }] };

/**
 * Rolls a transaction back when SQLite reports a lock, and skips the rest of it, as an application must. Until then it
 * would keep whichever read locks its failed statement took, and Sequelize takes one more of those without the adapter.
 */
function abortingWhenLocked(execute) {
  let state = 'idle';
  return async (operation) => {
    const ends = operation.kind === 'commit' || operation.kind === 'rollback';
    const before = state;
    state = ends ? 'idle' : operation.kind === 'begin' ? 'open' : state;
    if (before === 'aborted') return 'skipped';
    return execute(operation).catch(async (error) => {
      if (state === 'open' && /database is locked/.test(error.message)) {
        state = 'aborted';
        await execute({ kind: 'rollback' });
      }
      throw error;
    });
  };
}

const errorsOf = (trace) => trace.flatMap(({ error }) => error ?? []);

// Sequelize warns when a COMMIT fails.
beforeAll(() => void vi.spyOn(console, 'warn').mockImplementation(() => {}));

describe.for(Object.keys(DATABASES))('%s', (databaseName) => {
  let database;
  beforeAll(async () => void (database = await DATABASES[databaseName]()));
  afterAll(() => database.stop());
  const isSqlite = databaseName === 'SQLite';
  const isPostgres = databaseName === 'PostgreSQL';

  describe.for(Object.keys(ORMS))('%s', (ormName) => {
    /**
     * Compares one workload, and returns its trace and Rail's events. With `session`, each client has an ORM of its own
     * with one connection, runs that SQL first, and must end each step by itself.
     */
    async function compare(seed, workloadOf, { poolSize = 3, grants, session, order, options, listens } = {}) {
      const events = [];
      const trace = await expectSameOutcomes(seed, async ({ withRail, random }) => {
        for (const statement of SCHEMA) await database.rows(statement);
        const url = grants ? await database.urlAs(grants) : database.url;
        const workload = workloadOf(random);
        // TypeORM has a single connection to SQLite, so concurrent transactions need a data source each.
        const isSeparate = session || (isSqlite && ormName === 'TypeORM');
        const open = () => ORMS[ormName]({ ...database, url }, session ? 1 : poolSize);
        const orms = await Promise.all((isSeparate ? workload : [workload]).map(open));
        for (const orm of orms) if (session) await orm.client()(sql(session));

        const rail = new Rail();
        rail.on('db.**', (data, { event }) => void events.push({ event, ...data }));
        rail.on('rail.error', (error) => void events.push({ event: 'rail.error', ...error }));
        if (listens) rail.on('rail.db.**', () => {});
        if (withRail) orms.forEach((orm, index) => rail.attach(orm.records({ ...options, name: `orm ${index}` })));
        return {
          order,
          clients: stepsOf(workload, (client) => abortingWhenLocked(orms[isSeparate ? client : 0].client())),
          ...(!session && !isSqlite && { monitor: database.monitor, queued: orms[0].queued }),
          tables: () => readTables(database.rows),
          close: () => Promise.all([rail, ...orms].map((each) => each.close())),
        };
      });
      expect(events.filter(({ event }) => event === 'rail.error')).toEqual([]);
      return { trace, events };
    }

    /** Compares a random workload in each mode. */
    async function search(salt, workload, settings) {
      const all = { trace: [], events: [] };
      for (const seed of seeds(1)) {
        for (const [index, mode] of MODES.entries()) {
          const workloadOf = (random) => randomWorkload(random, { rounds: 5, ...workload });
          const { trace, events } = await compare(seed * 100 + salt * 3 + index, workloadOf, { ...settings, ...mode });
          all.trace.push(...trace);
          all.events.push(...events);
        }
      }
      expect(all.events.length).toBeGreaterThan(0);
      return all;
    }

    test.for(isSqlite ? ['SERIALIZABLE'] : ISOLATION_LEVELS)('random work under %s', async (isolation) => {
      const { trace } = await search(ISOLATION_LEVELS.indexOf(isolation), { isolation, clients: 3 });
      expect(trace.some(({ waited, error }) => waited || /locked/.test(error))).toBe(true);
    });

    if (isSqlite) return;

    // With a third client, a step that gets a lock and one that gets a connection could race.
    test.for([1, 2])('random work on a pool of %i', async (poolSize) => {
      const { trace } = await search(4 + poolSize, { clients: 2 }, { poolSize });
      expect(trace.some(({ waited }) => waited)).toBe(true);
    });

    test('a role that may not read one column gets the others', async () => {
      const grants = ['SELECT (id, email, name, score), INSERT, UPDATE, DELETE ON authors', 'ALL ON articles'];
      const { events } = await search(7, {}, { grants });
      const records = events.flatMap(({ event, record }) => (event === 'db.authors.updated' ? record : []));
      expect(new Set(records.map((record) => Object.keys(record).join()))).toEqual(new Set(['id,email,name,score']));
    });

    test('a role that may read only the keys of one table, and only insert into another, can still write', async () => {
      await search(
        8,
        {},
        { grants: ['SELECT (id), INSERT, UPDATE (name, email), DELETE ON authors', 'INSERT ON articles'] },
      );
    });

    test.for([
      ['deletes the parent', remove([1])],
      ['changes its unique column', update([1], { email: 'other' })],
      ['sets its unique column to the same value', update([1], { email: 'e1' })],
      ['deletes several parents', remove([1, 2])],
    ])('a transaction adds a child and counts it, while another %s', async ([, other]) => {
      for (const mode of MODES) {
        const workload = () => [transaction(addArticle, increment), [other]];
        const { trace } = await compare(1, workload, { ...mode, order: [0, 0, 1, 0, 0] });
        if (isPostgres) expect(errorsOf(trace)).toEqual([]);
      }
    });

    test('an update of several rows that waits for a foreign key has not locked its later rows', async () => {
      const workload = () => [
        transaction(remove([3]), update([2], { title: 'mine' }, 'articles')),
        [update([1, 2], { author_id: 3 }, 'articles')],
      ];
      const { trace } = await compare(1, workload, { order: [0, 0, 1, 0, 0] });
      expect(trace.find(({ client }) => client === 1).waited).toBe(true);
    });

    test('a write that waits for a locked table holds no row meanwhile', async () => {
      const write = update([1], { name: 'other' });
      const holder = isPostgres
        ? transaction(sql('LOCK TABLE authors IN SHARE MODE'), increment)
        : [sql('LOCK TABLES authors READ'), sql('DO 0'), sql('UNLOCK TABLES')];
      const session = isPostgres ? undefined : 'SET lock_wait_timeout = 0';
      for (const mode of MODES) {
        const { trace } = await compare(1, () => [holder, [write]], { ...mode, session, order: [0, 0, 1, 0, 0] });
        expect(trace[2]).toMatchObject(isPostgres ? { waited: true } : { error: expect.stringMatching(/timeout/) });
      }
    });

    test('a write that meets the statement timeout fails in the same way, and its connection stays usable', async () => {
      const [limit, lift] = isPostgres
        ? ['SET statement_timeout = 800', 'SET statement_timeout = 0']
        : ['SET max_statement_time = 0.8', 'SET max_statement_time = 0'];
      const write = update([1], { name: 'other' });
      const workload = () => [transaction(increment), [sql(limit), write, sql(lift), write]];
      const { trace, events } = await compare(1, workload, { session: lift, order: [0, 0, 1, 1, 1, 0, 1] });
      expect(errorsOf(trace)).toEqual([expect.stringMatching(/statement.time/)]);
      expect(events.at(-1)).toMatchObject({ event: 'db.authors.updated', changed: ['name'] });
    });
  });
});
