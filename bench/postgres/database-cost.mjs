/**
 * What the feed costs the database server, beside the same work without it. Memory and processor time are read from
 * /proc, so those two cases need Linux.
 */
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { Rail } from 'rail-bus';
import { installSql, postgresRecords } from 'rail-bus/postgres';
import { check, create, insert } from './tables.mjs';

const BULK_ROWS = 50_000;
const MEMORY_ROWS = Number(process.env.RAIL_BENCH_ROWS ?? 1_000_000);
const IDLE_TABLES = 137;
const IDLE_SECONDS = 5;

/** Makes writers notify, as they do while a reader waits, without a reader that would compete for the processor. */
const WANT_NOTIFICATIONS = 'SELECT rail.rail_listen(3600000)';

const SET_UP = `${create('watched')}; ${create('plain')}; ${installSql({ tables: ['watched'] })} ${WANT_NOTIFICATIONS}`;

/** The least that a row trigger can do to fill an outbox: it hides nothing, and any error fails the write. */
const BARE_TRIGGER = `${create('bare')}; CREATE FUNCTION copy_row() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO rail.rail_outbox (source, operation, new_row) VALUES ('bare', 'I', to_jsonb(NEW)); RETURN NULL; END $$;
  CREATE TRIGGER copy_row AFTER INSERT ON bare FOR EACH ROW EXECUTE FUNCTION copy_row()`;

const outboxRows = async (client) =>
  (await client.query('SELECT count(*)::integer FROM rail.rail_outbox')).rows[0].count;

export async function bulkInsert({ pool, measure, name }) {
  await pool.query(`${SET_UP}; ${BARE_TRIGGER}`);
  const time = (table) => async () => {
    await pool.query(`TRUNCATE ${table}; TRUNCATE rail.rail_outbox`);
    const start = performance.now();
    await pool.query(insert(table, BULK_ROWS));
    const elapsed = performance.now() - start;
    check(await outboxRows(pool), table === 'plain' ? 0 : BULK_ROWS);
    return elapsed;
  };
  const contenders = { Rail: time('watched'), 'bare row trigger': time('bare'), 'no trigger': time('plain') };
  await measure({ name, unit: 'ms', baseline: 'no trigger', target: 1 / 8, contenders });
}

/** The peak of a backend's private memory, which leaves out the shared buffers that it touches. */
export async function writerMemory({ pool, url, measure, name }) {
  await pool.query(SET_UP);
  async function peak(table) {
    const writer = new pg.Client(url);
    await writer.connect();
    let megabytes = 0;
    const sample = () => {
      const [, kilobytes] = /RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${writer.processID}/status`, 'utf8'));
      megabytes = Math.max(megabytes, kilobytes / 1024);
    };
    const sampler = setInterval(sample, 20);
    const [, { rowCount }] = await writer.query(`BEGIN; ${insert(table, MEMORY_ROWS)}`);
    sample();
    clearInterval(sampler);
    await writer.end();
    check(rowCount, MEMORY_ROWS);
    return megabytes;
  }
  const baseline = await peak('plain');
  const contenders = { Rail: () => peak('watched'), 'no trigger': () => baseline };
  await measure({ name, unit: 'MB', atMost: Math.round(baseline + 100), rounds: 1, contenders });
}

export async function idleFeed({ pool, url, measure, name }) {
  const tables = Array.from({ length: IDLE_TABLES }, (_, index) => `table_${index}`);
  await pool.query(`${tables.map(create).join('; ')}; ${installSql({ tables })}`);

  /** `start` begins to use a pool, and resolves with a function that stops. */
  const processorTime = (start) => async () => {
    const backends = [];
    const own = new pg.Pool({ connectionString: url }).on('connect', ({ processID }) => backends.push(processID));
    const nanoseconds = (pid) => Number(readFileSync(`/proc/${pid}/schedstat`, 'utf8').split(' ')[0]);
    const used = () => backends.reduce((sum, pid) => sum + nanoseconds(pid), 0) / 1e6;
    const stop = await start(own);
    await sleep(1500);
    const before = used();
    await sleep(IDLE_SECONDS * 1000);
    const perSecond = (used() - before) / IDLE_SECONDS;
    await stop();
    await own.end();
    return perSecond;
  };
  const contenders = {
    Rail: processorTime(async (own) => {
      const rail = new Rail();
      await rail.attach(postgresRecords(own, { tables })).ready();
      return () => rail.close();
    }),
    'one SELECT a second': processorTime(async (own) => {
      const timer = setInterval(() => own.query('SELECT max(id) FROM table_0'), 1000);
      return () => clearInterval(timer);
    }),
  };
  await measure({ name, unit: 'ms/s', atMost: 15, rounds: 2, contenders });
}
