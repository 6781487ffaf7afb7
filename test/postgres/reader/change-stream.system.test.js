import { describe, expect, onTestFinished, test } from 'vitest';
import { Rail } from '../../../src/index.js';
import { postgresRecords } from '../../../src/postgres/index.js';
import { asOwner, drivers, useServer } from '../servers.js';
import { NEVER, until } from '../support.js';
import { CHANGE_STREAM } from '../../../src/internal/symbols.js';

const createDatabase = useServer();

const TABLE = 'CREATE TABLE orders (id bigint PRIMARY KEY, at timestamptz, span interval, password text)';

/** Loads every visible column of `orders`. */
async function load(stream, text = '', values = []) {
  const rows = [];
  const snapshot = await stream.load('orders', {
    timeout: 30_000,
    signal: new AbortController().signal,
    columns: ['id', 'at', 'span'],
    lenientColumns: [],
    maxRowBytes: 1000,
    clause: async () => ({ text, values }),
    onRow: (row) => rows.push(row),
  });
  return { rows, snapshot };
}

describe.for(['pg', 'postgres.js'])('%s', (name) => {
  async function setUp(options, prepare) {
    const { url, sql } = await createDatabase(TABLE);
    const feed = postgresRecords(drivers[name](url), { tables: ['orders'], poll: NEVER, ...options });
    const calls = [];
    const methods = ['change', 'settle', 'reset', 'stall'];
    feed[CHANGE_STREAM].follow(
      Object.fromEntries(methods.map((method) => [method, (...args) => calls.push([method, ...args])])),
    );
    const rail = new Rail();
    prepare?.(rail);
    onTestFinished(() => rail.close());
    await rail.attach(feed).ready();
    return {
      sql,
      rail,
      feed,
      stream: feed[CHANGE_STREAM],
      calls,
      callsOf: (kind) => calls.filter(([method]) => method === kind),
    };
  }

  test('a load gives rows in the form of their changes, with a snapshot that sees them', async () => {
    const { sql, stream, callsOf } = await setUp({ listen: false });
    await sql(`INSERT INTO orders VALUES (9007199254740993, '2026-01-01 00:00:00.000001+00', '1 day', 'secret')`);
    await stream.sync();
    const [[, model, xid, before, after]] = callsOf('change');
    expect([model, before, after.stored.at]).toEqual(['orders', undefined, '2026-01-01T00:00:00.000001+00:00']);
    expect(after.record).toEqual({ id: '9007199254740993', at: new Date('2026-01-01Z'), span: { days: 1 } });
    const { rows, snapshot } = await load(stream, 'WHERE "id" > $1::text::bigint LIMIT 9', ['5']);
    expect(rows).toEqual([after]);
    expect(await stream.readCatalog(`SELECT pg_visible_in_snapshot('${xid}', '${snapshot}')::text`)).toBe('true');
    expect((await load(stream, 'WHERE false', [])).rows).toEqual([]);
    expect(stream.table('orders')).toEqual({
      source: 'public.orders',
      columns: ['id', 'at', 'span'],
      hidden: expect.arrayContaining(['password']),
    });
  });

  test('a subscriber gets each change once despite retries, and a settle only at the end of a span', async () => {
    const fail = (rail) => rail.on('db.**', () => Promise.reject(new Error('no'))) && rail.on('rail.error', () => {});
    const { sql, stream, calls } = await setUp({ batch: 1, retries: 1, listen: false }, fail);
    await stream.sync();
    await sql('INSERT INTO orders VALUES (1), (2); TRUNCATE orders');
    await stream.sync();
    const heard = calls
      .filter(([method]) => method !== 'stall')
      .map(([method, , , , after]) => after?.record.id ?? method);
    expect(heard.slice(heard.indexOf('1')).slice(0, 4)).toEqual(['1', '2', 'change', 'settle']);
    expect(heard.filter((each) => each !== 'settle')).toEqual(['1', '2', 'change']);
  });

  test('a feed that is attached again resets its subscribers', async () => {
    const { rail, feed, callsOf } = await setUp();
    await rail.detach('postgres');
    expect(callsOf('reset')).toEqual([]);
    await rail.attach(feed).ready();
    expect(callsOf('reset')).toEqual([['reset', ['orders']]]);
  });

  test('a new column resets the subscriber, and stopping the feed stalls it and ends the stream', async () => {
    const { sql, rail, stream, calls, callsOf } = await setUp();
    await sql('INSERT INTO orders VALUES (1)');
    await stream.sync();
    await sql('ALTER TABLE orders ADD note text; INSERT INTO orders VALUES (2)');
    await until(() => callsOf('reset')).toEqual([['reset', ['orders']]]);
    expect(stream.table('orders').columns).toContain('note');
    const synced = expect(stream.sync()).rejects.toMatchObject({ code: 'CLOSED' });
    await rail.detach('postgres');
    await synced;
    expect(calls.at(-1)).toEqual(['stall']);
    await expect(load(stream)).rejects.toMatchObject({ code: 'CLOSED' });
  });
});

test('row-level security that comes to apply to the feed resets the subscriber, whose load is then refused', async () => {
  const { url, sql } = await asOwner(await createDatabase(), TABLE);
  const feed = postgresRecords(drivers.pg(url), { tables: ['orders'], poll: NEVER });
  const [stream, resets, rail] = [feed[CHANGE_STREAM], [], new Rail()];
  stream.follow({ reset: (models) => resets.push(models), settle() {}, stall() {} });
  onTestFinished(() => rail.close());
  await rail.attach(feed).ready();
  await sql('ALTER TABLE orders ENABLE ROW LEVEL SECURITY');
  await stream.sync();
  expect(resets).toEqual([]);
  await sql('ALTER TABLE orders FORCE ROW LEVEL SECURITY');
  await stream.sync();
  expect(resets).toEqual([['orders']]);
  await expect(load(stream)).rejects.toThrow('BYPASSRLS');
});
