import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { drivers, session, useServer } from '../servers.js';
import { watch } from '../support.js';

const createDatabase = useServer();

const MOMENTS = [
  '2026-07-01 12:34:56.789999',
  '2026-01-01 00:00:00.5',
  '1800-01-01',
  '0033-04-03 15:00',
  '0044-03-15 BC',
];

const SAMPLES = {
  smallint: ['-1'],
  bigint: ['5', '-9223372036854775808'],
  'numeric(30, 2)': ['1.5', '1234567890123456789012345678.90', 'NaN'],
  numeric: ['0.000000000000000000000000000001', '1e400', '-Infinity'],
  'double precision': ['0.30000000000000004', '1e300', 'NaN', '-Infinity'],
  real: ['1.1'],
  oid: ['42'],
  boolean: ['true'],
  text: ['', 'tab\t"value": 1, line\n😀\\'],
  bytea: ['\\x00ff10', ''],
  uuid: ['a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'],
  timestamptz: [...MOMENTS, '12026-01-01', 'infinity'],
  timestamp: [...MOMENTS, '-infinity'],
  date: ['2026-03-04', '0044-03-15 BC'],
  time: ['12:00:00.123456'],
  interval: ['1 year 2 mons -3 days 04:05:06.789', '-00:00:01.5', '1 day', '0'],
  point: ['(1.5,-2)'],
  circle: ['<(1,2),3>'],
  jsonb: ['{"value": 1, "list": [1.5, "2"]}', '"2026-01-01T00:00:00"'],
  json: ['[1, {"a": null}]'],
  'bigint[]': ['{{1,NULL},{9007199254740993,-2}}'],
  'timestamptz[]': ['{2026-01-01 00:00+00,NULL}'],
  'bytea[]': ['{"\\\\x01"}'],
  'text[]': ['{a,"b c"}'],
  cents: ['9007199254740993'],
  mood: ['calm'],
};

test.for(['UTC', 'America/St_Johns'])('in %s, values equal those of pg whatever the writer has set', async (zone) => {
  vi.stubEnv('TZ', zone);
  onTestFinished(() => vi.unstubAllEnvs());
  const types = Object.keys(SAMPLES);
  const { url, sql } = await createDatabase(`CREATE DOMAIN cents AS bigint; CREATE TYPE mood AS ENUM ('calm');
    ${types.map((type, index) => `CREATE TABLE t${index} (n serial, value ${type})`).join(';')}`);
  const { take } = await watch(drivers.pg(url), { tables: types.map((_, index) => `t${index}`) });
  const writer = await session(url);
  await writer(`SET TimeZone = 'Europe/Amsterdam'; SET DateStyle = German; SET IntervalStyle = iso_8601;
    SET bytea_output = escape; SET extra_float_digits = -5`);
  const expected = [];
  for (const [index, type] of types.entries()) {
    await writer(`INSERT INTO t${index} (value) VALUES ${SAMPLES[type].map((text) => `('${text}')`)}, (NULL)`);
    for (const { value } of await sql(`SELECT value FROM t${index} ORDER BY n`)) {
      expected.push([type, type === 'interval' && value ? { ...value } : value]);
    }
  }
  const events = await take(expected.length);
  expect(events.map(({ data }) => [types[data.model.slice(1)], data.record.value])).toEqual(expected);
});

test('with utc, timestamp and date columns are UTC in any time zone', async () => {
  vi.stubEnv('TZ', 'America/New_York');
  onTestFinished(() => vi.unstubAllEnvs());
  const { url, sql } = await createDatabase('CREATE TABLE orders (at timestamp(3)[], day date, zoned timestamptz)');
  const { take } = await watch(drivers.pg(url), { utc: true });
  await sql(`INSERT INTO orders VALUES ('{2026-03-08 02:30:00.123,0099-01-01}', '2026-01-02', '2026-01-02 00:00+01')`);
  expect((await take(1))[0].data.record).toEqual({
    at: [new Date('2026-03-08T02:30:00.123Z'), new Date('0099-01-01T00:00Z')],
    day: new Date('2026-01-02T00:00Z'),
    zoned: new Date('2026-01-01T23:00Z'),
  });
});

test('exact numbers are found beside any text and JSON, also JSON with the same keys', async () => {
  const { url } = await createDatabase(
    'CREATE TABLE orders (id serial, a jsonb, total numeric, remark text, amounts numeric[])',
  );
  const pool = drivers.pg(url);
  const { take } = await watch(pool);
  const text = fc.string({ unit: fc.constantFrom('"', '\\', 'total', '": ', ', ', '1', '-', '.', '}', '\u0001') });
  const json = fc.dictionary(fc.oneof(fc.constant('total'), text), fc.oneof(text, fc.integer()), {
    noNullPrototype: true,
  });
  const total = fc.tuple(fc.bigInt(), fc.nat()).map((parts) => parts.join('.'));
  const row = fc.record({ a: json, total, remark: text, amounts: fc.option(fc.array(total)) });
  const rows = fc.sample(row, { seed: 5, numRuns: 200 });
  for (const { a, total, remark, amounts } of rows) {
    await pool.query('INSERT INTO orders VALUES (DEFAULT, $1, $2, $3, $4)', [a, total, remark, amounts]);
  }
  expect((await take(200)).map(({ data }) => data.record)).toEqual(rows.map((row, at) => ({ id: at + 1, ...row })));
});
