/** Filters and orders, compared with the database for each type. */
import { expect, test } from 'vitest';
import { seeded } from '../../../../bench/support/random.mjs';
import { useDatabases } from '../../database.js';
import { connect, serve, until } from '../../support.js';

const database = useDatabases();

const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';

/** A type, values that rows have, and values that filters ask for. */
const FILTERS = [
  ['smallint', ['7', '-7', '0'], [7, '7', ' +07 ', 7n, -0, 99_999]],
  ['bigint', ['7', '9007199254740993', '9007199254740992'], [7, '9007199254740993', 9007199254740992n]],
  ['numeric', ['7', '7.00', '0.10', '-0.1', '1e21', 'NaN', '0'], [7, '7.0', 0.1, '-.10', 1e21, 'NaN', '0e9']],
  ['text', ['a', 'A', 'a ', '7', '', 'null', 'true', "'); --", '😀'], ['a', 7, '', 'null', true, "'); --", '😀']],
  ['varchar(3)', ['abc', 'ab'], ['abc', 'abcd']],
  ['char(3)', ['a', ' a', ''], ['a', 'a     ', ' a', ' ']],
  ['boolean', ['t', 'f'], [true, 'false', 1, 'F']],
  ['uuid', [UUID, UUID.replace('a', 'b')], [UUID.toUpperCase(), UUID.replaceAll('-', '')]],
  ['mood', ['glad', 'sad'], ['glad', 'cross']],
  ['positive', ['7', '8'], ['07', -1]],
  ['date', ['2020-02-29', '2020-03-01', 'infinity'], ['2020-02-29']],
  [
    'timestamptz',
    ['2020-01-01 00:00Z', '2020-01-01 00:00:00.000001Z', '-infinity'],
    [new Date('2020-01-01Z'), '2020-01-01T02:00:00.000001+02:00'],
  ],
  ['double precision', ['1.5'], []],
  ['int[]', ['{1}', '{}'], []],
];

const TYPES = `CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE DOMAIN positive AS int CHECK (VALUE > 0);`;

test('a change passes a filter exactly when the database says that it does', async () => {
  const columns = FILTERS.map(([type], at) => `c${at} ${type}`);
  const db = await database(`${TYPES} CREATE TABLE orders (id serial PRIMARY KEY, ${columns})`);
  const cases = FILTERS.flatMap(([, , asked], at) =>
    [...asked, null, [...asked, null], []].map((value) => [`c${at}`, value]),
  );
  const where = (_, { at }) => Object.fromEntries([cases[at]]);
  const far = await db.serve({ where, fields: ['id'] }, { limits: { lists: 1000 } });
  const tab = await connect(far);
  async function fill() {
    for (const [at, [, stored]] of FILTERS.entries()) {
      for (const value of stored) await db.sql(`INSERT INTO orders (c${at}) VALUES ($1)`, [value]);
    }
  }
  await fill();
  const lists = cases.map((_, at) => tab.open('orders', { at }));
  await Promise.all(lists.map(({ synced }) => synced()));
  const { loads } = far.live.stats;
  await fill();

  const all = await Promise.all(lists.map(({ rows }) => rows()));
  for (const [at, [column, value]] of cases.entries()) {
    const [type] = FILTERS[column.slice(1)];
    const values = [value].flat().filter((each) => each !== null);
    const left = { mood: `${column}::text`, smallint: `${column}::int` }[type] ?? column;
    const tests = values.map((_, index) => `${left} = $${index + 1}`);
    if ([value].flat().includes(null)) tests.push(`${column} IS NULL`);
    const expected = await db.sql(`SELECT id FROM orders WHERE ${tests.join(' OR ') || false} ORDER BY id`, values);
    expect(all[at], `${type} and ${value}`).toEqual(expected);
  }
  expect(far.live.stats.loads).toBe(loads);
});

test('a filter that Rail cannot test as the database would fails, and says why', async () => {
  const db = await database(`
    CREATE COLLATION folded (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
    CREATE TABLE orders (id int PRIMARY KEY, name text, folded text COLLATE folded, weight real, data jsonb, day date,
      password text)`);
  const cases = [
    [{ name: undefined }, "gave undefined for 'name'"],
    [{ name: ['a', undefined] }, "gave undefined for 'name'"],
    [{ name: { like: 'a%' } }, "must give 'name' a string"],
    [{ id: NaN }, "must give 'id' a string"],
    [{ [Symbol('or')]: [] }, 'must return a plain object'],
    [true, 'must return a plain object'],
    [new Map([['id', 1]]), 'must return a plain object'],
    [{ id: Array(10_001).fill(1) }, 'more than 10000 values'],
    [{ nmae: 'a' }, "'nmae', which is hidden, or is not a column"],
    [{ password: 'a' }, "'password', which is hidden"],
    [{ folded: 'a' }, 'cannot compare its collation'],
    [{ weight: 0.1 }, 'its type, float4'],
    [{ data: null }, 'its type, jsonb'],
    [{ id: '1 OR true' }, 'not a valid whole number'],
    [{ id: 2 ** 53 }, 'not a valid whole number'],
    [{ id: 1.5 }, 'not a valid whole number'],
    [{ name: 'a\0' }, 'not a valid text'],
    [{ name: '\ud800' }, 'not a valid text'],
    [{ day: '2021-02-29' }, "not a valid day, as '2026-01-31'"],
    [{ day: new Date() }, "not a valid day, as '2026-01-31'"],
  ];
  const far = await db.serve({ where: (_, { at }) => cases[at][0] });
  const tab = await connect(far);
  for (const [at, [, message]] of cases.entries()) {
    const list = tab.open('orders', { at });
    await expect(list.synced()).rejects.toThrow(message);
    expect(list.get()).toMatchObject({ rows: [], status: 'failed', error: { code: 'INVALID_FILTER' } });
  }
  await until(() => far.errors.length).toBe(cases.length);
  expect(far.live.stats.loads).toBe(0);
});

const ORDERS = {
  bigint: ['-9007199254740993', '-1', '0', '9', '10', '9007199254740992', '9007199254740993'],
  numeric: ['-Infinity', '-10', '-9.5', '-9.50', '-9', '0', '0.1', '0.10000000000000000001', '10', 'Infinity', 'NaN'],
  float8: ['-Infinity', '-1e300', '-0', '0', '1e-300', '0.1', '1e21', 'Infinity', 'NaN'],
  date: ['-infinity', '0044-03-15 BC', '0001-01-01', '0099-01-01', '2020-01-01', '500000-01-01', 'infinity'],
  time: ['00:00', '09:00', '09:00:00.5', '09:00:00.05', '24:00'],
  timestamp: ['2021-03-28 02:30', '2021-03-28 03:15', '2021-03-28 03:15:00.000001', '9999-01-01 00:00:00.000001'],
  timestamptz: ['1800-01-01Z', '1969-12-31 23:59:59.5Z', '2020-01-01 00:00:00.000002Z', '2020-01-01 00:00:00.000001Z'],
};

test('windows have the order of the database, with nulls and with ties in a key of text', async () => {
  const types = Object.keys(ORDERS);
  const db = await database(`CREATE TABLE orders (name text COLLATE "und-x-icu", n int, PRIMARY KEY (name, n),
    ${types.map((type) => `"${type}" ${type}`)})`);
  const orders = types.flatMap((type) => [type, `-${type}`]);
  const listOf = (order) => ({ model: 'orders', where: () => ({}), fields: ['name', 'n'], order, limit: 12 });
  const tab = await connect(await serve(db.feed(), Object.fromEntries(orders.map((order) => [order, listOf(order)]))));
  const lists = orders.map((order) => tab.open(order));
  const random = seeded(3);
  const pick = (list) => list[Math.floor(random() * list.length)];
  const writer = await db.session();

  for (let round = 0; round < 8; round++) {
    await writer.query(`SET TimeZone = '${pick(['UTC', 'Europe/Amsterdam', 'America/St_Johns'])}'; BEGIN`);
    await writer.query('DELETE FROM orders WHERE n % 5 = $1', [round % 5]);
    for (let count = 0; count < 25; count++) {
      const key = [pick(['a', 'B', 'é', '😀', '\uff21', '10', '9']), round * 25 + count];
      const values = [...key, ...types.map((type) => pick([...ORDERS[type], null]))];
      await writer.query(`INSERT INTO orders VALUES (${values.map((_, at) => `$${at + 1}`)})`, values);
    }
    await writer.query('COMMIT');
    const all = await Promise.all(lists.map(({ rows }) => rows()));
    for (const [at, order] of orders.entries()) {
      const way = order[0] === '-' ? 'DESC' : '';
      const by = `"${order.replace('-', '')}" ${way}, name ${way}, n ${way}`;
      expect(all[at], order).toEqual(await db.sql(`SELECT name, n FROM orders ORDER BY ${by} LIMIT 12`));
    }
  }
});
